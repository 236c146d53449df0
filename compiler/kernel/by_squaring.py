"""The kernels of a stiff subordinated chain, from exp(Qt) by squaring.

Each function gives an array (column of the race, start, state), and its absolute errors.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.kernel.by_uniformisation import Uniformised
from sojourn.compiler.kernel.race import atoms, densities, horizon, race
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats, Integers
from sojourn.compiler.numerics.expm import Propagator, with_sink
from sojourn.compiler.numerics.matrix_polynomials import Polynomials
from sojourn.compiler.numerics.poisson import poisson
from sojourn.compiler.progress import task

_TINY = 24
_TERMS = 170
"""Of the series for at most one mean step, after which they underflow."""
_MOST_RUNGS = 256
_AGREED = 1e-11


def squaring_seconds(laws: Sequence[Law], sizes: Integers, speed: float) -> Floats:
    """Roughly what `by_squaring` takes for chains of these sizes."""
    size = sizes.astype(float)
    tiny: Floats = 0.02 + 2e-5 * size**2
    if size.max() <= _TINY:
        return tiny
    octaves = np.log2(2 + speed * min(horizon(laws, 1e-30), 1e30))
    ladders = 2 if _is_fixed(laws) else (4 * (_rungs(laws) or 75)) * (2 + size**0.5 / 4)
    each = (octaves + 20) * (3e-5 + 1e-8 * size**2 + 5e-11 * size**3)
    return np.asarray(np.where(size <= _TINY, tiny, ladders * each))


def by_squaring(
    laws: Sequence[Law], rates: Any, leak: Floats, starts: Integers
) -> tuple[Floats, Floats]:
    closed = with_sink(rates.toarray(), leak)
    if len(leak) > _TINY:
        chain = Uniformised.of(sparse.csr_array(closed), np.zeros(len(closed)))
        found = (_doubled if _is_fixed(laws) else _on_ladders)(laws, chain, starts)
        if found is not None:
            return found[0][:, :, :-1], found[1][:, :, :-1]
    propagate = Propagator(closed)

    def rows(t: Floats) -> Floats:
        parts = np.array_split(t, min(len(t), 1 + len(t) * closed.size // 2_000_000))
        return np.concatenate([propagate(p)[:, starts, :-1] for p in parts]).reshape(len(t), -1)

    value, error = race(laws, rows, float(closed.sum(axis=1).max()))
    shape = (len(laws) + 1, len(starts), len(leak))
    return value.reshape(shape), (error + 32 * EPSILON * value).reshape(shape)


def _is_fixed(laws: Sequence[Law]) -> bool:
    return all(len(law.atoms[0]) == 1 and law.atoms[1][0] == 1 for law in laws)


def _short(chain: Uniformised, coefficients: Floats) -> Floats:
    everywhere = np.arange(chain.step.shape[0])
    return Polynomials(chain.step, everywhere, _TERMS).matrices(coefficients)


def _squares(matrix: Floats) -> Iterator[Floats]:
    """The matrix, its square and so on, until they no longer change.

    Rows are scaled back to 1, so that rounding errors add up instead of doubling.
    """
    while True:
        yield matrix
        before, matrix = matrix, matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
        if (np.abs(matrix - before) <= 8 * EPSILON * matrix + 1e-305).all():
            return


def _rounding(value: Floats, total: Floats, octaves: int) -> Floats:
    """An entry that has decayed to exp(-x) has the rounding of its rates multiplied by x."""
    decay = np.log(total + UNDERFLOW) - np.log(value + UNDERFLOW)
    return np.asarray(EPSILON * (32 + 2 * octaves) * (1 + np.abs(decay)) * value)


def _doubled(laws: Sequence[Law], chain: Uniformised, starts: Integers) -> tuple[Floats, Floats]:
    """For a fixed time: the time spent in twice a span is that in it, and that after it."""
    (time,), (won,) = atoms(laws)
    octaves = max(int(np.frexp(time)[1] + np.frexp(chain.speed)[1]), 0)
    chances = poisson(np.arange(_TERMS + 1), np.ldexp(time, -octaves) * chain.speed)
    beyond = np.cumsum(chances[::-1])[::-1][1:] / chain.speed
    matrix, spent = _short(chain, np.stack([chances[:-1], beyond]))
    spent, squares = spent[starts], _squares(matrix)
    matrix = next(squares)
    with task("Squaring", octaves) as advance:
        for octave in range(octaves):
            spent += spent @ matrix
            matrix = next(squares, matrix)
            advance(octave)
    value = np.concatenate([spent[None], won[:, None, None] * matrix[starts]])
    return value, _rounding(value, value.sum(axis=2, keepdims=True), octaves)


def _nodes(laws: Sequence[Law], phase: float) -> tuple[Floats, Floats]:
    """Times an octave apart, and the weights of the trapezoidal rule in log t at them."""
    times = np.ldexp(2.0**phase, np.arange(-990, int(np.log2(horizon(laws))) + 1))
    with np.errstate(all="ignore"):
        return times, densities(laws, times) * (np.log(2) * times[:, None])


def _rungs(laws: Sequence[Law]) -> int | None:
    """The nodes to an octave that the laws alone need; None if they are not smooth."""
    if any(law.bounded or law.corners or len(law.atoms[0]) or law.support[0] for law in laws):
        return None
    for count in 2 ** np.arange(2, 7):
        mass = sum(_nodes(laws, rung / count)[1][:, 1:].sum() for rung in range(count))
        if abs(mass / count - 1) < 1e-13:
            return int(count)
    return None


def _on_ladders(
    laws: Sequence[Law], chain: Uniformised, starts: Integers
) -> tuple[Floats, Floats] | None:
    """The trapezoidal rule in log t, which converges geometrically for a smooth law.

    One ladder of squares gives a node in every octave. Ladders are added halfway between the
    others until the result stays put.
    """
    if (count := _rungs(laws)) is None:
        return None
    with task("Integrating over an activity") as advance:
        value = sum(_ladder(laws, chain, starts, rung / count) for rung in range(count)) / count
        while True:
            between = np.zeros_like(value)
            for rung in range(count):
                between += _ladder(laws, chain, starts, (rung + 0.5) / count) / count
                advance(count + rung)
            value, gap, count = (value + between) / 2, np.abs(value - between) / 2, 2 * count
            if (gap <= _AGREED * value + 1e-290).all() or count >= _MOST_RUNGS:
                break
    noise = abs(value[1:, 0].sum() - 1) + sum(law.noise for law in laws)
    octaves = int(np.log2(2 + chain.speed * min(law.mean for law in laws)))
    return value, gap + noise * value + _rounding(value, value.sum(axis=2, keepdims=True), octaves)


def _ladder(laws: Sequence[Law], chain: Uniformised, starts: Integers, phase: float) -> Floats:
    times, weights = _nodes(laws, phase)
    short = int((times < 1 / chain.speed).sum())
    chances = poisson(np.arange(_TERMS), chain.speed * times[:short, None])
    first = _short(chain, np.concatenate([weights[: short - 1].T @ chances[:-1], chances[-1:]]))
    value, rest = first[:-1, starts], weights[short - 1 :]
    for matrix in _squares(first[-1]):
        value += rest[0, :, None, None] * matrix[starts]
        if not len(rest := rest[1:]):
            break
    return np.asarray(value + rest.sum(axis=0)[:, None, None] * matrix[starts])
