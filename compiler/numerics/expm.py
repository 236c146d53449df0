"""exp(Qt) of a small Markov chain, with small relative error in every entry."""

import numpy as np

from sojourn.compiler.numerics.arrays import Floats

_SERIES_TERMS = 18


def with_sink(rates: Floats, leak: Floats) -> Floats:
    """The rates of a chain with one more state, last, which takes what leaks."""
    size = len(leak)
    closed = np.zeros((size + 1, size + 1))
    closed[:size, :size], closed[:size, size] = rates, leak
    return closed


class Propagator:
    """Transition matrices of the chain with these rates between states; the diagonal is ignored.

    The series of the uniformised chain, whose terms are all positive, gives a short step, and
    squaring gives the rest. Rows are scaled back to 1 after each squaring, so that rounding
    errors add up instead of doubling, however stiff the chain or long the time.
    """

    def __init__(self, rates: Floats) -> None:
        size = len(rates)
        jumps = rates * (1 - np.eye(size))
        out = jumps.sum(axis=1)
        self._speed = 1.25 * float(out.max()) or 1.0
        step = (jumps + np.diag(self._speed - out)) / self._speed
        powers = [np.eye(size)]
        # The series must reach the farthest state, and go on until that entry has converged.
        reached, extra = 0, _SERIES_TERMS
        while extra:
            powers.append(powers[-1] @ step / len(powers))
            count = int(np.count_nonzero(powers[-1]))
            reached, extra = max(count, reached), _SERIES_TERMS if count > reached else extra - 1
        self._terms = np.array(powers).reshape(len(powers), -1)
        self._size = size

    def __call__(self, times: Floats) -> Floats:
        """One matrix for each finite time."""
        mantissa, exponent = np.frexp(times)
        speed, shift = np.frexp(self._speed)
        squarings = np.where(times > 0, np.maximum(exponent + shift, 0), 0)
        short = np.ldexp(mantissa * speed, exponent + shift - squarings)
        series = short[:, None] ** np.arange(len(self._terms)) @ self._terms
        matrices = _stochastic(series.reshape(-1, self._size, self._size))
        active = np.flatnonzero(squarings)
        done = 0
        while len(active):
            before = matrices[active]
            matrices[active] = after = _stochastic(before @ before)
            done += 1
            active = active[(squarings[active] > done) & (after != before).any(axis=(1, 2))]
        return matrices


def _stochastic(matrices: Floats) -> Floats:
    matrices /= matrices.sum(axis=-1, keepdims=True)
    return matrices
