"""The exact search: memoised branch and bound over joint states. `optimum.Solver` is the way in."""
