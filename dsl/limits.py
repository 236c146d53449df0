"""Bounds on the work that one input may ask for, and the errors for passing them."""

from dataclasses import dataclass
from numbers import Real

from sojourn.dsl.diagnostics import LimitError, SojournError, past_limit
from sojourn.dsl.source import Source, Span


@dataclass(frozen=True)
class Limits:
    """Past any of these a model is refused at once, before it can exhaust time or memory."""

    file_bytes: int = 16 * 2**20
    nesting: int = 200
    terms: int = 10**6
    """Rules, and terms of expressions, after loops and families are unrolled."""
    states: int = 10**7
    points: int = 10**7
    """Points of one sweep or curve."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, Real) and not value < 1 and value <= 1e15):
                raise SojournError(f"the limit '{name}' must be a number from 1 to 1e15")
            object.__setattr__(self, name, int(float(value)))


DEFAULT_LIMITS = Limits()


def too_large(name: str, limits: Limits) -> LimitError:
    size = limits.file_bytes
    shown = f"{size // 2**20} MB" if size % 2**20 == 0 else f"{size:,} bytes"
    return past_limit(
        Span(Source(name, ""), 0, 0),
        f"the file is larger than the limit of {shown}",
        "generate the states from rules, or raise Limits(file_bytes=...) from Python",
    )


def too_deep(span: Span, limits: Limits) -> LimitError:
    return past_limit(
        span,
        f"this is nested more deeply than the limit of {limits.nesting}",
        "name inner parts with 'let', or raise Limits(nesting=...) from Python",
    )


def too_many_terms(span: Span, limits: Limits) -> LimitError:
    return past_limit(
        span,
        f"the model has more rules or terms than the limit of {limits.terms:,}",
        "make it smaller, or raise Limits(terms=...) from Python",
        "too many terms",
    )
