"""Computes quantities without simulation, and shares the work between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from sojourn.compiler.expressions.arithmetic import to_float
from sojourn.compiler.expressions.expr import Expr, T
from sojourn.compiler.expressions.kinds import (
    FROM_A_TIME,
    KINDS,
    OF_PATHS,
    ONCE_STOPPED,
    OVER_A_SPAN,
    TIMED,
)
from sojourn.compiler.expressions.quantities import (
    once_stopped,
    quantities_of,
    require,
    stop_condition,
    with_complements,
)
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import Floats
from sojourn.compiler.regeneration.classification import exact_process, in_stages, widest
from sojourn.compiler.regeneration.phase_type import stages_of
from sojourn.compiler.regeneration.process import NotRegenerative, Process, as_process
from sojourn.compiler.statespace.chain import Chain
from sojourn.compiler.statespace.dynamics import NO_CLOCK
from sojourn.compiler.statespace.explore import idle_rules
from sojourn.dsl.diagnostics import Inapplicable
from sojourn.dsl.wording import listing
from sojourn.runtime.longrun.averages import Averages
from sojourn.runtime.longrun.first_passage import mean_time, reward_until
from sojourn.runtime.longrun.projected import projected_averages
from sojourn.runtime.method import Solution, combined
from sojourn.runtime.parallel.background import WORTH_TWO_CORES, in_background
from sojourn.runtime.results.estimate import Estimate
from sojourn.runtime.results.notes import Note

_Process = TypeVar("_Process")
_ALONE: dict[str, Callable[[Exact, Expr], Estimate]] = {
    "average": lambda exact, quantity: exact.averages.estimate(quantity),
    "frequency": lambda exact, quantity: exact.averages.estimate(quantity),
    "time_to": lambda exact, quantity: mean_time(exact.process(quantity.args[0])),
    "until": lambda exact, quantity: reward_until(exact.process(quantity.args[0]), quantity),
    **dict.fromkeys(("reach", "miss"), lambda exact, quantity: exact.in_the_end(quantity)),
    **dict.fromkeys(OF_PATHS, lambda exact, quantity: exact.on_paths(quantity)),
}
_TIMED = ("average", "frequency", "avoids", "reaches", *ONCE_STOPPED)


class Exact:
    """The method for Markov, semi-Markov, regenerative and phase-type models."""

    def __init__(self, model: CompiledModel) -> None:
        self.model = model
        self._processes: dict[Expr | None, Process | NotRegenerative] = {}
        self._endings: dict[Expr, Averages] = {}
        self._out_of_reach: dict[Process, tuple[float, Inapplicable]] = {}
        """The earliest time at which a curve was given up, which may have taken long."""
        self.long_run_notes: tuple[str, ...] = ()

    def process(self, until: Expr | None = None) -> Process:
        if until not in self._processes:
            try:
                self._processes[until] = exact_process(self.model, until)
            except NotRegenerative as refusal:
                self._processes[until] = refusal
        if isinstance(found := self._processes[until], NotRegenerative):
            raise NotRegenerative(found.reason)
        return found

    def _process_of(self, quantity: Expr) -> Process:
        require(quantity, "the exact method", _ALONE, _TIMED)
        if quantity.op in OF_PATHS:
            return self.markov_chain(quantity)
        return self.process(stop_condition(quantity))

    def markov_chain(self, quantity: Expr) -> Process:
        """The model, in stages if need be, for a quantity that only a Markov chain gives."""
        clocks = set(self.model.dynamics.arc_clock.tolist()) - {NO_CLOCK}
        if others := sorted(clocks - stages_of(self.model).keys()):
            names = listing(f"'{self.model.program.activities[clock].name}'" for clock in others)
            raise Inapplicable(
                f"{KINDS[quantity.op].meaning} is computed only for Markov chains, and the time of"
                f" {names} does not consist of independent exponential stages"
            )
        if not clocks:
            return self.process()
        return replace(exact_process(in_stages(self.model) or self.model), method="phase-type")

    def in_the_end(self, quantity: Expr) -> Estimate:
        if (stop := quantity.args[0]) not in self._endings:
            self._endings[stop] = Averages(self.process(stop))
        return self._endings[stop].estimate(once_stopped(quantity))

    def on_paths(self, quantity: Expr) -> Estimate:
        from sojourn.runtime.transient.occupation import occupation
        from sojourn.runtime.transient.spans import from_a_time, over_a_span

        solver = over_a_span if quantity.op in OVER_A_SPAN else occupation
        solver = from_a_time if quantity.op in FROM_A_TIME else solver
        return solver(self.markov_chain(quantity), quantity)

    @cached_property
    def averages(self) -> Averages:
        return Averages(self.process())

    def _projected(self, quantities: list[Expr]) -> dict[Expr, Estimate]:
        """Those averages that the likely states settle, unless all states are solved already."""
        if not quantities or "averages" in vars(self):
            return {}
        return projected_averages(self.process(), quantities)

    @cached_property
    def _own_class(self) -> str | None:
        """None if the model does not regenerate as it stands."""
        if isinstance(whole := self._processes.get(None), Process):
            return None if whole.method == "phase-type" else whole.method
        if self.model.dynamics.is_markov:
            return "markov"
        with suppress(NotRegenerative):
            return as_process(self.model.chain).method
        return None

    def classify(self, measure: Expr) -> str:
        """The model's class if it regenerates, whatever is asked. Else the widest that is used."""
        used = [self._process_of(quantity).method for quantity in quantities_of([measure])]
        return widest([*used, self._own_class or "markov"])

    def solve(self, measures: Mapping[str, Expr], times: Floats | None) -> Solution:
        known = self.estimates(with_complements(measures.values()), times)
        values, errors, remarks = combined(measures, known, times)
        chain = self.model.chain
        notes = [
            *(Note(f"{found.span}: {found.message}") for found in idle_rules(chain)),
            *remarks,
            *map(Note, self.averages.notes if "averages" in vars(self) else self.long_run_notes),
        ]
        # The other notes tell why a value is undefined, so they come first.
        notes.sort(key=lambda note: note.kind == "undefined")
        return Solution(values, errors, tuple(notes), self.probabilities, chain.size)

    def estimates(
        self, quantities: Iterable[Expr], times: Floats | None = None
    ) -> dict[Expr, Estimate]:
        """A quantity whose time is `T` gets an array, with an item for each of `times`."""
        processes = {quantity: self._process_of(quantity) for quantity in quantities}
        timed = {q: process for q, process in processes.items() if q.op in TIMED}

        def lasting() -> dict[Expr, Estimate]:
            known = self._projected([q for q in processes if q.op in ("average", "frequency")])
            return {q: known.get(q) or _ALONE[q.op](self, q) for q in processes if q not in timed}

        if not timed:
            return lasting()
        if self._own_class == "markov" and self.model.chain.size in WORTH_TWO_CORES:
            # Both need the graph, and must not both be the first to import parts of SciPy.
            graph = in_background(lambda: self.model.chain.graph)
            import_module("scipy.special")
            graph()
            finish = in_background(lasting)
            return by_times(timed, times, self._curves) | finish()
        return lasting() | by_times(timed, times, self._curves)

    def _curves(self, process: Process, group: list[Expr], times: Floats) -> list[Estimate]:
        from sojourn.runtime.transient import over_time

        if process in self._out_of_reach and self._out_of_reach[process][0] <= times.max():
            raise self._out_of_reach[process][1]
        try:
            return over_time(self._for_curves(process, stop_condition(group[0])), group, times)
        except Inapplicable as refusal:
            self._out_of_reach[process] = times.max(), refusal
            raise

    def _for_curves(self, process: Process, until: Expr | None) -> Process:
        """A Markov chain is quicker and more accurate over time, so stages are written out."""
        if not process.clocks.regime.any() or process.method == "phase-type":
            return process
        stages = stages_of(self.model)
        regimes = [process.clocks.regimes[index] for index in np.unique(process.clocks.regime)]
        if not all(clock in stages for clocks in regimes for clock in clocks):
            return process
        growth = max(math.prod(len(stages[clock]) for clock in clocks) for clocks in regimes)
        if growth * self.model.chain.size > (1000 if process.chain.size < 40 else 10**6):
            return process
        return exact_process(in_stages(self.model) or self.model, until)

    def _shares(self) -> tuple[Chain, Floats]:
        return self.process().chain, self.averages.value

    def probabilities(self) -> dict[str, float]:
        shares = dict.fromkeys(self.model.chain.names(), 0.0)
        chain, found = self._shares()
        for name, share in zip(chain.names(), found[: chain.size].tolist(), strict=True):
            shares[name] += share
        return shares

    def __reduce__(self) -> tuple[Any, ...]:
        return Exact, (self.model,)


def by_times(
    timed: Mapping[Expr, _Process],
    times: Floats | None,
    curves: Callable[[_Process, list[Expr], Floats], list[Estimate]],
) -> dict[Expr, Estimate]:
    """Asks each process for its quantities at `times`, and for the rest at all their own times."""
    groups: dict[tuple[_Process, bool], list[Expr]] = {}
    for quantity, process in timed.items():
        groups.setdefault((process, quantity.args[0] == T), []).append(quantity)
    found: dict[Expr, Estimate] = {}
    for (process, on_axis), group in groups.items():
        if on_axis:
            assert times is not None
            found.update(zip(group, curves(process, group, times), strict=True))
            continue
        own = np.array([to_float(quantity.args[0].value) for quantity in group])
        for i, curve in enumerate(curves(process, group, own)):
            found[group[i]] = Estimate(curve.value[i], curve.error[i], curve.note)
    return found
