"""The kernels of a stiff subordinated chain, from exp(Qt) by squaring.

Each function gives an array (column of the race, start, state), and its absolute errors.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.kernel.race import atoms, densities, horizon, race
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import NEAR_UNDERFLOW, Floats, Integers
from sojourn.compiler.numerics.expm import Propagator, squares, with_sink
from sojourn.compiler.progress import task

_TINY = 24
"""States up to which a matrix for every node of an adaptive rule is cheap."""
_MOST_RUNGS = 256
"""Nodes to an octave, each a whole ladder of squares; a gap that is left then counts as error."""
_AGREED = 1e-11
"""The relative gap between two rules at which to stop; rounding keeps them from agreeing fully."""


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
    closed, is_fixed = with_sink(rates.toarray(), leak), _is_fixed(laws)
    rungs = _rungs(laws) if len(leak) > _TINY else None
    propagate = Propagator(sparse.csr_array(closed) if is_fixed or rungs else closed)
    time, speed = min(law.mean for law in laws), float(propagate.speed)
    if is_fixed:
        (time,), (won,) = atoms(laws)
        with task("Squaring", int(propagate.squarings(time))) as advance:
            chance, spent = propagate(np.array([time]), starts, integral=True, advance=advance)
        value = np.concatenate([spent, won[:, None, None] * chance])
        error: Floats = np.zeros(())
    elif rungs:
        value, error = _on_ladders(laws, propagate, starts, rungs)
    else:
        found = race(laws, lambda t: propagate(t, starts).reshape(len(t), -1), speed)
        value, error = (part.reshape(len(laws) + 1, len(starts), -1) for part in found)
    rounding = propagate.rounding(value, value.sum(axis=2, keepdims=True), time)
    return value[..., :-1], (error + rounding)[..., :-1]


def _is_fixed(laws: Sequence[Law]) -> bool:
    return all(len(law.atoms[0]) == 1 and law.atoms[1][0] == 1 for law in laws)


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
    laws: Sequence[Law], propagate: Propagator, starts: Integers, count: int
) -> tuple[Floats, Floats]:
    """The trapezoidal rule in log t, which converges geometrically for a smooth law.

    One ladder of squares gives a node in every octave. Ladders are added halfway between the
    others until the result stays put.
    """
    with task("Integrating over an activity") as advance:
        value = sum(_ladder(laws, propagate, starts, rung / count) for rung in range(count)) / count
        while True:
            between = np.zeros_like(value)
            for rung in range(count):
                between += _ladder(laws, propagate, starts, (rung + 0.5) / count) / count
                advance(count + rung)
            value, gap, count = (value + between) / 2, np.abs(value - between) / 2, 2 * count
            if (gap <= _AGREED * value + NEAR_UNDERFLOW).all() or count >= _MOST_RUNGS:
                break
    noise = abs(value[1:, 0].sum() - 1) + sum(law.noise for law in laws)
    return value, gap + noise * value


def _ladder(laws: Sequence[Law], propagate: Propagator, starts: Integers, phase: float) -> Floats:
    times, weights = _nodes(laws, phase)
    short = int((times < 1 / propagate.speed).sum())
    chances = propagate.chances(times[:short])
    coefficients = np.concatenate([weights[: short - 1].T @ chances[:-1], chances[-1:]])
    first = propagate.series(coefficients, np.arange(propagate.size))
    value, rest = first[:-1, starts], weights[short - 1 :]
    for matrix in squares(first[-1]):
        value += rest[0, :, None, None] * matrix[starts]
        if not len(rest := rest[1:]):
            break
    return np.asarray(value + rest.sum(axis=0)[:, None, None] * matrix[starts])
