"""The Markov renewal equations in time."""
