"""The engine, its single and vector faces, observations, wrappers and rendering."""
