"""Q-values and teachers' labels inside running environments, for agents that learn by imitation."""
