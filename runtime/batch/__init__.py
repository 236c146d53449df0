"""Solves one small model at many parameter points at once, with an array for each number.

Binding and solving each point alone defines the answer. A batch takes only the points at which it
is sure to agree with that, and leaves the rest.
"""


class Unbatchable(Exception):
    """The model is too large for a batch, or of a kind that it does not take."""
