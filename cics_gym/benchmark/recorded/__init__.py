"""Benchmarks on recorded cases. A row is one policy on all the cases of a split, and has no OPT."""
