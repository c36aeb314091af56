"""The exact search, which is memoised branch and bound over joint states. Its entry point is `optimum.Solver`."""
