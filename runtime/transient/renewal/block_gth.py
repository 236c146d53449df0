"""Solves (I - K) x = h for the polynomials of all entries on one panel."""

from collections.abc import Callable

import numpy as np

from sojourn.compiler.numerics.arrays import Floats

_SMALL = 12
"""Entries up to which one product with the inverse is quicker than the loops."""


def block_solver(steps: Floats, excess: Floats) -> Callable[[Floats], Floats]:
    """`steps[j, i]` is the block of K from entry i to entry j. `excess[i]` is I minus the sum of
    the blocks from i, found without subtracting.

    On a panel of many periods I - K is nearly singular. As in GTH elimination, each pivot is
    therefore summed from what leaves an entry. Rows are never exchanged between entries, since that
    would drown the rare ones in the rounding errors of the others.
    """
    size, order = excess.shape[:2]
    matrix = steps.transpose(0, 2, 1, 3).reshape(size * order, size * order)
    leaving = excess.transpose(1, 0, 2).reshape(order, -1)
    own = [slice(k * order, (k + 1) * order) for k in range(size)]
    pivots = np.empty_like(excess)
    for k in range(size - 1, -1, -1):
        low = k * order
        onward = matrix[:low, own[k]]
        pivots[k] = np.linalg.inv(leaving[:, own[k]] + onward.reshape(k, order, order).sum(axis=0))
        matrix[own[k], :low] = shares = pivots[k] @ matrix[own[k], :low]
        leaving[:, :low] += leaving[:, own[k]] @ shares
        # In a queue, an entry leads back only to its neighbour.
        first = int(onward.any(axis=1).argmax()) if k else 0
        matrix[first:low, :low] += onward[first:] @ shares

    def solve(source: Floats) -> Floats:
        result = source.copy()
        for k in range(size - 1, -1, -1):
            result[own[k]] = pivots[k] @ result[own[k]]
            result[: k * order] += matrix[: k * order, own[k]] @ result[own[k]]
        for k in range(1, size):
            result[own[k]] += matrix[own[k], : k * order] @ result[: k * order]
        return result

    return solve if size > _SMALL else solve(np.eye(size * order)).__matmul__
