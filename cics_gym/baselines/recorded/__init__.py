"""Baselines for recorded cases. Each is fitted to training cases, and then decides for many episodes at once."""
