"""Ranges as they are typed: `1,2,5`, `A..B:N`, `A..B:N:log` and `LOW..HIGH`."""

import re
from typing import Any

import click
import numpy as np

from sojourn.compiler import compile_model
from sojourn.compiler.expressions.arithmetic import from_float
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import ModelError
from sojourn.dsl.limits import DEFAULT_LIMITS
from sojourn.dsl.parsing.parser import parse_expression

_DOTS = re.compile(r"\.\.\.?(?!\d)|\.\.|[…‥]")
_FORMS = "write a list 1,2,5, or A..B:N for N even steps, or A..B:N:log"


def value_of(text: str, option: str) -> Any:
    """The number or list that an expression stands for. It can name no parameter."""
    try:
        value = syntax.Param(syntax.Name("value"), parse_expression(text, option))
        state = syntax.State((syntax.Name("the state"),), (syntax.Name("up"),))
        return compile_model(syntax.File((value, state))).parameters["value"]
    except ModelError as error:
        found = next(d for d in error.diagnostics if d.severity == "error")
        hint = "" if found.kind == "unknown name" else f"; {found.hint}"
        raise click.BadParameter(f"in {text!r}, {found.message}{hint}", param_hint=option) from None


def number(text: str, option: str) -> float:
    value: float = value_of(text, option)
    if isinstance(value, list):
        raise click.BadParameter(f"{text!r} is a list; give one number", param_hint=option)
    return value


def interval(text: str, option: str) -> tuple[float, float]:
    """`LOW..HIGH`."""
    ends = _DOTS.split(text)
    if len(ends) != 2 or ":" in text:
        raise click.BadParameter(f"write LOW..HIGH, not {text!r}", param_hint=option)
    return number(ends[0], option), number(ends[1], option)


def points(text: str, option: str, most: int = DEFAULT_LIMITS.points) -> list[Any]:
    """The values of a range. The items of a list may be lists themselves."""
    ends, *rest = text.split(":")
    if not _DOTS.search(text) and text.strip() and not rest:
        return list(value_of(f"[{text}]", option))
    if not rest or [word.strip().lower() for word in rest[1:]] not in ([], ["log"]):
        raise click.BadParameter(f"{_FORMS}, not {text!r}", param_hint=option)
    (first, last), count = interval(ends, option), number(rest[0], option)
    if count > most:
        message = f"{count:,.0f} points are more than the limit of {most:,}"
        raise click.BadParameter(message, param_hint=option)
    if count != int(count) or count < 1 + (first != last):
        message = f"the number of points in {text!r} must be whole, and 2 or more"
        raise click.BadParameter(message, param_hint=option)
    if rest[1:] and not (first > 0 and last > 0):
        raise click.BadParameter("both ends of a log range must be above 0", param_hint=option)
    return _spaced(first, last, int(count), bool(rest[1:]))


def _spaced(first: float, last: float, count: int, log: bool) -> list[Any]:
    """0.1..0.5:5 holds 0.3, and not 0.30000000000000004."""
    if count > 200_000 or count == 1:
        return list((np.geomspace if log else np.linspace)(first, last, count).tolist())
    if log:
        inner = [float(f"{x:.14g}") for x in np.geomspace(float(first), float(last), count)[1:-1]]
    else:
        low, high = from_float(float(first)), from_float(float(last))
        inner = [float(low + (high - low) * i / (count - 1)) for i in range(1, count - 1)]
    return [first, *(int(x) if x.is_integer() and abs(x) < 2**53 else x for x in inner), last]
