"""Rational functions in lowest terms, on flint's polynomials, within a budget of work.

A call into flint cannot be interrupted, so each is paid for by its operands' sizes beforehand.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import Any

from flint import fmpq_mpoly_ctx, fmpz_mpoly_ctx

from sojourn.compiler.expressions.expr import Expr
from sojourn.runtime.formula.refusals import too_large

Polynomial = Any
Terms = dict[tuple[int, ...], int]
"""Coefficients, by the powers of the generators."""

MOST_GENERATORS = 400
"""Each term holds a power of every generator, so more make all arithmetic slow."""
_WORK_PER_TERM = 6000
"""The unit of work is a product of two short terms, some tens of nanoseconds."""
_CALL, _GCD_PER_TERM = 1500, 100
"""In that unit: a call from Python, and a term of a greatest common divisor."""
_LEAST_ROOM = 6000
"""A short formula may still take the work of one with so many terms."""
_SWELL = 20
"""How much longer than a formula the polynomials on the way to it may be."""


class Field:
    """Its generators are parameters, and *atoms* such as exp(-λT) that count as independent."""

    def __init__(self, most_terms: int) -> None:
        self.most_terms = most_terms
        self._room = max(most_terms, _LEAST_ROOM)
        self.generators: list[Expr] = []
        self.exponents: dict[int, Ratio] = {}
        self.radicands: dict[int, Ratio] = {}
        """The operand of each generator that is an exponential, or a square root."""
        self._place: dict[Expr, int] = {}
        self._context = fmpz_mpoly_ctx.get(("x", 4), "lex")
        self.renew()
        self.zero, self.one = self.number(0), self.number(1)

    def renew(self) -> None:
        """A full budget, for a task that does not depend on those before it."""
        self._work = _WORK_PER_TERM * self._room

    def charge(self, work: float) -> None:
        self._work -= int(work) + _CALL + 20 * len(self.generators)
        if self._work < 0:
            raise too_large("the algebra is too large")

    def number(self, value: Fraction | int) -> Ratio:
        return Ratio(self, *map(self._context.constant, value.as_integer_ratio()))

    def generator(self, meaning: Expr) -> Ratio:
        if meaning not in self._place:
            count = len(self.generators)
            if count == MOST_GENERATORS:
                raise too_large(f"it would hold more than {count} symbols")
            if count == self._context.nvars():
                self._context = fmpz_mpoly_ctx.get(("x", count + max(4, count // 4)), "lex")
            self._place[meaning] = count
            self.generators.append(meaning)
        return self.whole(self._context.gen(self._place[meaning]))

    def places(self, meanings: Iterable[Expr]) -> set[int]:
        return {self._place[meaning] for meaning in meanings if meaning in self._place}

    def whole(self, polynomial: Polynomial) -> Ratio:
        return Ratio(self, polynomial, self._context.constant(1))

    def fit(self, polynomial: Polynomial) -> Polynomial:
        if polynomial.context() is self._context:
            return polynomial
        self.charge(len(self.generators) * (len(self.generators) + len(polynomial)))
        return polynomial.project_to_context(self._context)

    def sum(self, terms: Iterable[Ratio]) -> Ratio:
        return sum(terms, self.zero)

    def times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if a.is_one() or b.is_one():
            return b if a.is_one() else a
        self.charge(len(a) * len(b) * self._weight(a, b))
        product = a * b
        if len(product) > _SWELL * self._room:
            raise too_large("the algebra is too large")
        return product

    def over(self, a: Polynomial, divisor: Polynomial) -> Polynomial:
        if divisor.is_one():
            return a
        self.charge(len(a) * self._weight(a, divisor))
        quotient = a / divisor
        self.charge(len(quotient) * len(divisor) * self._weight(quotient, divisor))
        return quotient

    def gcd(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if a.is_one() or b.is_one():
            return a if a.is_one() else b
        work = (len(a) + len(b)) * self._weight(a, b)
        if min(len(a), len(b)) > 1:
            # In several variables it interpolates, as if the polynomials were dense.
            *_, second, first = sorted(map(int, map(max, a.degrees(), b.degrees())))
            work *= _GCD_PER_TERM + first
            work += first * second**2 * (1 + max(_bits(a), _bits(b)) / 64) / 2
        self.charge(work)
        return a.gcd(b)

    def _weight(self, a: Polynomial, b: Polynomial) -> float:
        """Long coefficients and long exponent vectors cost more."""
        words = 1 + _bits(a) / 128, 1 + _bits(b) / 128
        return float(max(words) * min(words) ** 0.5 + len(self.generators) // 24)


def terms_of(polynomial: Polynomial) -> Terms:
    return {tuple(map(int, powers)): int(c) for powers, c in polynomial.terms()}


def gathered(
    polynomial: Polynomial, terms: Terms, places: Collection[int]
) -> dict[tuple[int, ...], Polynomial]:
    """The coefficient of each product of the generators at these places."""
    groups: dict[tuple[int, ...], Terms] = {}
    for powers, c in terms.items():
        key, rest = [0] * len(powers), list(powers)
        for i in places:
            key[i], rest[i] = powers[i], 0
        groups.setdefault(tuple(key), {})[tuple(rest)] = c
    return {key: polynomial.context().from_dict(group) for key, group in groups.items()}


def _bits(polynomial: Polynomial) -> int:
    count = len(polynomial)
    samples = (0, count // 2, count - 1) if count else ()
    return max((polynomial.coefficient(i).bit_length() for i in samples), default=0)


class Ratio:
    """Numerator and denominator share no factor, and the denominator leads with a plus."""

    __slots__ = ("_denominator", "_numerator", "field")

    def __init__(self, field: Field, numerator: Polynomial, denominator: Polynomial) -> None:
        self.field, self._numerator, self._denominator = field, numerator, denominator

    @property
    def parts(self) -> tuple[Polynomial, Polynomial]:
        """In the present ring, which may have grown since they were made."""
        fit = self.field.fit
        self._numerator, self._denominator = fit(self._numerator), fit(self._denominator)
        return self._numerator, self._denominator

    @property
    def constant(self) -> Fraction | None:
        a, b = self._numerator, self._denominator
        if not (a.is_constant() and b.is_constant()):
            return None
        return Fraction(int(a.coefficient(0)) if len(a) else 0, int(b.coefficient(0)))

    def __bool__(self) -> bool:
        return not self._numerator.is_zero()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and self.parts == other.parts

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self._numerator, self._denominator)

    def __add__(self, other: Ratio) -> Ratio:
        if not (self and other):
            return self or other
        field, (a, b), (c, d) = self.field, self.parts, other.parts
        field.charge(len(a) + len(c))
        shared = b if b == d else field.gcd(b, d)
        b, d = field.over(b, shared), field.over(d, shared)
        top = field.times(a, d) + field.times(c, b)
        if top.is_zero():
            return field.zero
        common = field.gcd(top, shared)
        bottom = field.times(field.times(b, d), field.over(shared, common))
        return Ratio(field, field.over(top, common), bottom)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio | int) -> Ratio:
        field = self.field
        other = field.number(other) if isinstance(other, int) else other
        if not (self and other):
            return field.zero
        (a, b), (c, d) = self.parts, other.parts
        field.charge(0)
        first, second = field.gcd(a, d), field.gcd(c, b)
        top = field.times(field.over(a, first), field.over(c, second))
        return Ratio(field, top, field.times(field.over(b, second), field.over(d, first)))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other**-1

    def __pow__(self, exponent: int) -> Ratio:
        a, b = self.parts
        if exponent < 0:
            if not self:
                raise ZeroDivisionError
            a, b = (b, a) if a.leading_coefficient() > 0 else (-b, -a)
        top, bottom = self.field.one.parts
        for _ in range(abs(exponent)):
            top, bottom = self.field.times(top, a), self.field.times(bottom, b)
        return Ratio(self.field, top, bottom)


def factored(polynomial: Any) -> tuple[int, list[tuple[Any, int]]]:
    """The content, and each irreducible factor with its exponent.

    It goes by way of the rationals: python-flint 0.9 overflows as it sorts integer factors whose
    coefficients pass 2^31.
    """
    whole = polynomial.context()
    rational = fmpq_mpoly_ctx.get(whole.names(), whole.ordering())
    content, factors = rational.from_dict(polynomial.to_dict()).factor()
    return int(content), [
        (whole.from_dict({term: int(c) for term, c in factor.to_dict().items()}), int(exponent))
        for factor, exponent in factors
    ]
