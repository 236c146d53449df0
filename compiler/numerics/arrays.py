"""The types of arrays, and the limits of floating point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]


EPSILON = 2.0**-52
SMALLEST = 1e-307
"""Below this a float has lost digits."""


def groups(labels: Integers) -> list[Integers]:
    """The indices that share each label that occurs, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
