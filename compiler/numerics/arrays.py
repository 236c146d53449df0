"""The types of arrays, and the limits of floating point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]

EPSILON = 2.0**-52
"""The gap between 1 and the next float."""
LEAST_FLOAT = 5e-324
"""Stands for a positive number that rounded to 0, so that no edge drops out of a graph."""
SMALLEST = 1e-307
"""Below this a float has lost digits, so no input may be smaller."""
UNDERFLOW = 1e-300
"""The least result that is vouched for, and the least error: its terms may be below SMALLEST."""
NEAR_UNDERFLOW = 1e-280
"""Below this, an error of UNDERFLOW shows in the digits, so no relative accuracy is asked."""


def groups(labels: Integers) -> list[Integers]:
    """The indices that share each label that occurs, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
