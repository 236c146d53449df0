"""The times that are typical of a process, and how finely its laws can be evaluated."""

from collections.abc import Callable

import numpy as np

from sojourn.compiler.kernel.race import densities, first_time, head, horizon, tie_rounding
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import EPSILON, NEAR_UNDERFLOW, UNDERFLOW, Floats
from sojourn.compiler.regeneration.process import Process
from sojourn.runtime.transient.renewal.piecewise import Piecewise, tabulate


class TimeScales:
    def __init__(self, process: Process) -> None:
        regimes = np.setdiff1d(process.clocks.regime, [0]).tolist()
        self.races = list(dict.fromkeys(tuple(process.laws(regime)) for regime in regimes))
        self.laws = list(dict.fromkeys(law for laws in self.races for law in laws))
        self.corners = sorted({age for laws in self.races for age in corners_of(laws)})
        speed = max(float(process.chain.weight[process.firing < 0].max(initial=0)), UNDERFLOW)
        self.shortest = min([1 / speed, *(law.mean for law in self.laws if law.mean)])
        self.longest = max(min(law.mean for law in laws) for laws in self.races)
        """Roughly the mean of the slowest race."""
        self.noise = sum(law.noise for law in self.laws) + sum(map(tie_rounding, self.races))
        self.absolute_noise = sum(law.absolute_noise for law in self.laws)

    def rounding(self, times: Floats, ages: Floats) -> Floats:
        """The relative error that rounding these times can cause on the flank of a narrow law, when
        the last break lies `ages` before them."""
        steepest = np.zeros(len(times))
        for law in (law for law in self.laws if not (law.corners or law.discrete)):
            t = np.clip(law.landmarks, NEAR_UNDERFLOW, 1 / NEAR_UNDERFLOW)
            peaks = t * law.density(t) / np.maximum(ages[:, None], t)
            steepest = np.maximum(steepest, peaks.max(axis=1, initial=0))
        # Far out on the flank, the logarithm of a density is some tens of times as steep as that.
        return 100 * EPSILON * times * steepest

    def at_zero(self, functions: Callable[[Floats], Floats]) -> Floats:
        """Limits from the right: zero or infinite where they follow a power of the age."""
        values = functions(np.array([NEAR_UNDERFLOW, 1e-210, 1e-140]) * self.shortest)
        with np.errstate(divide="ignore", invalid="ignore"):
            nearer, near = np.diff(np.log(np.abs(values)), axis=0)
        # However low a power, it keeps its slope in logarithms; a constant beside it flattens that.
        power = np.abs(nearer) > np.maximum(np.abs(near) / 2, 1e-10)
        return np.where(power, np.where(nearer < 0, np.inf, 0.0), values[0])

    def tabulate(
        self,
        functions: Callable[[Floats, float], Floats],
        finest: float,
        last: float,
        floor: float,
        units: Floats,
    ) -> Piecewise:
        """For ages up to `last`, on no finer scale than `finest`. `floor` is a chance, and `units`
        are what each function's integral is to a chance. See `race_weights` for the arguments."""
        races = (laws for laws in self.races if len(laws) > 1 and horizon(laws) > 0)
        shortest = min([1e-13 * finest, *(first_time(laws, 1e5 * finest) for laws in races)])
        steps = finest * 4.0 ** np.arange(int((np.log(last) - np.log(finest)) / np.log(4)) + 1)
        marks = np.concatenate([law.landmarks for law in self.laws])
        # A polynomial that rises from zero has no relative accuracy near its start.
        late = (law for law in self.laws if law.support[0] and not law.discrete)
        rising = [law.support[0] + steps[16 * steps < law.mean - law.support[0]] for law in late]
        edges = np.concatenate([steps, *rising, marks[marks > shortest], self.corners, [0, last]])
        table = tabulate(
            lambda ages: functions(ages, 0.0).reshape(len(ages), -1),
            np.unique(edges[edges <= last]),
            np.append(0, self.corners),
            shortest,
            floor * units.ravel(),
            self.absolute_noise * units.ravel(),
        )
        if table.edges[1] <= shortest:
            # A density that is singular at zero keeps its mass, spread over this instant.
            table.coefficients[0] = 0
            table.coefficients[0, 0] = functions(table.edges[1:2] / 2, table.edges[1]).ravel()
        return table


def corners_of(laws: tuple[Law, ...]) -> list[float]:
    """Ages above zero at which a race may end with a probability, or a density may jump."""
    ages = {age for law in laws for age in (*law.corners, *law.atoms[0].tolist())}
    end = horizon(laws) if ages else 0
    return [age for age in ages if 0 < age <= end]


def race_weights(laws: tuple[Law, ...], ages: Floats, until: float = 0.0) -> Floats:
    """That a race still runs, and the density of each clock's winning it. With `until`, the
    densities are their means up to it."""
    if not laws:
        return np.ones((len(ages), 1))
    with np.errstate(over="ignore"):
        weights = densities(laws, ages)
    if until:
        weights[:, 1:] = head(laws, until)[0] / until
    return weights
