"""Which number sits where in an observation, and how it is worked out."""
