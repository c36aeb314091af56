"""The offline problem: the best selection when every alternative has a known cost."""
