"""The model at other values of its symbols, and with other laws for its unknown ones.

A present value of 0 or 1 may remove an edge or make a law exponential. A formula must hold for
other values too, so its graph is read at a *generic* point close by.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from random import Random
from typing import Any

from sojourn.compiler.expressions.arithmetic import Number, to_float
from sojourn.compiler.expressions.expr import Binder, constant, parameters_of
from sojourn.compiler.laws.base import LawCall
from sojourn.compiler.laws.phase_laws import Gamma
from sojourn.compiler.model import CompiledModel
from sojourn.dsl.diagnostics import LimitError, ModelError
from sojourn.runtime.formula.refusals import NoFormula
from sojourn.runtime.formula.symbols import Symbols

_MOST_STATES = 2000
"""The algebra works state by state, and the model is explored anew at each point."""


def explored(model: CompiledModel) -> CompiledModel:
    """The model with its states found, which stops early if there are too many."""
    small = model.capped(_MOST_STATES)
    try:
        _ = small.chain
    except LimitError:
        raise NoFormula(
            f"the model has more than {small.limits.states:,} states",
            "make it smaller with --set and keep few symbols with --keep, or use 'sojourn solve'",
        ) from None
    return small


class GenericPoints:
    def __init__(self, model: CompiledModel, symbols: Symbols, unknown: Collection[int]) -> None:
        self._model, self._symbols, self._unknown = model, symbols, unknown
        self._random = Random(0)

    def generic(self) -> tuple[CompiledModel, list[str]]:
        """The generic point, and the slots that could not be moved to it."""
        values = {slot: self._model.values[slot] for slot in self._symbols.free}
        # Probabilities and their complements stay valid when all shrink.
        if found := self._at({slot: self._moved(v, -1e-3) for slot, v in values.items()}):
            return found, []
        found, stuck = self._model, list(values)
        # A second round frees those that had to wait for another, as `low` may for `high`.
        for slot in stuck * 2:
            for step in (-1e-3, 1e-3, -1e-9, 1e-9) if slot in stuck else ():
                trial = values | {slot: self._moved(values[slot], step)}
                if moved := self._at(trial):
                    found, values = moved, trial
                    stuck.remove(slot)
                    break
        return found, stuck

    def around(self, generic: CompiledModel) -> Iterator[CompiledModel]:
        """Valid points, far from the generic one at first and then ever closer."""
        for attempt in range(12):
            reach = 0.7 ** (attempt * attempt / 4 + 1)
            values = {
                slot: self._moved(generic.values[slot], reach * self._random.choice((-1, -1, 1)))
                for slot in self._symbols.free
            }
            if found := self._at(values):
                yield found

    def _moved(self, value: Number, step: float) -> Fraction:
        share = Fraction(f"{step * self._random.uniform(0.2, 1):.6g}")
        return Fraction(value) * (1 + share) if value else -share

    def _at(self, free: Mapping[str, Number]) -> CompiledModel | None:
        definitions, bind = self._symbols.definitions, Binder(free)

        def value(layout: Any) -> Any:
            if isinstance(layout, tuple):
                return tuple(map(value, layout))
            return bind.number(definitions[layout])

        changed = {
            name: value(p.layout)
            for name, p in self._model.symbolic.parameters.items()
            if parameters_of(definitions[slot] for slot in p.slots)
        }
        try:
            return explored(self._with_stand_ins(self._model.with_params(changed)))
        except ModelError:
            return None

    def _with_stand_ins(self, model: CompiledModel) -> CompiledModel:
        """A gamma law of fractional shape has no stages and no end, so nothing special to it."""
        laws, activities = list(model.laws), list(model.symbolic.activities)
        for index in self._unknown:
            mean = laws[index].mean if 0 < laws[index].mean < float("inf") else 1.0
            shape = self._random.uniform(1.1, 1.9)
            rate = to_float(self._moved(shape / mean, 0.3))
            laws[index], span = Gamma(shape, rate), activities[index].span
            arguments = {"shape": constant(shape), "rate": constant(rate)}
            call = LawCall(Gamma, arguments, dict.fromkeys(arguments, span), span)
            activities[index] = replace(activities[index], law=call)
        symbolic = replace(model.symbolic, activities=tuple(activities))
        return replace(model, laws=tuple(laws)).with_program(symbolic)
