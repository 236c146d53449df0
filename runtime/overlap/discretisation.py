"""The stages of all axes of a model at one resolution, each made once."""

import math
from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sojourn.compiler.kernel.race import tie_rounding
from sojourn.compiler.laws import Law
from sojourn.compiler.laws.bounded import Empirical
from sojourn.compiler.laws.intensity import intensity_of
from sojourn.compiler.numerics.arrays import EPSILON, Floats
from sojourn.compiler.numerics.digraphs import components
from sojourn.compiler.statespace.dynamics import NO_CLOCK
from sojourn.runtime.overlap import mesh
from sojourn.runtime.overlap.cohorts import Axis, Cause, Cohort, Cohorts, OftenReleased, is_rough
from sojourn.runtime.overlap.graph import Events, Graph
from sojourn.runtime.overlap.mesh import Resolution, Rivals, Timer
from sojourn.runtime.overlap.profiles import Profile
from sojourn.runtime.overlap.stages import Stages

_DENSE = 200_000
"""Entries up to which a product with a dense matrix is the quicker."""
_MOST_TURNS = 1e10
"""A residual of 1e-14 leaves four digits after so many."""
_SELDOM = 1e-12
"""A release that is likelier would show in the digits."""


class Shape(NamedTuple):
    """All that the stages of a cohort depend on, so that like cohorts share them."""

    timers: tuple[Timer, ...]
    rivals: Rivals


class Shapes:
    def __init__(self, events: Events, cohorts: Cohorts, shortest: float = math.inf) -> None:
        """`shortest` is a time that every mesh must resolve."""
        self.cohorts, chain, laws = cohorts, events.chain, cohorts.laws
        self.profiles, self.changing, weights = _profiles(events)
        """By `Ageing.key`."""
        rates = np.bincount(chain.source, weights * (chain.clock == NO_CLOCK), chain.size)
        regimes = [events.regimes[index] for index in np.unique(events.regime)]
        self._rivals = {}
        for clock, law in laws.items():
            others = {laws[c] for clocks in regimes if clock in clocks for c in clocks - {clock}}
            fastest = rates[events.enabling(clock)].max()
            times = [shortest, *filter(None, map(mesh.median, others))]
            rough = [law, *filter(is_rough, others)] if is_rough(law) else []
            delays = {time for other in rough for time in mesh.corners_of(other).tolist() if time}
            self._rivals[clock] = Rivals(
                min(*times, 1 / fastest if fastest else math.inf),
                min([1, *map(mesh.power_at_zero, others)]),
                tuple(delays) if len(rough) > 1 else (),
                tuple(self.profiles[key] for key in self.changing if key[0] == clock),
            )
        self.shortest = min((mesh.median(law) for law in laws.values() if law.mean), default=1.0)
        """Of the typical durations."""
        self._released = 0.0
        self._unreached = sum(_unreached(events, clock, laws) for clock in laws)
        self.of = cache(self._of)
        self._fixed = cache(lambda left: Timer(Empirical((cohorts.time(left),))))

    def lost(self, resolution: Resolution) -> float:
        """A bound on the chance that a duration is one which the stages leave out."""
        laws = self.cohorts.laws.values()
        tails = sum(1000 * resolution.cut * (not law.bounded) + law.absolute_noise for law in laws)
        return tails + self._unreached + 1000 * self._released

    def release(self, chance: float) -> None:
        """That of a queue's leaving the calendar, in one of its periods."""
        self._released = max(self._released, chance)
        if chance > _SELDOM:
            raise OftenReleased

    def _of(self, cohort: Cohort) -> tuple[Shape, tuple[int, ...]]:
        """With the clock of each timer. Of its fixed times, only the first to end matters."""
        cohorts = self.cohorts
        timers = {m.clock: Timer(cohorts.laws[m.clock], cohorts.time(m.age)) for m in cohort}
        fixed = sorted(
            (cohorts.latest[m.clock] - m.age, m.clock)
            for m in cohort
            if cohorts.laws[m.clock].discrete and len(cohorts.atoms[m.clock]) == 1
        )
        for left, clock in fixed[:1]:
            timers[clock] = self._fixed(left)
        for _, clock in fixed[1:]:
            del timers[clock]
        shortest, power, delays, _ = zip(*(self._rivals[m.clock] for m in cohort), strict=True)
        ageing = tuple(
            profile._replace(offset=cohorts.time(m.age))
            for m in cohort
            for profile in self._rivals[m.clock].ageing
        )
        rivals = Rivals(min(shortest), min(power), tuple(sorted(set().union(*delays))), ageing)
        return Shape(tuple(timers.values()), rivals), tuple(timers)


def _unreached(events: Events, clock: int, laws: dict[int, Law]) -> float:
    """The share of a clock's mean beyond so many turns of another that rounding hides it."""
    chain, law, running = events.chain, laws[clock], events.enabling(clock)
    carries = running[chain.source] & running[chain.target] & (chain.clock != clock)
    if law.bounded or not (timed := carries & np.isin(chain.clock, list(laws))).any():
        return 0.0
    cycle = components(chain.matrix(carries), "strong")
    turning = set(chain.clock[timed & (cycle[chain.source] == cycle[chain.target])].tolist())
    if not (turns := [laws[other].mean for other in turning if laws[other].mean]):
        return 0.0
    age = _MOST_TURNS * min(turns)
    return 4 * float(law.survival(np.array([age]))[0]) * max(age / law.mean, 1)


def _profiles(events: Events) -> tuple[dict[Any, Profile], list[Any], Floats]:
    """Also the keys of those that do more than count, and typical weights of the edges."""
    chain, factors, changing = events.chain, dict[Any, float](), dict[Any, None]()
    for edge, ageing in events.ageing.items():
        factors[ageing.key] = max(factors.get(ageing.key, 0), float(chain.weight[edge]))
    profiles = {key: Profile(intensity_of(key[1]), factor) for key, factor in factors.items()}
    weights = chain.weight.copy()
    for edge, ageing in events.ageing.items():
        moves = chain.source[edge] != chain.target[edge] or bool(ageing.rule.restarts)
        weights[edge] = moves / profiles[ageing.key].wait
        if moves:
            changing[ageing.key] = None
    return profiles, list(changing), weights


class Discretisation:
    def __init__(self, shapes: Shapes, resolution: Resolution) -> None:
        self.shapes, self.resolution = shapes, resolution
        self._panels = cache(lambda shape: mesh.panels(shape.timers, shape.rivals, resolution))
        self._stages, self._transfer = cache(self._new_stages), cache(self._new_transfer)
        self.entrance = cache(self._entrance)
        self.defect = 0.0
        """The largest relative error that the laws and their quadrature bring."""

    def unknowns(self, graph: Graph) -> int:
        """About their number, found without making any stages."""
        counts = Counter(node.ages.axes for node in graph.nodes)
        return sum(count * math.prod(map(self.length, axes)) for axes, count in counts.items())

    def length(self, axis: Axis) -> int:
        own = self.shapes.of(axis.members)[0]
        if not axis.older:
            return int(self._panels(own)[1].sum())
        return int(self._panels(_alone(own))[1].sum()) * self.length(Axis(axis.older))

    def stages(self, axis: Axis) -> Stages:
        older = self.shapes.of(axis.older)[0] if axis.older else None
        return self._stages(self.shapes.of(axis.members)[0], older)

    def _new_stages(self, own: Shape, older: Shape | None) -> Stages:
        if older is None:
            edges, orders = self._panels(own)
            stages = Stages(own.timers, edges[None], orders[None])
        else:
            stages = self._pair(own, older)
        laws = [timer.law for timer in own.timers]
        noise = sum(law.noise for law in laws) + tie_rounding(laws) + self._at_poles(own)
        # A difference of fixed times keeps their rounding, which a fast rate magnifies.
        noise += EPSILON * max(own.rivals.delays, default=0) / own.rivals.shortest / 10
        self.defect = max(self.defect, stages.defect + noise)
        return stages

    def _at_poles(self, own: Shape) -> float:
        """Beside a pole the density is flat and the survival is not. That misplaces up to m²/6 of
        the mass m there, which is given relative to the law's chance to end before its rivals."""
        error, last = 0.0, mesh.last_age(own.timers, self.resolution)
        for law, age in own.timers:
            for low, high, mean in law.poles:
                end = max(high, min(low + own.rivals.shortest, age + last))
                error += (mean * (high - low)) ** 2 / 6 / law.cdf(np.array([end]))[0]
        return error

    def _pair(self, own: Shape, older: Shape) -> Stages:
        """Collocation: the younger cohort has its own panels for each lead of the older one."""
        leads = self._stages(older, None).gauss_rule[0]
        edges, orders = self._panels(_alone(own))
        end = mesh.last_age(older.timers, self.resolution)
        corners = np.concatenate([*(timer.corners() for timer in older.timers), [end]])
        cuts = np.hstack([np.tile(edges, (len(leads), 1)), corners - leads[:, None]])
        cuts = np.sort(cuts.clip(0, np.minimum(end - leads, edges[-1])[:, None]))
        panel = np.searchsorted(edges, cuts[:, :-1], "right").clip(max=len(orders)) - 1
        return Stages(own.timers + older.timers, cuts, orders[panel], len(older.timers), leads)

    def _entrance(self, axis: Axis) -> Any:
        """Into an axis whose members have just begun: from 1, or from the older cohort's stages."""
        start = self.stages(axis).start
        if axis.older:
            return (self.stages(Axis(axis.older)).gauss_rule[1] @ start).tocsr()
        return start.data[None]

    def transfer(self, axis: Axis, cause: Cause, parts: tuple[Axis, ...]) -> Any:
        """The matrix that an event applies to an axis; None if it leaves it as it is."""
        clocks = [
            c for cohort in (axis.members, axis.older) if cohort for c in self._clocks(cohort)
        ]
        ending = clocks.index(cause.clock) if cause.clock in clocks else None
        stages, older = self.stages(axis), {member.clock for member in axis.older}
        if ending is None and not parts:
            return stages.mass[:, None]
        if ending is None and [self.stages(part) for part in parts] == [stages]:
            return None
        targets = tuple((self.stages(part), part.members[0].clock in older) for part in parts)
        return self._transfer(stages, ending, None if ending is None else cause.atom, targets)

    def _clocks(self, cohort: Cohort) -> tuple[int, ...]:
        return self.shapes.of(cohort)[1]

    @staticmethod
    def _new_transfer(stages: Stages, *how: Any) -> Any:
        matrix = stages.transfer(*how)
        is_small = sparse.issparse(matrix) and math.prod(matrix.shape) < _DENSE
        return matrix.toarray() if is_small else matrix


def _alone(shape: Shape) -> Shape:
    """Given the lead, the density of the younger cohort's age has no kinks but at its corners."""
    return Shape(shape.timers, shape.rivals._replace(delays=()))
