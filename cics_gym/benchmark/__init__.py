"""Scoring many policies on many instances: the runner, results, reports and mining."""
