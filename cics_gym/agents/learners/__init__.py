"""The ways in which a recipe can learn. A learner is a module that keeps to `protocol.py`, and a row of `table.py`."""
