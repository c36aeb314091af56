"""The planner that turns the alternatives' curves into a move, under any constraint. `planner.py` is the way in."""
