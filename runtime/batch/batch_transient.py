"""A small Markov chain after a time, for many points at once."""

import numpy as np

from sojourn.compiler.numerics.arrays import Floats, Integers
from sojourn.compiler.numerics.expm import Propagator
from sojourn.runtime.batch import Unbatchable
from sojourn.runtime.batch.planned_gth import Sums


class BatchTransient:
    MOST_STATES = 48
    """Beyond it the products are the cost, and a batch saves nothing on those."""

    def __init__(self, size: int, source: Integers, target: Integers) -> None:
        if size > self.MOST_STATES:
            raise Unbatchable
        self._size, self.work = size, 16 * size**2
        self._cells = Sums(source.astype(int) * size + target, size * size)

    def after(self, rates: Floats, times: Floats, starts: Integers) -> tuple[Floats, Floats]:
        """The chance of each state, then the time spent in it, by start, state and point; and
        their absolute errors."""
        propagate = Propagator(self._cells(rates).T.reshape(-1, self._size, self._size))
        held = propagate(times, starts, integral=True).transpose(0, 2, 3, 1)
        whole = np.stack([np.ones(len(times)), times])[:, None, None]
        return held, propagate.rounding(held, whole, times)
