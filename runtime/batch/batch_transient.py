"""A small Markov chain after a time, for many points at once, by scaling and squaring."""

import numpy as np

from sojourn.compiler.numerics.arrays import EPSILON, Floats, Integers
from sojourn.runtime.batch import Unbatchable
from sojourn.runtime.batch.planned_gth import Sums

_TERMS = 17


class Flow:
    MOST_STATES = 48

    def __init__(self, size: int, source: Integers, target: Integers) -> None:
        if size > self.MOST_STATES:
            raise Unbatchable
        self._size, self.work = size, 16 * size**2
        self._cells = Sums(source.astype(int) * size + target, size * size)

    def after(
        self, rates: Floats, times: Floats, starts: Integers
    ) -> tuple[Floats, Floats, Floats]:
        """The chance of each state and the time spent in it, by start, state and point.

        Then their relative error at each point. All terms are positive. The short step holds half
        a jump at most, counting one for each state, so that the series reaches the farthest.
        """
        from scipy.special import gammainc

        size, identity = self._size, np.eye(self._size)
        step = self._cells(rates).T.reshape(-1, size, size) * (1 - identity)
        out = step.sum(axis=2)
        speed = 1.25 * out.max(axis=1) + 1e-100
        step = (step + identity * (speed[:, None] - out)[:, None]) / speed[:, None, None]
        squarings = np.frexp(2 * (speed * times + size))[1]
        jumps = np.ldexp(speed * times, -squarings)[:, None, None]
        power, weight = np.broadcast_to(identity, step.shape), np.exp(-jumps)
        chance, spent = np.zeros((2, *step.shape))
        for k in range(1, _TERMS + 1):
            chance += weight * power
            spent += gammainc(k, jumps) / speed[:, None, None] * power
            power, weight = power @ step, weight * jumps / k
        for done in range(int(squarings.max())):
            more = squarings > done if done >= squarings.min() else slice(None)
            half = chance[more]
            spent[more] += half @ spent[more]
            whole = half @ half
            # Rows that are scaled back to 1 let rounding errors add up, and not double.
            chance[more] = whole / whole.sum(axis=2, keepdims=True)
        chance, spent = chance[:, starts].transpose(1, 2, 0), spent[:, starts].transpose(1, 2, 0)
        # A small probability is the exponential of a large number, and inherits its error.
        least = np.where(chance > 0, chance, 1).min(axis=(0, 1))
        return chance, spent, 4 * EPSILON * (8 + size + squarings) * (1 - np.log(least) / 4)
