"""Monte Carlo tools: common random numbers, trajectories, control variates and standard errors."""
