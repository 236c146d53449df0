"""Derivatives of measures by parameters."""
