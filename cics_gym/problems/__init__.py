"""What an environment ID plays: generators, mined and frozen sets, and outside data."""
