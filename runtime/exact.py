"""Computes quantities without simulation, and shares the work between them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from sojourn.compiler.expressions.arithmetic import to_float
from sojourn.compiler.expressions.expr import Expr, T
from sojourn.compiler.expressions.quantities import FIRST_PASSAGE, TIMED
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import Floats
from sojourn.compiler.regeneration.classification import METHODS, exact_process, in_stages
from sojourn.compiler.regeneration.phase_type import stages_of
from sojourn.compiler.regeneration.process import NotRegenerative, Process, as_process
from sojourn.compiler.statespace.dynamics import NO_CLOCK
from sojourn.runtime.longrun.averages import Averages, long_run
from sojourn.runtime.longrun.first_passage import mean_time
from sojourn.runtime.results.estimate import Estimate

_WORTH_TWO_CORES = range(100_000, 1_500_000)
"""Numbers of states. Beyond, the memory for both solves at once matters more."""


def stop_condition(quantity: Expr) -> Expr | None:
    """The condition after which the process no longer matters to a quantity."""
    inner = quantity.args[1] if quantity.op in TIMED else quantity
    return inner.args[0] if inner.op in ("time_to", *FIRST_PASSAGE) else None


class Exact:
    def __init__(self, model: CompiledModel) -> None:
        self.model = model
        self._processes: dict[Expr | None, Process] = {}

    def process(self, until: Expr | None = None) -> Process:
        if until not in self._processes:
            self._processes[until] = exact_process(self.model, until)
        return self._processes[until]

    @cached_property
    def averages(self) -> Averages:
        return long_run(self.process())

    @property
    def method(self) -> str:
        """The model's class if it regenerates, whatever was asked. Else the widest method used."""
        used = [process.method for process in self._processes.values()]
        if None not in self._processes and (self.model.dynamics.arc_clock != NO_CLOCK).any():
            with suppress(NotRegenerative):
                used.append(as_process(self.model.chain).method)
        return max(used, key=METHODS.index, default="markov")

    @property
    def notes(self) -> tuple[str, ...]:
        return self.averages.notes if "averages" in vars(self) else ()

    def estimates(
        self, quantities: Iterable[Expr], times: Floats | None = None
    ) -> dict[Expr, Estimate]:
        """A quantity whose time is `T` gets an array, with an item for each of `times`.

        Raises `NotRegenerative` before any arithmetic, if no exact method applies.
        """
        processes = {quantity: self.process(stop_condition(quantity)) for quantity in quantities}
        timed: dict[tuple[Process, bool], list[Expr]] = {}
        for quantity, process in processes.items():
            if quantity.op in TIMED:
                timed.setdefault((process, quantity.args[0] == T), []).append(quantity)

        def lasting() -> dict[Expr, Estimate]:
            return {
                q: mean_time(process) if q.op == "time_to" else self.averages.estimate(q)
                for q, process in processes.items()
                if q.op not in TIMED
            }

        if not timed:
            return lasting()
        if self.method == "markov" and self.model.chain.size in _WORTH_TWO_CORES:
            from sojourn.runtime.parallel.background import in_background

            # Two threads must not both be the first to import parts of SciPy.
            import_module("scipy.special")
            finish = in_background(lasting)
            return self._over_time(timed, times) | finish()
        return lasting() | self._over_time(timed, times)

    def _over_time(
        self, timed: dict[tuple[Process, bool], list[Expr]], times: Floats | None
    ) -> dict[Expr, Estimate]:
        from sojourn.runtime.transient import over_time

        found: dict[Expr, Estimate] = {}
        for (process, on_axis), group in timed.items():
            process = self._for_curves(process, stop_condition(group[0]))
            if on_axis:
                assert times is not None
                found.update(zip(group, over_time(process, group, times), strict=True))
                continue
            own = np.array([to_float(quantity.args[0].value) for quantity in group])
            for i, curve in enumerate(over_time(process, group, own)):
                found[group[i]] = Estimate(curve.value[i], curve.error[i], curve.note)
        return found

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

    def probabilities(self) -> dict[str, float]:
        shares = dict.fromkeys(self.model.chain.names(), 0.0)
        chain = self.process().chain
        for name, share in zip(
            chain.names(), self.averages.value[: chain.size].tolist(), strict=True
        ):
            shares[name] += share
        return shares

    def __reduce__(self) -> tuple[Any, ...]:
        return Exact, (self.model,)
