"""How we use numba: its decorators and its cache, and the array types and hash table that kernels share."""
