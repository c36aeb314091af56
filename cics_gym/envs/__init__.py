"""Generators, instance sets, environments, observations, wrappers and rendering."""
