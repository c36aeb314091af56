"""Scoring a policy that we did not write. `adapter.py` takes it through four steps.

1. Call it: `callers.py` finds out how, from `signatures.py`, and `answers.py` reads what it returns.
2. Give it an environment: `settings.py` chooses one, `staging.py` copies it, and `rollouts.py` plays real episodes.
3. Ask it about any state: `pipeline.py` works out what it would be shown, and `observing.py` makes that a `Policy`.
4. Check that steps 2 and 3 agree: `audit.py` compares them, and `audited.py` then walks or samples.
"""
