"""One entry point for measures against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn.compiler.expressions import quantities
from sojourn.compiler.expressions.expr import Expr, T
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import Floats
from sojourn.dsl.diagnostics import SojournError
from sojourn.runtime.exact import Exact
from sojourn.runtime.measure_names import Names, named_measures
from sojourn.runtime.results.curve import Curve
from sojourn.runtime.results.estimate import Estimate, combine
from sojourn.runtime.solver import by_method, exact_notes


def curve(
    model: CompiledModel,
    times: ArrayLike,
    measures: Names = None,
    *,
    total: bool = False,
    method: str = "auto",
    **simulation: Any,
) -> Curve:
    axis = _checked_times(times, model.limits.points)
    names = ("reliability", "availability") if measures is None else measures
    timed = {
        name: _timed(name, measure, total)
        for name, measure in named_measures(model.program, names).items()
    }

    def simulated() -> Curve:
        from sojourn.runtime.simulation import simulate_curve

        return simulate_curve(model, timed, axis, total, **simulation)

    return by_method(method, simulation, lambda: _exactly(model, timed, axis, total), simulated)


def _checked_times(times: Any, most: int) -> Floats:
    hint = "give finite numbers, 0 or more, such as [0, 10, 100]"
    if hasattr(times, "__len__") and getattr(times, "shape", None) != () and len(times) > most:
        raise SojournError(
            f"{len(times):,} times are more than the limit of {most:,}", "ask for fewer"
        )
    try:
        axis = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise SojournError("the times are not a list of numbers", hint) from None
    if axis.ndim > 1 or not len(axis):
        raise SojournError("the times must be a flat list of one or more numbers", hint)
    if not (sound := (axis >= 0) & (axis < np.inf)).all():
        raise SojournError(f"{axis[sound.argmin()]} is no time", hint)
    axis.flags.writeable = False
    return axis


def _timed(name: str, measure: Expr, total: bool) -> Expr:
    try:
        return (quantities.total if total else quantities.at)(T, measure)
    except quantities.NotTimed as reason:
        raise SojournError(
            f"'{name}' has no {'total' if total else 'curve'}: {reason}",
            "choose a measure"
            " made of fractions, averages and frequencies, or get this one from 'sojourn solve'",
        ) from None


def _exactly(
    model: CompiledModel, measures: Mapping[str, Expr], times: Floats, total: bool
) -> Curve:
    exact = Exact(model)
    known = exact.estimates(quantities.with_complements(measures.values()), times)
    known[T] = Estimate(times)
    values, errors = {}, {}
    for name, measure in measures.items():
        values[name], errors[name] = (
            part + np.zeros(len(times)) for part in combine(measure, known)
        )
    notes = exact_notes(exact, measures, known, errors)
    return Curve(
        model.program.title, exact.method, model.parameters, times, total, values, errors, notes
    )
