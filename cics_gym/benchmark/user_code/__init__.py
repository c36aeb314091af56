"""Users' policies and plugins, which a benchmark is given by their import paths."""
