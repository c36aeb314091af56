"""The analysis of one alternative on its own: water filling, optimality curves, commitments and their factors."""
