"""Discrete-event simulation of any model, from its rules.

`machine` turns a model into arrays, and `events` runs them. `long_run`, `mission` and `passage`
each estimate one kind of quantity, and `control` decides how long they go on.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.compiler.expressions.expr import Expr
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import Floats
from sojourn.runtime.results.curve import Curve
from sojourn.runtime.results.result import Result
from sojourn.runtime.simulation.options import read_options
from sojourn.runtime.simulation.state_probabilities import later
from sojourn.runtime.simulation.stopping import estimate

__all__ = ["simulate", "simulate_curve"]


def simulate(model: CompiledModel, measures: Mapping[str, Expr], **given: Any) -> Result:
    """The options are runs, precision, budget, seed, jobs, executor and laws."""
    options, program = read_options(**given), model.program
    outcome = estimate(model, measures, np.zeros(1), options)
    return Result(
        program.title,
        "simulation",
        len(program.states) or None,
        model.parameters,
        {name: float(value[0]) for name, value in outcome.values.items()},
        {name: float(error[0]) for name, error in outcome.errors.items()},
        later(model, options),
        outcome.notes,
        options.seed,
        outcome.account,
    )


def simulate_curve(
    model: CompiledModel, measures: Mapping[str, Expr], times: Floats, total: bool, **given: Any
) -> Curve:
    """In the measures, `T` stands for each of the times."""
    options, times = read_options(**given), np.array(times, dtype=float)
    axis, place = np.unique(times, return_inverse=True)
    outcome = estimate(model, measures, axis, options)
    return Curve(
        model.program.title,
        "simulation",
        model.parameters,
        times,
        total,
        {name: value[place] for name, value in outcome.values.items()},
        {name: error[place] for name, error in outcome.errors.items()},
        outcome.notes,
        options.seed,
        outcome.account,
    )
