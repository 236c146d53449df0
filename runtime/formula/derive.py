"""The entry point for closed forms."""

from __future__ import annotations

from contextlib import suppress
from numbers import Integral

from sojourn.compiler.expressions.arithmetic import to_float
from sojourn.compiler.expressions.expr import ZERO, Expr, parameters_of, walk
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.progress import task
from sojourn.dsl.diagnostics import SojournError
from sojourn.dsl.wording import listing
from sojourn.runtime.formula.closed_forms import ClosedForms
from sojourn.runtime.formula.derivation import Derivation
from sojourn.runtime.formula.generic_points import explored
from sojourn.runtime.formula.refusals import NoFormula
from sojourn.runtime.formula.request import (
    MOST_TERMS,
    Request,
    activities_left_unknown,
    measures_asked,
    slots_kept,
)
from sojourn.runtime.measure_names import Names


def derive(
    model: CompiledModel,
    measures: Names = None,
    *,
    keep: Names = None,
    general: bool | Names = False,
    laplace: bool = False,
    layered: bool = False,
    max_terms: int | None = None,
) -> ClosedForms:
    """Raises `NoFormula` if a named measure has none, or if no measure has one."""
    if not (max_terms is None or (isinstance(max_terms, Integral) and max_terms > 0)):
        raise SojournError("max_terms must be a whole number, 1 or more")
    request = Request(
        measures_asked(model, measures, laplace),
        slots_kept(model, keep),
        activities_left_unknown(model, general),
        laplace,
        layered,
        int(max_terms or MOST_TERMS),
    )
    model = explored(model)
    forms, refusals = _attempt(model, request, set())
    if refusals and keep is None and (special := _special_slots(model, request)):
        with suppress(NoFormula):
            second = _attempt(model, request, special)
            if len(second[1]) < len(refusals):
                forms, refusals = second
    if refusals and (measures is not None or not forms):
        name, refusal = next(iter(refusals.items()))
        raise NoFormula(refusal.reason, refusal.hint, name)
    return forms


def _special_slots(model: CompiledModel, request: Request) -> set[str]:
    """Those whose present values give a law stages, or make two laws independent."""
    program = model.symbolic
    joints = zip(program.joints, model.program.joints, strict=True)
    roots = [joint.correlation for joint, bound in joints if bound.correlation == ZERO]
    for index, (activity, law) in enumerate(zip(program.activities, model.laws, strict=True)):
        whole = law.name == "gamma" and float(vars(law)["shape"]).is_integer()
        if index not in request.general and (whole or law.constant_rate):
            roots.append(activity.law.arguments.get("shape", ZERO))
    return parameters_of(roots)


def _attempt(
    model: CompiledModel, request: Request, fixed: set[str]
) -> tuple[ClosedForms, dict[str, NoFormula]]:
    derivation = Derivation(model, request, fixed)
    formulas: dict[str, Expr] = {}
    refusals: dict[str, NoFormula] = {}
    remarks: dict[str, list[str]] = {}
    with task("Deriving", len(request.measures)) as advance:
        for done, (name, measure) in enumerate(request.measures.items(), 1):
            try:
                formulas[name], remark = derivation.formula(measure)
            except NoFormula as refusal:
                refusals[name] = refusal
            else:
                remarks.setdefault(remark or "", []).append(name)
            advance(done)
    notes = [*derivation.symbols.notes, *derivation.notes]
    notes += [f"for {listing(names, most=30)}, {say}" for say, names in remarks.items() if say]
    for reason in dict.fromkeys(refusal.reason for refusal in refusals.values()):
        names = [name for name, refusal in refusals.items() if refusal.reason == reason]
        notes.append(
            f"no formula for {listing(names, most=30)}: {reason}; {refusals[names[0]].hint}"
        )
    layers = derivation.layers
    found = ((name, derivation.equations.get(request.measures[name])) for name in formulas)
    equations = {name: system for name, system in found if system}
    sides = [side for system in equations.values() for side in system.values()]
    definitions = derivation.definitions([*formulas.values(), *sides])
    nodes = list(walk([*formulas.values(), *definitions.values()]))
    used = {node.value for node in nodes if node.op == "parameter"}
    used |= {node.value[0] for node in nodes if node.op == "transform"}
    return ClosedForms(
        model.program.title,
        {slot: to_float(model.values[slot]) for slot in derivation.symbols.free if slot in used},
        tuple(dict.fromkeys(notes)),
        {name: refusal.reason for name, refusal in refusals.items()},
        layers.states if layers else {},
        formulas,
        definitions,
        equations,
        tuple(law for law in derivation.unknown.values() if used & {law.transform, law.mean}),
        derivation.notation.signs,
        derivation.s,
    ), refusals
