"""Evaluation, mining, the benchmark runner, statistics and reports."""
