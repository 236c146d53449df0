"""Finds the faults that show only in a state, before a model changes language."""

from contextlib import suppress
from dataclasses import replace

from sojourn.compiler.model import CompiledModel
from sojourn.dsl.diagnostics import LimitError

_STATES = 20_000
"""Enough to find most faults at once. A model may well be converted because it is too large."""


def rehearse(model: CompiledModel) -> None:
    limits = replace(model.limits, states=min(model.limits.states, _STATES))
    with suppress(LimitError):
        _ = replace(model, limits=limits).chain
