"""An order of elimination that causes little fill: a band, or else nested dissection."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.numerics.arrays import Booleans, Integers
from sojourn.compiler.numerics.csr import in_degrees, rows_of
from sojourn.compiler.numerics.digraphs import components

_LEAF = 96
"""States in a front that is not cut further: smaller ones cost more in calls than they save."""
_NARROW_BAND = 400
"""A band up to this width is eliminated in less time than a dissection would save."""
_MOST_HUBS = 128
"""Each one widens every front."""


@dataclass
class Budget:
    operations: float
    numbers: float
    """That may be stored."""

    def covers(self, pivots: Any, border: Any) -> bool:
        """Pay for fronts of these sizes, and say whether there was enough."""
        width = (pivots + border).astype(float)
        self.operations -= float((2 * pivots * width**2).sum())
        self.numbers -= float((1.0 * pivots * border).sum())
        return self.operations > 0 and self.numbers > 3 * float(width.max()) ** 2


def dissect(jumps: Any, budget: Budget) -> Integers | None:
    """The number of the front that eliminates each state; None if that is past the budget."""
    size = jumps.shape[0]
    hubs = _hubs(jumps)
    source, target = rows_of(jumps), jumps.indices
    band = int(np.abs(source - target).max(where=~(hubs[source] | hubs[target]), initial=0))
    if size < 4 * _NARROW_BAND or band <= max(_NARROW_BAND, 4 * jumps.nnz / size):
        front = np.arange(size, dtype=np.int32) // max(_LEAF, band // 3)
        front[hubs] = front[-1] + 1
        pivots = np.bincount(front)
        border = np.minimum(band + hubs.sum(), size - np.cumsum(pivots))
        return front if budget.covers(pivots, border) else None
    links = sparse.csr_array((np.ones(len(target), dtype=bool), target, jumps.indptr), jumps.shape)
    return _nested(sparse.csr_array(links + links.T), hubs, budget)


def _hubs(jumps: Any) -> Booleans:
    """The states to keep for the end: at least one, and those that are next to very many."""
    degree = np.diff(jumps.indptr) + in_degrees(jumps)
    least = np.sort(degree)[-_MOST_HUBS:][0]
    hubs = degree > max(4 * degree.mean(), least)
    hubs[degree.argmax()] = True
    return np.asarray(hubs)


def _nested(links: Any, hubs: Booleans, budget: Budget) -> Integers | None:
    """Cuts every part that is left in two, until all are small."""
    front = np.where(hubs, 0, -1).astype(np.int32)
    while len(left := np.flatnonzero(front < 0)):
        rows = links[left]
        inner = rows[:, left]
        part = components(inner, "strong")
        count = int(part.max()) + 1
        cut = _separators(inner, part) | (np.bincount(part)[part] <= _LEAF)
        outer = front[rows.indices] >= 0
        touched = np.unique(part[rows_of(rows)[outer]] * np.int64(len(front)) + rows.indices[outer])
        border = np.bincount(touched // len(front), minlength=count)
        if not budget.covers(np.bincount(part[cut], minlength=count), border):
            return None
        front[left[cut]] = front.max() + 1 + part[cut]
    return np.asarray(front.max() - front)


def _separators(links: Any, part: Integers) -> Booleans:
    """In each part, the frontier of a search from a far end when it has found half the states."""
    from scipy.sparse.csgraph import breadth_first_order

    size, sizes = len(part), np.bincount(part)
    ends = np.cumsum(sizes)
    order = np.argsort(part, kind="stable")
    for _ in range(2):
        # One more node leads to the start in each part, so that one search serves all.
        indices = np.append(links.indices, order[ends - 1]).astype(np.int32)
        pointers = np.append(links.indptr, len(indices)).astype(np.int32)
        joined = sparse.csr_array((np.ones(len(indices)), indices, pointers), (size + 1, size + 1))
        found, before = breadth_first_order(joined, size)
        order = found[1:][np.argsort(part[found[1:]], kind="stable")]
    late = np.zeros(size + 1, dtype=bool)
    late[order] = np.arange(size) >= np.repeat(ends - (sizes + 1) // 2, sizes)
    return np.asarray(late[:size] & ~late[before[:size]])
