"""The one expression form, and the ways to evaluate and print it."""
