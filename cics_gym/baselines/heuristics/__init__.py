"""Fast policies with no claim to be optimal: the index rules, lookahead, replanning and their portfolio."""
