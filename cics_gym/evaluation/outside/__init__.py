"""The adapter between policies that we did not write and the evaluator. `adapter.py` is the way in."""
