"""What callers get back. Nothing here solves a model."""
