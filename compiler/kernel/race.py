"""Integrals over a race of independent clocks that start together.

With survivals S and laws F, and any non-negative function g of the time, these are

    running = ∫ g(t) Π S_d(t) dt        ending_c = ∫ g(t) Π_{d≠c} S_d(t) dF_c(t).

A tie goes to the clock that is listed first.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import permutations

import numpy as np

from sojourn.compiler.laws import Law
from sojourn.compiler.laws.custom_breaks import BESIDE
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats
from sojourn.compiler.numerics.quadrature import integrate, panel_edges
from sojourn.dsl.diagnostics import SolveError

_LOST_MASS = 1e-7
"""A larger loss is no rounding: the nodes have missed a peak of the density."""
_TIME_ROUNDING = 8 * EPSILON
"""Relative. A time is rounded a few times, and a formula takes those within 4 roundings as one."""
EARLIEST = 1e-295
"""A time that can still be divided by a law's scale without underflow."""


def horizon(laws: Sequence[Law], level: float = UNDERFLOW) -> float:
    """A time that the race outlasts with no more than this probability."""
    with np.errstate(over="ignore"):
        ends = [
            law.support[1] if law.bounded else law.upper_quantile(np.array([level]))[0]
            for law in laws
        ]
    return float(min(*ends, 1e300))


def densities(laws: Sequence[Law], t: Floats) -> Floats:
    """Column 0: the race still runs at t. Column c + 1: the density of its being won by c."""
    return _densities(*_functions(laws, t))


def _functions(laws: Sequence[Law], t: Floats) -> tuple[Floats, Floats]:
    """The survivals and the densities, a row for each clock."""
    return np.array([law.survival(t) for law in laws]), np.array([law.density(t) for law in laws])


def _densities(survivals: Floats, own: Floats) -> Floats:
    ending = [f * np.delete(survivals, c, 0).prod(axis=0) for c, f in enumerate(own)]
    return np.stack([survivals.prod(axis=0), *ending], axis=-1)


def _near_ties(t: Floats, won: Floats, survivals: Floats, own: Floats) -> Floats:
    """What each clock wins or loses at t, for a unit of relative change in the times.

    Just after a location, this is far more than the clock's chance to win.
    """
    # No rounding moves more than all that is left of a law.
    hazards = (own * t / (survivals + _TIME_ROUNDING * own * t + UNDERFLOW)).T
    rivals = 1 - np.eye(len(own))
    return np.asarray(won * (hazards @ rivals) + hazards * (won @ rivals))


def atoms(laws: Sequence[Law]) -> tuple[Floats, Floats]:
    """The times at which the race may end with a probability, and those for each clock (n, c)."""
    times = np.unique(np.concatenate([law.atoms[0] for law in laws]))
    masses = np.array([law.mass_at(times) for law in laws])
    later = np.array([law.survival(times) for law in laws])
    not_sooner = later + masses
    won = np.stack(
        [masses[c] * later[:c].prod(0) * not_sooner[c + 1 :].prod(0) for c in range(len(laws))], 1
    )
    return times[won.any(axis=1)], won[won.any(axis=1)]


def race(
    laws: Sequence[Law], g: Callable[[Floats], Floats], speed: float, marks: Sequence[float] = ()
) -> tuple[Floats, Floats]:
    """The integrals, `running` first, as a (clocks + 1, m) array; and their absolute errors.

    `g` maps n times to (n, m) values, and changes no faster than at the rate `speed`, but for
    jumps at the `marks`.
    """

    def with_mass(t: Floats) -> Floats:
        return np.concatenate([g(t), np.ones((len(t), 1))], axis=1)

    def integrand(t: Floats) -> tuple[Floats, Floats]:
        functions = _functions(laws, t)
        columns = _densities(*functions)
        return np.hstack([columns, _near_ties(t, columns[:, 1:], *functions)]), with_mass(t)

    start = with_mass(np.zeros(1))[0]
    value = np.zeros((len(laws) + 1, len(start)))
    error, ties = np.zeros_like(value), np.zeros_like(value[1:])
    high = horizon(laws)
    if high > 0:
        low = first_time(laws, min(high, 1 / max(speed, UNDERFLOW)))
        edges = panel_edges(low, high, np.concatenate([marks, *(law.landmarks for law in laws)]))
        found, gaps = integrate(integrand, edges)
        (value, ties), error = np.split(found, [len(value)]), gaps[: len(value)]
        # The gap between two rules is then one sample of the noise, and no bound on it.
        error *= 8 if any(law.absolute_noise for law in laws) else 1
        early, doubt = head(laws, low)
        value[1:] += np.outer(early, start)
        error[1:] += np.outer(doubt, start)
    times, won = atoms(laws)
    for first in range(0, len(times), 256):
        t, chances = times[first : first + 256], won[first : first + 256]
        values = with_mass(t)
        value[1:] += chances.T @ values
        ties += _near_ties(t[t > 0], chances[t > 0], *_functions(laws, t[t > 0])).T @ values[t > 0]
    lost = abs(value[1:, -1].sum() - 1)
    if not lost + error[1:, -1].sum() < _LOST_MASS:
        kinds = " and ".join(dict.fromkeys(law.name for law in laws))
        raise SolveError(
            f"the integral over the {kinds} law misses {lost + error[1:, -1].sum():.1g} of its"
            " probability",
            "for a very narrow law write deterministic(...), or simulate",
        )
    # Times that are written alike are equal, so a clock that cannot win has no such error.
    error[1:] += _TIME_ROUNDING * ties * (value[1:] > 0)
    for c, law in enumerate(laws):
        for pole in law.poles:
            error[c + 1] += _spread([*laws[:c], *laws[c + 1 :]], with_mass, *pole)
    # A chance of exp(-x) has the rounding of its rates and times multiplied by x.
    error[1:] += 2 * EPSILON * np.abs(np.log(value[1:] + UNDERFLOW)) * value[1:]
    noise = lost + sum(law.noise for law in laws) + 16 * EPSILON
    return value[:, :-1], (error + noise * value)[:, :-1]


def _spread(
    rivals: Sequence[Law], g: Callable[[Floats], Floats], low: float, high: float, mean: float
) -> Floats:
    """The mass beside a pole may lie anywhere from `low` to `high`. This is what that changes."""
    ends = np.array([low, high * (1 - BESIDE)])
    running = np.prod([np.ones(2), *(law.survival(ends) for law in rivals)], axis=0)
    first, last = running[:, None] * g(ends)
    return np.asarray(mean * (high - low) * np.abs(last - first))


def tie_rounding(laws: Iterable[Law]) -> float:
    """The relative error of a law's chance to win, where it can end only just before another must.

    It is a rough bound, for the methods that do not integrate by `race`.
    """
    error = 0.0
    for law, rival in permutations(laws, 2):
        begin, end = law.support[0], rival.support[1]
        if not rival.bounded or begin >= end * (1 - BESIDE) or (law.discrete and rival.discrete):
            continue
        error += _TIME_ROUNDING * begin / (end - begin)
        for pole in (pole for pole in law.poles if pole[0] < end):
            chance = law.cdf(np.array([max(end, pole[1])]))[0]
            error += _spread([rival], lambda t: np.ones((len(t), 1)), *pole)[0] / chance
    return error


def first_time(laws: Sequence[Law], scale: float) -> float:
    """So early that g has not moved, and that hardly two clocks have ended."""
    low = 1e-18 * min(scale, *(law.mean for law in laws))
    if len(laws) > 1:
        early = [law.quantile(law.mass_at(np.zeros(1)) + 1e-9)[0] for law in laws]
        low = min(low, sorted(early)[1])
    return float(max(low, EARLIEST))


def head(laws: Sequence[Law], low: float) -> tuple[Floats, Floats]:
    """The chance of each clock to win in (0, low), where a density may be singular."""
    at_zero = np.array([law.mass_at(np.zeros(1))[0] for law in laws])
    mass = np.maximum(np.array([law.cdf(np.array([low]))[0] for law in laws]) - at_zero, 0)
    rivals = [np.delete(1 - at_zero - mass / 2, c).prod() for c in range(len(laws))]
    return mass * rivals, mass * (mass.sum() - mass)
