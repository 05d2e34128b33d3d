"""Searches of the space of models."""
