"""Playing a policy on the model: walking its whole tree exactly, or sampling episodes."""
