"""Finds which kind of process a model is, and where it regenerates."""
