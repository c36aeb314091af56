"""Surrogates, optimality curves, the bound, commitments and their certificates."""
