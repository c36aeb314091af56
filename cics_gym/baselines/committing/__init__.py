"""Committing policies, which fix each alternative's own actions before play and then follow the indices."""
