"""The Galerkin steps of a large process, whose quantities are found along with the density."""

from fractions import Fraction

import numpy as np

from sojourn.compiler.numerics.arrays import EPSILON, SMALLEST, Booleans, Floats
from sojourn.runtime.transient.problem import OutOfReach
from sojourn.runtime.transient.renewal.epochs import as_fraction
from sojourn.runtime.transient.renewal.panel_overlaps import Delays
from sojourn.runtime.transient.renewal.passes import SMALLEST_SIZE
from sojourn.runtime.transient.renewal.piecewise import Piecewise, basis
from sojourn.runtime.transient.renewal.step_control import Control
from sojourn.runtime.transient.renewal.subordinated import Subordinated
from sojourn.runtime.transient.renewal.time_scales import race_weights

_MOST_ROUNDS = 60
"""Of regenerations within one panel; one that needs more is too wide."""
CONVERGED = 1e-11
"""What further rounds may add, against the density. It is lost at every step, so it is small."""
NEGLIGIBLE = 1e-17
"""A chance that may be dropped at every step, against the least that matters."""
_SLACK = 300
"""On the density's tolerance. Broad laws read only its integrals, which are far better."""
READING = 0.1
"""Of that tolerance, for the quantities. It is also their error, as no integral smooths them."""
_DETAIL = 32
"""A panel against the narrowest pulse whose height its last coefficients still show."""


class SparseMarcher:
    def __init__(
        self,
        chains: list[Subordinated],
        start: Floats,
        breaks: dict[float, Fraction],
        summed: Booleans,
        units: Floats,
        floor: float,
    ) -> None:
        """`breaks` has the exact value of each. `units` are the largest rates of the quantities."""
        self._chains, self._size, self._breaks = chains, len(start), breaks
        self._summed, self._units, self._floor = summed, units, floor
        self._cut_off, self._peaks = floor, np.zeros(len(summed))
        """Smaller chances are dropped; and the greatest rate of each quantity so far."""
        self.edges, self._rates = [0.0], list[Floats]()
        self._counts: dict[float, Floats] = {}
        """The events at each break."""
        self._on_breaks: dict[float, Floats] = {}
        self._total = np.zeros(len(summed))
        self._slack = _SLACK if all(_is_broad(chain.clocks) for chain in chains) else 1
        self.is_flat, self._density = False, 0 * start
        """Whether regenerations have a density alone, and that has stayed constant."""
        self._arrive(np.append(start, self._total))

    @property
    def now(self) -> float:
        return self.edges[-1]

    @property
    def work(self) -> float:
        return sum(chain.work for chain in self._chains)

    def trial(self, end: float) -> Floats:
        """Its columns are the states and then the quantities."""
        width = end - self.now
        panel = sum(chain.from_history(self.now, end) for chain in self._chains) + np.zeros(())
        fresh = panel.copy()
        for _ in range(_MOST_ROUNDS):
            allowed = CONVERGED * np.abs(panel).sum(axis=0) + self._cut_off / width
            # What is left out here still counts in the history.
            fresh[:, np.abs(fresh).sum(axis=0) <= allowed] = 0
            if not fresh[:, : self._size].any():
                return panel
            # Each regime passes its regenerations straight on to the next.
            for chain in self._chains:
                states = chain.regime.states
                found = chain.from_panel(width, fresh[:, states])
                fresh[:, states] = 0
                fresh += found
                panel += found
        return np.full_like(panel, np.nan)

    def excess(self, end: float, panel: Floats, control: Control) -> float:
        if np.isnan(panel).any():
            return np.inf
        now, width, times = self.now, end - self.now, control.times
        found = float(control.excess(panel[:, : self._size], now, width))
        found /= self._slack
        inside = times[control.next_asked(now) : times.searchsorted(end, "right")]
        if not len(inside):
            return found
        if self._hides_detail(inside, width):
            return np.inf
        # Each value is read from these polynomials, so they must fit the least of them.
        rates = panel[:, self._size :]
        least = np.abs(basis((inside - now) / width, len(panel)) @ rates).min(axis=0)
        least = least + self._summed * np.abs(self._total) / width + control.size(now) * self._units
        allowed = (
            READING * control.accuracy.tolerance + 16 * EPSILON * end / width
        ) * least + SMALLEST
        return max(found, float((np.abs(rates[-2:]).sum(axis=0) / allowed).max()))

    def _hides_detail(self, times: Floats, width: float) -> bool:
        """A faint, narrow pulse hardly shows in a wide polynomial. It comes only from an instant
        or a narrow panel, through a fixed time or a narrow part of a law."""
        past = _narrow(np.array(self.edges), np.array(list(self._counts)), width / _DETAIL)
        for chain in self._chains:
            ages = _narrow(chain.clocks.density.edges, chain.clocks.times, width / _DETAIL)
            low, high = (past[:, :, None] + ages[:, None]).reshape(2, -1)
            slack = 8 * EPSILON * times[-1]
            if (times.searchsorted(low + slack) < times.searchsorted(high - slack)).any():
                return True
        return False

    def accept(self, end: float, panel: Floats) -> None:
        if np.isnan(panel).any():
            raise OutOfReach("a law of this large model ends all but at once too often")
        density, width = panel[:, : self._size], end - self.now
        density[:, np.abs(density).sum(axis=0) * width < self._cut_off] = 0
        for chain in self._chains:
            chain.accept(self.now, end, density[:, chain.regime.states], self._cut_off)
        change = np.abs(density[1:]).sum(axis=0) + np.abs(density[0] - self._density)
        is_flat = (change <= 1e-7 * np.abs(density[0]) + 1e4 * self._floor / width).all()
        instants = (len(own.history.births) for own in self._chains if own.regime.laws)
        self.is_flat, self._density = bool(is_flat and not any(instants)), density[0]
        self.edges.append(end)
        self._rates.append(panel[:, self._size :].copy())
        self._total += width * self._rates[-1][0]
        self._lower_cut_off(np.abs(self._rates[-1][0]))
        if end in self._breaks:
            self._arrive(sum(map(self._ending_now, self._chains)) + np.zeros(()))

    def _lower_cut_off(self, rates: Floats) -> None:
        """A first pass does not know how far a curve will fall. Following it saves a third pass."""
        self._peaks = np.maximum(self._peaks, rates)
        shown = ~self._summed & (rates > 0)
        fall = (rates[shown] / self._peaks[shown]).min(initial=1)
        self._cut_off = min(self._floor, NEGLIGIBLE * max(fall, SMALLEST_SIZE))

    def _ages(self, chain: Subordinated) -> Floats:
        """Of the periods that began at an instant; exact where they may meet a corner."""
        if not (chain.regime.laws and self.now in self._breaks):
            return self.now - chain.history.births
        now, births = self._breaks[self.now], chain.history.births.tolist()
        exact = {as_fraction(age): age for age in chain.clocks.times.tolist()}
        ages = (now - self._breaks[birth] for birth in births)
        return np.array([exact.get(age, float(age)) for age in ages])

    def _ending_now(self, chain: Subordinated) -> Floats:
        due = chain.clocks.times[:, None] == self._ages(chain)
        amounts = chain.clocks.atoms.T @ due @ chain.history.masses
        return np.asarray(chain.regime.effects @ amounts.ravel())

    def _arrive(self, effects: Floats) -> None:
        """Regenerations and events that have a probability at this instant."""
        for chain in self._chains:
            chain.history.add_instant(self.now, effects[chain.regime.states])
        self._counts[self.now] = counts = effects[self._size :]
        self._total += counts
        # A polynomial is at its worst on its edge, so times right on a break get direct values.
        rates = sum(own.regime.effects @ self._amounts(own).ravel() for own in self._chains)
        rates = np.where(counts > 0, np.inf, np.asarray(rates)[self._size :])
        self._on_breaks[self.now] = np.where(self._summed, self._total, rates)

    def _amounts(self, chain: Subordinated) -> Floats:
        """(measures, states) just after now."""
        ages, masses = self._ages(chain), chain.history.masses
        weights = np.tile(chain.regime.first_weights, (len(ages), 1))
        weights[ages > 0] = race_weights(chain.regime.laws, ages[ages > 0])
        with np.errstate(invalid="ignore"):
            instants = np.where(masses, weights.T[:, :, None] * masses, 0).sum(axis=1)
        return np.asarray(chain.history.present(self.now) + instants)

    def chances(self) -> Floats:
        """Of the states, now."""
        found = np.zeros(self._size)
        for chain in self._chains:
            found[chain.regime.states] = self._amounts(chain)[0]
        return found

    def values(self, times: Floats) -> Floats:
        """Up to now."""
        breaks, found = np.array(list(self._counts)), np.zeros((len(times), len(self._summed)))
        if self._rates:
            rates = Piecewise(np.array(self.edges), np.array(self._rates))
            totals = rates.integral(breaks, np.array(list(self._counts.values())))[0]
            inside = np.minimum(times, np.nextafter(self.now, 0))
            found = np.where(self._summed, totals(inside), rates(inside))
        last = np.searchsorted(breaks, times * (1 + 8 * EPSILON), "right") - 1
        on_break = times - breaks[last] <= 8 * EPSILON * times
        found[on_break] = np.array(list(self._on_breaks.values()))[last[on_break]]
        return found


def _is_broad(clocks: Delays) -> bool:
    """No corner, and no peak higher than that of a law with a spread of a tenth."""
    peaks = clocks.density.coefficients[:, 0, 1:] * clocks.density.edges[:-1, None]
    return not clocks.last_corner and bool((peaks < 4).all())


def _narrow(edges: Floats, instants: Floats, width: float) -> Floats:
    """The starts and the ends of the instants, and of the panels below this width."""
    widths = np.pad(np.diff(edges), 1, constant_values=np.inf)
    # One alone between two wide ones is a sliver, and no pulse.
    own = np.flatnonzero(np.maximum(widths[1:-1], np.minimum(widths[:-2], widths[2:])) < width)
    return np.hstack([[edges[own], edges[own + 1]], [instants, instants]])
