"""Searching for instances on which a policy loses."""
