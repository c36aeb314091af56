"""Distributions, alternatives, constraints, instances and the rules of play."""
