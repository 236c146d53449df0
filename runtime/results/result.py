"""The measures of one model, and how they were obtained."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from sojourn.compiler.binding.overrides import find_name
from sojourn.compiler.host import isolated
from sojourn.compiler.lowering.synonyms import measure_hint
from sojourn.compiler.numerics.arrays import Floats
from sojourn.dsl.diagnostics import SojournError
from sojourn.dsl.wording import listing
from sojourn.runtime.results.notes import Note

_Value = TypeVar("_Value")


class UnknownMeasure(SojournError, KeyError):
    __str__ = SojournError.__str__


def key_for(name: str, known: Mapping[str, Any]) -> str:
    """The key of a result that a name stands for."""
    found = find_name(name, known) or {"mttf": "mtsf", "mtsf": "mttf"}.get(name)
    if found is None or found not in known:
        hint = measure_hint(str(name), known, f"it has {listing(known, most=30)}")
        raise UnknownMeasure(f"the result has no measure '{name}'", hint)
    return found


class ByMeasure(Mapping[str, _Value]):
    """A mapping from the name of a measure to what was found for it."""

    method: str
    _values: Mapping[str, _Value]
    _errors: Mapping[str, _Value]
    _methods: Mapping[str, str] | None = None
    """None in a pickle from before they could differ."""

    def __getitem__(self, name: str) -> _Value:
        return copy(self._values[key_for(name, self._values)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def error(self, name: str) -> _Value:
        """Absolute: an estimate for exact methods, half the 95% interval for simulation."""
        return copy(self._errors[key_for(name, self._errors)])

    @property
    def methods(self) -> dict[str, str]:
        """How each measure was found. `method` is the least exact of these."""
        return dict(self._methods or dict.fromkeys(self, self.method))


class MeasureArrays(ByMeasure[Floats]):
    __eq__ = object.__eq__
    __hash__ = object.__hash__


@isolated
@dataclass(frozen=True, eq=False, repr=False)
class Result(ByMeasure[float]):
    """A mapping from the name of a measure to its value. An undefined value is NaN."""

    model: str
    """Its title."""
    method: str
    states: int | None
    """None where a simulation had no need to count them."""
    parameters: Mapping[str, Any]
    _values: Mapping[str, float]
    _errors: Mapping[str, float]
    _probabilities: Callable[[], dict[str, float]]
    """Must pickle."""
    notes: tuple[Note, ...] = ()
    """What a reader of the numbers should know."""
    seed: int | None = None
    simulation: Mapping[str, Any] = field(default_factory=dict)
    """How long a simulation ran, and why it stopped."""
    _methods: Mapping[str, str] | None = None

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """The long-run share of time in each state."""
        return self._probabilities()

    def __repr__(self) -> str:
        return f"<Result of {self.model!r} ({self.method}): {dict(self._values)}>"

    def _repr_html_(self) -> str:
        from sojourn.render.views.result_view import result_html

        return result_html(self)
