"""`LocalQ`, which learns each alternative's local game from rewards. `algorithm.py` is the way in."""
