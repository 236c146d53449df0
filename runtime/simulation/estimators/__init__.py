"""An estimator for each kind of quantity."""
