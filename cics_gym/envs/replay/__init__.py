"""The engine that replays recorded cases, behind the same single, vector and SB3 interfaces."""
