"""The renewal equations of a large process, without a table of its kernel.

A panel spans only some steps of the fastest state, so the work grows with the horizon, until the
process agrees with its long run.
"""

import heapq
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from sojourn.compiler.kernel.integrated import columns_of, endings, regime_chains
from sojourn.compiler.kernel.race import atoms
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Booleans, Floats
from sojourn.compiler.numerics.uniformised import Uniformised
from sojourn.dsl.diagnostics import SolveError
from sojourn.runtime.longrun.averages import Averages
from sojourn.runtime.transient.problem import OutOfReach, TransientProblem
from sojourn.runtime.transient.renewal.epochs import ROUGHEST, in_common_unit, youngest
from sojourn.runtime.transient.renewal.panel_overlaps import Delays
from sojourn.runtime.transient.renewal.passes import largest_rates, mesh_error, refined, table_error
from sojourn.runtime.transient.renewal.piecewise import ORDER, Piecewise
from sojourn.runtime.transient.renewal.sparse_galerkin import (
    CONVERGED,
    NEGLIGIBLE,
    READING,
    SparseMarcher,
)
from sojourn.runtime.transient.renewal.step_control import (
    Accuracy,
    Control,
    march,
    power_of_two,
)
from sojourn.runtime.transient.renewal.subordinated import Regime, Subordinated
from sojourn.runtime.transient.renewal.time_scales import TimeScales, corners_of, race_weights

_MOST_WORK = 3e12
"""Of one pass: a minute or two."""
_PASSES = (
    Accuracy(12, 2e-6, 1e-4, _MOST_WORK),
    Accuracy(14, 3e-7, 1e-5, _MOST_WORK),
    Accuracy(15, 1e-7, 1e-7, _MOST_WORK),
    Accuracy(17, 1e-8, 1e-9, _MOST_WORK / 3),
)
_MOST_STATES = 6000
"""In one regime; exp(Q width) is kept as a dense matrix for a few widths."""
_MOST_BREAKS = 5000
"""Each ends a panel."""
_STEPS = 14
"""Of the uniformised chain in the widest panel, on average; the spare order is set for this."""
_FEW_PERIODS = 20
"""No process settles within so many."""
_SETTLED = 2e-9
"""The relative gap to the long run, in every state, that counts as none."""


def solve_matrix_free(
    problem: TransientProblem, scales: TimeScales, work: float
) -> tuple[Floats, Floats]:
    """`work` is what the first pass may take, as another method would then be quicker."""
    solver = _Solver(problem, scales)
    passes = [replace(_PASSES[0], work=solver.first_work(min(work, _MOST_WORK))), *_PASSES[1:]]
    value, error = refined(solver.solve, passes, problem, scales)
    if problem.times[0] == 0:
        value[0, solver.undecided_at_zero() & ~problem.summed & np.isfinite(value[0])] = np.nan
    return value, error


class _Solver:
    def __init__(self, problem: TransientProblem, scales: TimeScales) -> None:
        self._problem, self._scales, self._regimes = problem, scales, _regimes(problem, scales)
        self._size, self._agrees_since = problem.process.chain.size, np.inf
        if any(law.mass_at(np.zeros(1))[0] for law in scales.laws):
            raise self._refusal("an activity that may take no time")
        if max(len(regime.states) for regime in self._regimes) > _MOST_STATES:
            raise self._refusal(f"over {_MOST_STATES:,} of them under one activity")
        self._lives = np.zeros(self._size)
        for regime in self._regimes:
            self._lives[regime.states] = min([np.inf, *(law.mean for law in regime.laws)])
        self._speed = max(regime.chain.speed for regime in self._regimes)
        # Each regeneration within a panel takes a round of iteration.
        self._width = power_of_two(min(_STEPS / self._speed, 2 * self._lives.min()))

    def first_work(self, work: float) -> float:
        """Less is spent where the process must settle on the way, and nothing if it cannot."""
        chain, last = self._problem.process.chain, float(self._problem.times[-1])
        reach = self._width * (work / (1e8 * len(self._regimes) + 2e5 * self._size) - 20)
        if last <= reach:
            return work
        if reach < _FEW_PERIODS * self._scales.longest:
            raise self._refusal("rates far faster than its longest activity")
        if work < _MOST_WORK and len(np.unique(chain.source)) < chain.size:
            raise self._refusal("a state without exit, which may be entered late")
        return min(work, _MOST_WORK / 6)

    def _widest(self, size: float, now: float) -> float:
        """After a fixed time, the rounding of a panel grows with how much faster than on average
        the rarest paths that matter have moved, which a Poisson tail gives."""
        if not self._scales.corners or size == 1:
            return self._width
        tail = -np.log(size) / (self._speed * (now + self._scales.shortest))
        return min(self._width, power_of_two(8 / self._speed / (np.sqrt(2 * tail) + tail / 3)))

    def _refusal(self, obstacle: str) -> OutOfReach:
        return OutOfReach(f"this curve has general laws, {self._size:,} states and {obstacle}")

    def undecided_at_zero(self) -> Booleans:
        """Intensities that may be a product of two infinite densities, with any limit."""
        start, gains, begins = self._problem.process.chain.start_among(), 0, False
        for regime in self._regimes:
            infinite = np.isinf(regime.first_weights)
            begins |= bool(infinite.any() and start[regime.states].any())
            gains += abs(regime.effects[self._size :]) @ np.repeat(infinite, len(regime.states))
        return np.asarray((gains > 0) & begins)

    def solve(self, times: Floats, sizes: Floats, accuracy: Accuracy) -> tuple[Floats, Floats]:
        problem, scales, later = self._problem, self._scales, times > 0
        asked = times[later] if later.any() else np.array([scales.shortest])
        size = float(sizes[later].min(initial=1))
        floor, (exact, known) = NEGLIGIBLE * size, self._breaks(float(asked[-1]))
        breaks = np.array(list(exact))
        clocks = [self._clocks(regime, asked, floor) for regime in self._regimes]
        blur = table_error(scales, times, max(defect for _, defect in clocks))
        chains = [
            Subordinated(regime, own, accuracy.order, floor)
            for regime, (own, _) in zip(self._regimes, clocks, strict=True)
        ]
        start, units = problem.process.chain.start_among(), largest_rates(problem, scales)
        marcher = SparseMarcher(chains, start, exact, problem.summed, units, floor)
        if not later.any():
            return marcher.values(times), blur
        # A time that rounding sets just before a break is read on the break.
        near = breaks[np.searchsorted(breaks, asked * (1 + 8 * EPSILON), "right") - 1]
        asked = np.where(asked - near <= 8 * EPSILON * asked, near, asked)
        control = Control(breaks, asked, sizes[later], self._lives, accuracy, scales.shortest)
        control.widest, self._agrees_since = partial(self._widest, size), np.inf
        march(marcher, control, lambda: marcher.now >= known or self._has_settled(marcher, size))
        late = times > marcher.now * (1 + 8 * EPSILON)
        values = marcher.values(np.minimum(times, marcher.now))
        blur[later] += mesh_error(scales, np.minimum(asked, marcher.now), breaks, accuracy)
        blur[later] += READING * accuracy.tolerance
        blur += CONVERGED * np.minimum(times, marcher.now) / self._lives.min()
        if late.any():
            if not self._has_settled(marcher, size):
                raise self._refusal(
                    f"no long run in sight at t = {marcher.now:.6g}, where the work allowed ends"
                )
            assert self._limit
            steady, spans = self._limit.value @ problem.rewards, times[late, None] - marcher.now
            values[late] = np.where(problem.summed, values[late] + steady * spans, steady)
            blur[late] += 2 * _SETTLED
        return values, blur

    def _breaks(self, last: float) -> tuple[dict[float, Fraction], float]:
        """The sums of any fixed times and of a few corners; and how far all of them are listed."""
        corners = self._scales.corners
        fixed = {time for law in self._scales.laws for time in law.atoms[0].tolist()}
        unit, steps = in_common_unit(corners)
        end, queue, depths = Fraction(last * (1 + 8 * EPSILON)) // unit, [0], {0: 0}
        while queue and len(depths) <= _MOST_BREAKS:
            tick = heapq.heappop(queue)
            for age, step in zip(corners, steps, strict=True):
                if tick + step <= end and (depth := depths[tick] + (age not in fixed)) <= ROUGHEST:
                    if tick + step not in depths:
                        heapq.heappush(queue, tick + step)
                    depths[tick + step] = min(depth, depths.get(tick + step, depth))
        known = float(queue[0] * unit) if queue else np.inf
        if known < min(last, _FEW_PERIODS * self._scales.longest):
            raise self._refusal(f"fixed times that add up to over {_MOST_BREAKS:,} instants")
        return {float(tick * unit): tick * unit for tick in sorted(depths)}, known

    def _clocks(self, regime: Regime, asked: Floats, floor: float) -> tuple[Delays, float]:
        """With the probability that their table misses."""
        scales, laws, last = self._scales, regime.laws, float(asked[-1]) * (1 + 1e-9)
        if not laws:
            table = Piecewise(np.array([0, 2 * last]), np.eye(ORDER, 1)[None])
            return Delays(table, np.zeros(0), np.zeros((0, 1)), 0.0), 0.0
        finest = min(youngest(scales.corners, asked), scales.shortest)
        units = np.append(finest, np.ones(len(laws)))
        table = scales.tabulate(partial(race_weights, laws), finest, last, floor, units)
        times, won = atoms(laws)
        whole = table.masses()[1:].sum() + won[times <= last].sum()
        defect = abs(whole + race_weights(laws, np.array([last]))[0, 0] - 1)
        won, corner = np.pad(won, ((0, 0), (1, 0))), max([0, *corners_of(laws)])
        return Delays(table.trimmed(), times, won, corner), float(defect)

    @cached_property
    def _limit(self) -> Averages | None:
        """The long run, if it is accurate enough to stand for the curve."""
        try:
            limit = Averages(self._problem.process)
        except SolveError:
            return None
        return limit if (limit.error <= _SETTLED * limit.value + 1e-70).all() else None

    def _has_settled(self, marcher: SparseMarcher, size: float) -> bool:
        """Ages do not show in the states, so those must agree for some periods on end."""
        wait = 4 * self._scales.longest
        if marcher.is_flat and self._problem.times[-1] > 2 * marcher.now + wait and self._limit:
            steady = self._limit.value[: self._size]
            allowed = _SETTLED * steady + 1e-13 * size / self._size
            if (np.abs(marcher.chances() - steady) <= allowed).all():
                self._agrees_since = min(self._agrees_since, marcher.now)
                return marcher.now >= self._agrees_since + wait
        self._agrees_since = np.inf
        return False


def _regimes(problem: TransientProblem, scales: TimeScales) -> list[Regime]:
    """The first has the states without clocks, if there are any."""
    process, chain = problem.process, problem.process.chain
    entering = sparse.eye_array(chain.size, format="csr")[process.entries]
    effects = sparse.hstack([endings(process) @ entering, problem.rewards], format="csr")
    found = list(regime_chains(process, merged=True))
    if len(plain := np.flatnonzero(process.clocks.regime == 0)):
        leak = np.bincount(chain.source, chain.weight, chain.size)[plain].astype(float)
        found.insert(0, (0, plain, sparse.csr_array((len(plain), len(plain))), leak))
    regimes = []
    for regime, states, rates, leak in found:
        laws, steps = tuple(process.laws(regime)), Uniformised(rates, leak)
        if not (rates.nnz or leak.any()):
            steps.speed = 1e-20 / max(problem.times[-1], UNDERFLOW)
        own = effects[columns_of(process, states, len(laws)).ravel()]
        first = scales.at_zero(partial(race_weights, laws))
        regimes.append(Regime(laws, first, states, steps, own.T.tocsr()))
    return regimes
