"""Checks of what the user passes in, and its translation to plain arrays."""
