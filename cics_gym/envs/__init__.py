"""The engine, its single and vector interfaces, observations, wrappers and rendering."""
