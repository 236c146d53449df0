"""Grassmann, Taksar and Heyman's elimination, planned once for a graph and run on many weights.

Arrays have a row for each edge or state and a column for each point. They hold floats, or objects
such as `Decimal`.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.numerics.arrays import Booleans, Integers
from sojourn.runtime.batch import Unbatchable

FAINT = 1e-200
"""Points with smaller numbers are left to a solver that guards against underflow."""


class Sums:
    """Adds the rows of an array by group."""

    def __init__(self, group: Integers, count: int) -> None:
        self._group, self._count = group, count
        items = np.arange(len(group))
        self._matrix = sparse.csr_array((np.ones(len(group)), (group, items)), (count, len(group)))

    def __call__(self, rows: Any) -> Any:
        if rows.dtype != object:
            return self._matrix @ rows
        sums = np.zeros((self._count, rows.shape[1]), dtype=object)
        np.add.at(sums, self._group, rows)
        return sums


class Elimination:
    """For an irreducible graph. The state that causes the least fill goes first (Markowitz)."""

    def __init__(self, size: int, source: Integers, target: Integers, most_work: float) -> None:
        # Each entry of the matrix has a row in one array. Row 0 swallows the diagonal.
        linked = np.zeros((size, size), dtype=bool)
        linked[source, target] = True
        np.fill_diagonal(linked, False)
        row = np.zeros((size, size), dtype=np.int32)
        count = int(linked.sum()) + 1
        row[linked] = np.arange(1, count)
        given = row[source, target]
        ins, outs = linked.sum(axis=0, dtype=float), linked.sum(axis=1, dtype=float)
        self._size, self.work = size, len(source)
        self._steps: list[tuple[int, Integers, Integers, Integers, Integers]] = []
        gone = np.zeros(size)
        for _ in range(size - 1):
            k = int((ins * outs + gone).argmin())
            into, onto = np.flatnonzero(linked[:, k]), np.flatnonzero(linked[k])
            self.work += (len(into) + 2) * (len(onto) + 2)
            if self.work > most_work:
                raise Unbatchable
            square = into[:, None], onto
            block = row[square]
            new = (block == 0) & (into[:, None] != onto)
            block[new] = np.arange(count, count := count + int(new.sum()))
            row[square], linked[square] = block, block > 0
            linked[k], linked[:, k], gone[k] = False, False, np.inf
            outs[into] += new.sum(axis=1) - 1
            ins[onto] += new.sum(axis=0) - 1
            self._steps.append((k, into, row[into, k], row[k, onto], block))
        self._entries = Sums(given, count)

    def stationary(self, rates: Any) -> tuple[Any, Booleans]:
        """A multiple of the stationary vector, and the points at which nothing underflowed."""
        entries = self._entries(rates)
        leaving = []
        for _, _, column, row, block in self._steps:
            onward = entries[row]
            leaving.append(total(onward))
            entries[block] += entries[column][:, None] * (onward / leaving[-1])
        vector = np.ones((self._size, rates.shape[1]), dtype=rates.dtype)
        sound = (entries[1:] > FAINT).all(axis=0) if rates.dtype != object else True
        for (k, into, column, _, _), out in zip(self._steps[::-1], leaving[::-1], strict=True):
            inflow = total(vector[into] * entries[column])
            vector[k] = inflow / out
            if rates.dtype != object:
                sound = sound & (inflow > FAINT) & (vector[k] > FAINT) & (vector[k] < 1 / FAINT)
        return vector, np.broadcast_to(sound, rates.shape[1])


def total(rows: Any) -> Any:
    """The sum of the rows, rounded in the same way however many points there are."""
    if rows.shape[1] == 1 and len(rows):
        return np.add.accumulate(rows, axis=0)[-1]
    return np.ascontiguousarray(rows).sum(axis=0)
