"""Tools that make or change the text of a model."""
