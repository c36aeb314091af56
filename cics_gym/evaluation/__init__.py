"""Scoring one policy. `expectation.py` is the way in for one instance, and `together.py` for a set of them.

A name becomes one of our own policies, whose tree of decisions is walked or sampled. A language model goes through
`text_policy.py`, and any other policy through `outside/`. `backtests/` does the same on recorded cases.
"""
