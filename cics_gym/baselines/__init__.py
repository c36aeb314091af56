"""Policies that use the model, the registry of policy names, and `solve`."""
