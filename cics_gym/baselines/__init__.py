"""Policies that use the model: index and committing policies, lookahead and exact OPT."""
