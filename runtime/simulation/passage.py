"""The mean time until a condition first holds."""

from __future__ import annotations

import numpy as np

from sojourn.compiler.evaluation import Booleans, Floats
from sojourn.compiler.expression import Expr
from sojourn.runtime.simulation.experiment import ROUGH, Bench, Experiment, runs_text
from sojourn.runtime.simulation.intervals import Finding
from sojourn.runtime.simulation.long_stays import LongStays
from sojourn.runtime.simulation.moments import UNSEEN, Moments
from sojourn.runtime.simulation.survey import Survey
from sojourn.runtime.simulation.tasks import Design

_MOST_CUTS = 4


def goals_of(survey: Survey, condition: Expr) -> Booleans:
    return np.append(survey.reading(condition) != 0, False)


def hopeless(survey: Survey, condition: Expr) -> Booleans:
    """The states after which a condition can never hold."""
    goals = goals_of(survey, condition)
    goals[-1] = True
    return ~survey.leading_to(goals)


def _passage_times(_shown: Floats, passages: Floats) -> Floats:
    return passages[None]


class Passage(Experiment):
    def __init__(self, bench: Bench, quantity: Expr, stream: int) -> None:
        super().__init__(bench, [quantity], stream)
        survey, self._condition = self.survey, quantity.args[0]
        goals, self._lost = goals_of(survey, self._condition), hopeless(survey, self._condition)
        before = ~goals[survey.source]
        self._traps = self._lost & survey.reached(before)
        self._known = None
        if goals[0]:
            self._known = Finding(0.0)
        elif self._lost[0]:
            self._known = _infinite("no state that ends it can be reached")
        elif (sure := self._traps & survey.reached(before & survey.sure)).any():
            self._known = _infinite(f"it can never end after {survey.described(sure)}")
        self.closed = self._known is not None

    def design(self) -> Design:
        stop = self.survey.blueprint.watched[self._condition]
        return Design(_passage_times, self._lost, stops=(stop,))

    @property
    def in_doubt(self) -> bool:
        # A rare transition may start a very long run.
        looking = bool(self.untaken()) and self.tally.steps < self.bench.cap
        return super().in_doubt or looking

    def grow(self, factor: float, allowance: int) -> None:
        super().grow(factor, allowance)
        if self.tally.moments and np.isinf(self.tally.moments.mean).any():
            self._known = _infinite("a run came to a state after which it can never end")
        if self._known or len(self.tally.cuts) >= (_MOST_CUTS if self.tally.random else 1):
            self.closed = True

    def findings(self) -> dict[Expr, Finding]:
        return {self.quantities[0]: self._known or self._estimate()}

    def _estimate(self) -> Finding:
        moments = self.tally.moments
        if moments is None or self.tally.cuts:
            return self._lower_bound()
        mean = moments.mean.item()
        if not self.tally.random:
            return Finding(mean, slack=1e-13 * mean)
        notes, slack = list(self.untaken()), 0.0
        if moments.alike.item():
            slack = mean * UNSEEN / moments.count
            notes.append(f"the time was the same in all {runs_text(moments.count)}")
        elif moments.rough.item():
            notes.append(ROUGH)
        if self._traps.any():
            where = self.survey.described(self._traps)
            notes.append(f"infinite if the timing ever lets the system reach {where}; no run did")
        found = Finding(mean, moments.half_width.item(), slack, low=0.0, notes=tuple(notes))
        stays = LongStays(self.survey, self.tally, goals=goals_of(self.survey, self._condition))
        return stays.widened(found, self.quantities[0], 0.0, moments.count, np.inf)

    def _lower_bound(self) -> Finding:
        """The mean of the times so far, ended or not, is less than the mean time."""
        cuts = np.array([time for time, _ in self.tally.cuts])
        if not len(cuts):
            return Finding(np.nan, np.inf, low=0.0, notes=("the budget allowed no run",))
        so_far = Moments.of(cuts[None, None]).joined(self.tally.moments)
        mean, count = so_far.mean.item(), so_far.count
        bound = min(mean * 0.025 ** (1 / count), mean - so_far.half_width.item())
        bound = max(bound, 0.025 * cuts.max() / count) if self.tally.random else mean
        note = (
            f"{len(cuts)} of {runs_text(count)} had not ended when the budget cut them off, so the"
            f" mean time is only known to be at least {bound:.3g}; it may be infinite"
        )
        return Finding(bound, slack=np.inf, low=bound, notes=(note,))


def _infinite(reason: str) -> Finding:
    return Finding(np.inf, low=0.0, notes=(f"the mean time is infinite, since {reason}",))
