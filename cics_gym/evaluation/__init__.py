"""Scoring one policy on one instance: the adapter, the exact walk, sampling and regret."""
