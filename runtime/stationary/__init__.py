"""The stationary vector of a sparse chain. Nothing here knows of models."""
