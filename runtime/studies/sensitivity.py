"""How much each parameter moves each measure."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sojourn.compiler.arithmetic import EPSILON
from sojourn.compiler.calculus import derivative
from sojourn.compiler.expression import PARAMETER, STATE, Expr, parameter, substitute, walk
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.program import Program
from sojourn.compiler.progress import task
from sojourn.compiler.quantities import complement, quantities_of
from sojourn.dsl.diagnostics import SojournError, listing
from sojourn.runtime.estimate import Estimate, combine
from sojourn.runtime.parallel import in_order
from sojourn.runtime.selection import Names, timeless_measures
from sojourn.runtime.solver import solve
from sojourn.runtime.studies.batch.values import Varying
from sojourn.runtime.studies.differences import Slopes, slopes, steep_slopes
from sojourn.runtime.studies.knobs import (
    Knob,
    descriptions,
    is_whole,
    knobs_of,
    number_of,
    system_of,
)
from sojourn.runtime.studies.outcomes import Influence, Ranking, Sensitivity
from sojourn.runtime.studies.points import Answers, PointSolver
from sojourn.runtime.studies.precise import Precise, precise_slopes
from sojourn.runtime.studies.question import Question, named
from sojourn.runtime.studies.replication import STEP, simulated_slopes

_GOOD = 1e-9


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
    knobs, notes = _knobs(model, parameters)
    base = solve(model, names, **options)
    if base.seed is None:
        work = partial(_exactly, model, names)
    else:
        work = partial(_by_simulation, model, names, options)
        notes.append(f"these are slopes between {STEP:.0%} below and above each parameter's value")
    rankings: dict[str, dict[str, Influence]] = {name: {} for name in names}
    values = {knob.typed: number_of(model, knob) for knob in knobs}
    with (
        task("differentiating", len(knobs)) as advance,
        closing(in_order(work, knobs, executor)) as outcomes,
    ):
        for done, (knob, found) in enumerate(zip(knobs, outcomes, strict=True), 1):
            notes += found.notes
            for name in names:
                slope = found.slopes.get(name, (math.nan, math.nan))
                influence = _influence(*slope, values[knob.typed], base[name], base.error(name))
                rankings[name][knob.typed] = influence
            advance(done)
    if unbounded := [name for name in names if not math.isfinite(base[name])]:
        notes.append(f"what has no finite value has no derivative: {listing(unbounded)}")
    return Sensitivity(
        model=model.program.title,
        method=base.method,
        notes=(*base.notes, *notes),
        seed=base.seed,
        descriptions=descriptions(knobs),
        parameters=values,
        _rankings={name: Ranking(sorted(r.items(), key=_rank)) for name, r in rankings.items()},
    )


def _knobs(model: CompiledModel, names: str | Iterable[str] | None) -> tuple[list[Knob], list[str]]:
    """A list parameter stands for each of its items."""
    knobs = []
    for name in model.parameters if names is None else [names] if isinstance(names, str) else names:
        (knob,) = knobs_of(model, [name])
        items = model.symbolic.parameters[knob.name].slots
        if knob.slot in items:
            knobs.append(knob)
        else:
            knobs += [Knob(slot, knob.name, slot, None) for slot in items]
    counts = [knob.typed for knob in knobs if is_whole(model, knob)]
    notes = [f"whole numbers have no derivative, so sweep over {listing(counts)}"] * bool(counts)
    if len(counts) == len(knobs):
        hint = notes[0] if notes else "declare the numbers of interest with 'param'"
        raise SojournError(f"there is no parameter to differentiate by\n  hint: {hint}")
    return [knob for knob in knobs if knob.typed not in counts], notes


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


def _exactly(model: CompiledModel, names: tuple[str, ...], knob: Knob) -> _Found:
    question = Question(model, (knob,), partial(_with_parts, names), {"method": "exact"})
    solver, x = PointSolver(question), number_of(model, knob)
    base = solver.at([x])
    found = slopes(solver, x, base)
    if found.beside is None:
        return _Found({}, [f"'{knob.typed}' cannot move from {x:g}: {found.failure}"])
    rows = {name: (found.value[i], found.error[i]) for i, name in enumerate(names)}
    finite = [name for i, name in enumerate(names) if np.isfinite(base.values[i, 0])]
    smooth = [name for name in finite if not math.isnan(rows[name][0])]
    chained = _by_chain_rule(model, names, knob, base, found)
    for name in smooth:
        rows[name] = _better(rows[name], chained[name])
    if rough := tuple(name for name in smooth if rows[name][1] > _GOOD * abs(rows[name][0])):
        for name, row in _precisely(question, rough, found.beside).items():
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
        _no_derivative(name, knob, found.left[i], found.right[i])
        for i, name in enumerate(names)
        if name in finite and name not in smooth
    ]
    # What is far below its error is rounding noise around 0.
    shown = {
        name: (float(d) if abs(d) > e / 100 else 0.0, float(e)) for name, (d, e) in rows.items()
    }
    return _Found({name: shown[name] for name in smooth}, notes)


def _precisely(
    question: Question, names: Sequence[str], beside: float, digits: int = 70
) -> dict[str, Precise]:
    model, slot = question.bound([beside]), question.knobs[0].slot
    measures = named(tuple(names), model.symbolic)
    return precise_slopes(model, measures, slot, question.model.values[slot], digits)


def _steep(
    solver: PointSolver, base: Answers, names: Sequence[str], wanted: Sequence[str], found: Slopes
) -> dict[str, tuple[float, float]]:
    """The slopes that exist after all, but only show at steps that a float cannot take."""
    model, slot = solver.question.model, solver.question.knobs[0].slot
    rows = {}
    assert found.beside is not None
    for digits in (70, 330) if found.at_edge else ():
        if not (left := [name for name in wanted if name not in rows]):
            break
        for name, row in _precisely(solver.question, left, found.beside, digits).items():
            value, doubt = base.values[names.index(name), 0], base.errors[names.index(name), 0]
            is_continuous = abs(row.limit - value) <= 4 * (doubt + EPSILON * abs(value))
            if is_continuous and row.error <= _GOOD * abs(row.slope) < math.inf:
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


def _no_derivative(name: str, knob: Knob, left: float, right: float) -> str:
    why = "it jumps there, or its slope is infinite"
    if not math.isnan(left + right):
        why = f"its slope is {left:.6g} below, and {right:.6g} above"
    return f"{name} has no derivative by '{knob.typed}': {why}"


def _by_chain_rule(
    model: CompiledModel, names: Sequence[str], knob: Knob, base: Answers, found: Slopes
) -> dict[str, tuple[float, float]]:
    """From the slopes of the quantities. One that is near its whole yields to its complement."""
    varying, own = Varying(model, {knob.slot}), parameter(knob.slot)
    measures = named(tuple(names), model.symbolic)
    moves_system = any(varying(part).reads & PARAMETER for part in system_of(model))
    known, parts, forms = {own: Estimate(number_of(model, knob))}, {own: (1.0, 0.0)}, {}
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
    model: CompiledModel, names: tuple[str, ...], options: Mapping[str, Any], knob: Knob
) -> _Found:
    try:
        value, error = simulated_slopes(Question(model, (knob,), partial(named, names), options))
    except SojournError as refusal:
        return _Found({}, [f"there is no slope by '{knob.typed}': {refusal}"])
    return _Found(
        dict(zip(names, zip(value.tolist(), error.tolist(), strict=True), strict=True)), []
    )
