"""A batch of running episodes, and the kernels that step it."""
