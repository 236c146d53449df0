"""What a model is, as against what its measures are."""
