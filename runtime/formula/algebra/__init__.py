"""Rational functions on flint's polynomials."""
