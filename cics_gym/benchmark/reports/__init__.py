"""Statistics, tables and figures from results."""
