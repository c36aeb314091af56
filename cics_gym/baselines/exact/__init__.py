"""Exact OPT: a memoised branch-and-bound search over joint states."""
