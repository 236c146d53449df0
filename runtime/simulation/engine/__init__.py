"""Performs runs. All code that numba compiles is here."""
