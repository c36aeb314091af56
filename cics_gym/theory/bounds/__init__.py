"""The surrogate bound on OPT, and the potentials that give it at every joint state."""
