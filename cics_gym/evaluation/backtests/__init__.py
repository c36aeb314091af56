"""Scoring one policy on recorded cases, which have no OPT: by what it pays, and what it saves against another."""
