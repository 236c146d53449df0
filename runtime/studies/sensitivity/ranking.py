"""How much each parameter moves each measure."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sojourn.compiler.expressions.derivatives import derivative
from sojourn.compiler.expressions.expr import PARAMETER, STATE, Expr, parameter, substitute, walk
from sojourn.compiler.expressions.quantities import complement, quantities_of
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import EPSILON
from sojourn.compiler.program import Program
from sojourn.compiler.progress import task
from sojourn.dsl.diagnostics import SojournError
from sojourn.dsl.wording import listing
from sojourn.runtime.batch.parameter_values import Varying
from sojourn.runtime.measure_names import Names, timeless_measures
from sojourn.runtime.parallel.executors import in_order
from sojourn.runtime.results.estimate import Estimate, combine
from sojourn.runtime.results.studies import Influence, Ranking, Sensitivity
from sojourn.runtime.solver import solve
from sojourn.runtime.studies.factors import (
    Factor,
    descriptions,
    factors_of,
    is_whole,
    number_of,
    system_of,
)
from sojourn.runtime.studies.point_solver import Answers, PointSolver
from sojourn.runtime.studies.request import StudyRequest, named
from sojourn.runtime.studies.sensitivity.paired_runs import STEP, simulated_slopes
from sojourn.runtime.studies.sensitivity.richardson import GOOD, Slopes, slopes, steep_slopes


class _Found(NamedTuple):
    slopes: dict[str, tuple[float, float]]
    """By measure: the derivative and its error."""
    notes: list[str]


def sensitivity(
    model: CompiledModel,
    measures: Names,
    parameters: str | Iterable[str] | None,
    options: Mapping[str, Any],
    executor: Executor | None,
) -> Sensitivity:
    names = tuple(timeless_measures(model.program, measures))
    factors, notes = _factors(model, parameters)
    base = solve(model, names, **options)
    simulated = tuple(name for name in names if base.methods[name] == "simulation")
    computed = tuple(name for name in names if name not in simulated)
    work = partial(_slopes, model, computed, simulated, options)
    if simulated:
        whose = f"for {listing(simulated)}, " * bool(computed)
        notes.append(
            f"{whose}these are slopes between {STEP:.0%} below and above each parameter's value"
        )
    rankings: dict[str, dict[str, Influence]] = {name: {} for name in names}
    values = {factor.typed: number_of(model, factor) for factor in factors}
    with (
        task("differentiating", len(factors)) as advance,
        closing(in_order(work, factors, executor)) as outcomes,
    ):
        for done, (factor, found) in enumerate(zip(factors, outcomes, strict=True), 1):
            notes += found.notes
            for name in names:
                slope = found.slopes.get(name, (math.nan, math.nan))
                influence = _influence(*slope, values[factor.typed], base[name], base.error(name))
                rankings[name][factor.typed] = influence
            advance(done)
    if unbounded := [name for name in names if not math.isfinite(base[name])]:
        notes.append(f"what has no finite value has no derivative: {listing(unbounded)}")
    return Sensitivity(
        model=model.program.title,
        method=base.method,
        notes=(*base.notes, *notes),
        seed=base.seed,
        descriptions=descriptions(factors),
        _methods=base.methods,
        parameters=values,
        _rankings={name: Ranking(sorted(r.items(), key=_rank)) for name, r in rankings.items()},
    )


def _factors(
    model: CompiledModel, names: str | Iterable[str] | None
) -> tuple[list[Factor], list[str]]:
    """A list parameter stands for each of its items."""
    factors = []
    for name in model.parameters if names is None else [names] if isinstance(names, str) else names:
        (factor,) = factors_of(model, [name])
        items = model.symbolic.parameters[factor.name].slots
        if factor.slot in items:
            factors.append(factor)
        else:
            factors += [Factor(slot, factor.name, slot, None) for slot in items]
    counts = [factor.typed for factor in factors if is_whole(model, factor)]
    notes = [f"whole numbers have no derivative, so sweep over {listing(counts)}"] * bool(counts)
    if len(counts) == len(factors):
        hint = notes[0] if notes else "declare the numbers of interest with 'param'"
        raise SojournError("there is no parameter to differentiate by", hint)
    return [factor for factor in factors if factor.typed not in counts], notes


def _influence(slope: float, error: float, x: float, value: float, doubt: float) -> Influence:
    if not (math.isfinite(value) and value):
        return Influence(slope, math.nan, error, math.nan)
    elasticity = slope * x / value + 0.0
    return Influence(
        slope + 0.0, elasticity, error, (abs(x) * error + abs(elasticity) * doubt) / abs(value)
    )


def _rank(item: tuple[str, Influence]) -> tuple[float, ...]:
    sizes = (item[1].elasticity, item[1].derivative)
    return tuple(0.0 if math.isnan(size) else -float(f"{abs(size):.9g}") for size in sizes)


def _with_parts(names: tuple[str, ...], program: Program) -> dict[str, Expr]:
    """The measures, then each of their quantities and its complement."""
    wanted = named(names, program)
    for i, quantity in enumerate(quantities_of(wanted.values())):
        pair = complement(quantity)
        wanted |= {f"part {i}": quantity, f"complement {i}": pair[1] if pair else quantity}
    return wanted


def _slopes(
    model: CompiledModel,
    computed: tuple[str, ...],
    simulated: tuple[str, ...],
    options: Mapping[str, Any],
    factor: Factor,
) -> _Found:
    first = _exactly(model, computed, factor) if computed else _Found({}, [])
    second = _by_simulation(model, simulated, options, factor) if simulated else _Found({}, [])
    return _Found(first.slopes | second.slopes, first.notes + second.notes)


def _exactly(model: CompiledModel, names: tuple[str, ...], factor: Factor) -> _Found:
    request = StudyRequest(model, (factor,), partial(_with_parts, names), {"method": "exact"})
    solver, x = PointSolver(request), number_of(model, factor)
    base = solver.at([x])
    found = slopes(solver, x, base)
    if found.beside is None:
        return _Found({}, [f"'{factor.typed}' cannot move from {x:g}: {found.failure}"])
    rows = {name: (found.value[i], found.error[i]) for i, name in enumerate(names)}
    finite = [name for i, name in enumerate(names) if np.isfinite(base.values[i, 0])]
    smooth = [name for name in finite if not math.isnan(rows[name][0])]
    chained = _by_chain_rule(model, names, factor, base, found)
    for name in smooth:
        rows[name] = _better(rows[name], chained[name])
    if rough := tuple(name for name in smooth if rows[name][1] > GOOD * abs(rows[name][0])):
        for name, row in _precisely(request, rough, found.beside).items():
            rows[name] = _better(rows[name], row[:2])
    # With a slope on either side it has a kink. Otherwise the steps may all have been too long.
    unsettled = [
        name
        for name, left, right in zip(names, found.left, found.right, strict=False)
        if name in finite and name not in smooth and math.isnan(left + right)
    ]
    if unsettled:
        steep = _steep(solver, base, names, unsettled, found)
        rows, smooth = rows | steep, [*smooth, *steep]
    notes = [
        _no_derivative(name, factor, found.left[i], found.right[i])
        for i, name in enumerate(names)
        if name in finite and name not in smooth
    ]
    # What is far below its error is rounding noise around 0.
    shown = {
        name: (float(d) if abs(d) > e / 100 else 0.0, float(e)) for name, (d, e) in rows.items()
    }
    return _Found({name: shown[name] for name in smooth}, notes)


def _precisely(
    request: StudyRequest, names: Sequence[str], beside: float, digits: int = 70
) -> dict[str, Any]:
    from sojourn.runtime.studies.sensitivity.extended_precision import precise_slopes

    model, slot = request.bound([beside]), request.factors[0].slot
    measures = named(tuple(names), model.symbolic)
    return precise_slopes(model, measures, slot, request.model.values[slot], digits)


def _steep(
    solver: PointSolver, base: Answers, names: Sequence[str], wanted: Sequence[str], found: Slopes
) -> dict[str, tuple[float, float]]:
    """The slopes that exist after all, but only show at steps that a float cannot take."""
    model, slot = solver.request.model, solver.request.factors[0].slot
    rows = {}
    assert found.beside is not None
    for digits in (70, 330) if found.at_edge else ():
        if not (left := [name for name in wanted if name not in rows]):
            break
        for name, row in _precisely(solver.request, left, found.beside, digits).items():
            value, doubt = base.values[names.index(name), 0], base.errors[names.index(name), 0]
            is_continuous = abs(row.limit - value) <= 4 * (doubt + EPSILON * abs(value))
            if is_continuous and row.error <= GOOD * abs(row.slope) < math.inf:
                rows[name] = row[:2]
    x = Fraction(model.values[slot])
    # A sum with a variable in it is done in floats, which would lose the step there alone.
    parts = walk(map(Varying(model, {slot}), system_of(model)))
    if not (x and any(part.op == "+" and part.reads == PARAMETER | STATE for part in parts)):
        left_rows = [names.index(name) for name in wanted if name not in rows]
        steep = steep_slopes(solver, x, base, np.isin(range(solver.measures), left_rows))
        rows |= {
            names[i]: (steep[0][i], steep[1][i]) for i in left_rows if not np.isnan(steep[0][i])
        }
    return rows


def _better(old: tuple[float, float], new: tuple[float, float]) -> tuple[float, float]:
    """A sharper value must lie within the errors of the older one, unless that saw only noise."""
    agrees = abs(new[0] - old[0]) <= 4 * (old[1] + new[1])
    sees_more = abs(old[0]) <= old[1] and new[1] < 1e-3 * abs(new[0])
    return new if sees_more or (agrees and new[1] < old[1]) else old


def _no_derivative(name: str, factor: Factor, left: float, right: float) -> str:
    why = "it jumps there, or its slope is infinite"
    if not math.isnan(left + right):
        why = f"its slope is {left:.6g} below, and {right:.6g} above"
    return f"{name} has no derivative by '{factor.typed}': {why}"


def _by_chain_rule(
    model: CompiledModel, names: Sequence[str], factor: Factor, base: Answers, found: Slopes
) -> dict[str, tuple[float, float]]:
    """From the slopes of the quantities. One that is near its whole yields to its complement."""
    varying, own = Varying(model, {factor.slot}), parameter(factor.slot)
    measures = named(tuple(names), model.symbolic)
    moves_system = any(varying(part).reads & PARAMETER for part in system_of(model))
    known, parts, forms = {own: Estimate(number_of(model, factor))}, {own: (1.0, 0.0)}, {}
    for i, quantity in enumerate(quantities_of(measures.values())):
        row, leaf = len(names) + 2 * i, varying(quantity)
        if (pair := complement(quantity)) and base.values[row + 1, 0] < base.values[row, 0]:
            row, leaf = row + 1, varying(pair[1])
            forms[varying(quantity)] = varying(pair[0]) - leaf
        known[leaf] = Estimate(base.values[row, 0], base.errors[row, 0])
        moves = moves_system or leaf.reads & PARAMETER
        parts[leaf] = (found.value[row], found.error[row]) if moves else (0.0, 0.0)
    rows = {}
    for name, measure in measures.items():
        form, value, error = substitute(varying(measure), forms), 0.0, 0.0
        for leaf, (slope, doubt) in parts.items():
            weight, spread = map(float, combine(derivative(form, leaf), known))
            if (weight or spread) and (slope or doubt):
                value += weight * float(slope)
                spread += len(parts) * EPSILON * abs(weight)
                error += abs(weight) * float(doubt) + spread * float(abs(slope) + doubt)
        rows[name] = value, error
    return rows


def _by_simulation(
    model: CompiledModel, names: tuple[str, ...], options: Mapping[str, Any], factor: Factor
) -> _Found:
    try:
        value, error = simulated_slopes(
            StudyRequest(model, (factor,), partial(named, names), options)
        )
    except SojournError as refusal:
        return _Found({}, [f"there is no slope by '{factor.typed}': {refusal._in_one_line()}"])
    return _Found(
        dict(zip(names, zip(value.tolist(), error.tolist(), strict=True), strict=True)), []
    )
