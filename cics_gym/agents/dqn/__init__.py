"""Deep Q-learning with action masks, which sb3-contrib lacks."""
