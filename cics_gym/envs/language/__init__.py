"""Playing in words: a problem as plain English, and a reply as a move."""
