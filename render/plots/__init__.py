"""Plots, drawn by matplotlib. That is slow to load, so import these only to draw."""
