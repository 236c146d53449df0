"""The best parameters within bounds."""
