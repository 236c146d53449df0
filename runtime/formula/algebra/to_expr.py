"""Writes a rational function as an expression to read: factored, and with like terms gathered."""

from collections.abc import Callable, Collection, Sequence
from functools import cache

from sojourn.compiler.expressions.expr import ONE, Expr, constant
from sojourn.runtime.formula.algebra.rational_functions import (
    Field,
    Polynomial,
    Ratio,
    Terms,
    factored,
    gathered,
    terms_of,
)
from sojourn.runtime.formula.refusals import too_large
from sojourn.runtime.results.notes import Note

_MOST_BITS = 12_000
"""Python reads and writes no integer of more than 4300 digits."""
_FACTORED_TERMS, _FACTORED_DEGREE, _FACTORED_BITS = 4000, 60, 1000
"""Factoring cannot be interrupted, so it is not begun on anything larger."""
_FEW_TERMS, _FREE_LEVELS = 6, 2
"""A longer sum is also gathered by its commonest symbol, to so many levels."""


def shaped(
    value: Ratio,
    outer: Sequence[Collection[Expr]] = (),
    evaluate: Callable[[Expr], float] | None = None,
) -> Expr:
    """`outer` are sets of symbols to gather by, such as the prices in a profit; then come atoms.

    With `evaluate`, each factor is turned so that it is positive at that point.
    """
    value = _without_squared_roots(value)
    field, parts = value.field, value.parts
    terms = sum(map(len, parts))
    if terms > field.most_terms:
        reason = f"it has {terms:,} terms, and the limit is {field.most_terms:,}"
        raise too_large(Note(reason, "long"))
    if max(c.bit_length() for part in parts for c in part.coeffs()) > _MOST_BITS:
        raise too_large("its coefficients have thousands of digits")
    if (number := value.constant) is not None:
        return constant(number)
    writer = _Writer(field, outer, evaluate)
    below, bottom, _ = writer.factors(parts[1])
    above, top, _ = writer.factors(parts[0] if below > 0 else -parts[0], plus=True)
    whole = _product(abs(above), top)
    if bottom or abs(below) != 1:
        whole = Expr("/", (whole, _product(abs(below), bottom)))
    return whole if above > 0 else Expr("neg", (whole,))


def exponential(exponent: Ratio) -> Expr:
    if exponent.constant is None and all(c < 0 for c in exponent.parts[0].coeffs()):
        return Expr("exp", (Expr("neg", (shaped(-exponent),)),))
    return Expr("exp", (shaped(exponent),))


def _without_squared_roots(value: Ratio) -> Ratio:
    field = value.field
    for place, radicand in reversed(field.radicands.items()):
        if max(part.degrees()[place] for part in value.parts) > 1:
            root = field.generator(field.generators[place])
            top, bottom = (
                field.sum(
                    field.whole(part)
                    * radicand ** (powers[place] // 2)
                    * root ** (powers[place] % 2)
                    for powers, part in gathered(whole, terms_of(whole), [place]).items()
                )
                for whole in value.parts
            )
            value = top / bottom
    return value


def _product(number: int, factors: Sequence[Expr]) -> Expr:
    factors = [constant(number), *factors] if number != 1 else factors
    return Expr("*", tuple(factors)) if len(factors) > 1 else factors[0] if factors else ONE


def _sum(terms: Sequence[tuple[int, Sequence[Expr]]]) -> Expr:
    """What is added comes first. A bracket that nothing multiplies is opened."""
    signed: dict[bool, list[Expr]] = {True: [], False: []}
    for number, factors in terms:
        term = _product(abs(number), factors)
        for part in term.args if term.op == "+" else [term]:
            negated = part.op == "neg"
            signed[(number > 0) != negated].append(part.args[0] if negated else part)
    if signed[False]:
        signed[True].sort(key=lambda term: not term.is_constant)
    return Expr("+", (*signed[True], *(Expr("neg", (term,)) for term in signed[False])))


def _power(base: Expr, exponent: int) -> Expr:
    return base if exponent == 1 else Expr("^", (base, constant(exponent)))


def _rank(factor: Expr) -> tuple[bool, bool]:
    """Symbols come first in a product, then atoms, then brackets."""
    base = factor.args[0] if factor.op == "^" else factor
    return base.op == "+", base.op != "parameter"


class _Writer:
    """The *size* of an expression is the number of its symbols and numbers."""

    def __init__(
        self,
        field: Field,
        outer: Sequence[Collection[Expr]],
        evaluate: Callable[[Expr], float] | None,
    ) -> None:
        self._field, self._evaluate = field, evaluate
        atoms = [g for g in field.generators if g.op != "parameter"]
        self._levels = [field.places(chosen) for chosen in (*outer, atoms)]
        self._power = cache(lambda place, n: _power(field.generators[place], n))
        self._merged = cache(
            lambda *pairs: exponential(field.sum(field.exponents[place] * n for place, n in pairs))
        )

    def factors(
        self, polynomial: Polynomial, level: int = 0, plus: bool = False
    ) -> tuple[int, list[Expr], int]:
        """A number, the other factors, and their size. `plus` tries harder to avoid a minus."""
        self._field.charge((4000 + 100 * len(polynomial)) * (1 + len(self._field.generators) / 20))
        number, monomial, others = _factored(polynomial)
        others.sort(key=lambda pair: len(pair[0]))
        # So that it reads 1 - c and not c - 1, and b - a and not -(a - b).
        signs = [_lowest_signs(factor) for factor, _ in others]
        flips = [True not in own for own in signs]
        number *= (-1) ** sum(n for (_, n), flip in zip(others, flips, strict=True) if flip)
        if plus:
            signs = [{c > 0 for c in factor.coeffs()} for factor, _ in others]
        either = [i for i, own in enumerate(signs) if len(own) == 2 and others[i][1] % 2]
        if number < 0 and either:
            number, flips[either[0]] = -number, not flips[either[0]]
        found = self._monomial(monomial)
        size = len(found)
        for (factor, exponent), flip in zip(others, flips, strict=True):
            written, length = self._irreducible(-factor if flip else factor, level)
            if level == 0 and self._evaluate and self._evaluate(written) < 0:
                written, number = _sum([(-1, [written])]), number * (-1) ** exponent
            found.append(_power(written, exponent))
            size += length
        return number, found, size

    def _monomial(self, powers: Sequence[int]) -> list[Expr]:
        """All its exponentials become one."""
        pairs = [pair for pair in enumerate(powers) if pair[1]]
        found = [self._power(*pair) for pair in pairs if pair[0] not in self._field.exponents]
        if len(found) < len(pairs):
            found.append(self._merged(*(p for p in pairs if p[0] in self._field.exponents)))
        return found

    def _irreducible(self, factor: Polynomial, level: int) -> tuple[Expr, int]:
        terms = terms_of(factor)
        size = sum(len(powers) - powers.count(0) + 1 for powers in terms)
        uses = [len(column) - column.count(0) for column in zip(*terms, strict=True)]
        while level < len(self._levels) and not any(uses[i] for i in self._levels[level]):
            level += 1
        if level < len(self._levels):
            chosen, most = self._levels[level], size + len(terms)
        elif len(terms) > _FEW_TERMS and level < len(self._levels) + _FREE_LEVELS:
            chosen, most = {uses.index(max(uses))}, size - len(terms) // 2
        else:
            chosen, most = set(), 0
        if chosen and len(terms) > 2:
            written, length = self._gathered(factor, terms, chosen, level)
            if length <= most:
                return written, length
        return _sum([(c, self._monomial(powers)) for powers, c in terms.items()]), size

    def _gathered(
        self, factor: Polynomial, terms: Terms, chosen: set[int], level: int
    ) -> tuple[Expr, int]:
        groups = gathered(factor, terms, chosen)
        parts, size = [], 0
        for key in sorted(groups, key=lambda key: (sum(key), [-n for n in key])):
            number, factors, length = self.factors(groups[key], level + 1)
            own = self._monomial(key)
            parts.append((number, sorted([*own, *factors], key=_rank)))
            size += length + len(own) + 1
        return _sum(parts), size


def _lowest_signs(polynomial: Polynomial) -> set[bool]:
    """Whether each term of the lowest degree is positive."""
    signs = [c > 0 for c in polynomial.coeffs()]
    if all(signs):
        return {True}
    degrees = [sum(powers) for powers in polynomial.monoms()]
    lowest = min(degrees)
    return {sign for sign, degree in zip(signs, degrees, strict=True) if degree == lowest}


def _factored(polynomial: Polynomial) -> tuple[int, list[int], list[tuple[Polynomial, int]]]:
    """A number, the powers of a monomial, and other factors: all of them, where that is cheap."""
    common = polynomial.term_content()
    rest = polynomial / common
    number, powers = int(common.coefficient(0)), list(map(int, common.monomial(0)))
    cheap = len(rest) <= _FACTORED_TERMS and rest.total_degree() <= _FACTORED_DEGREE
    if cheap and max(c.bit_length() for c in rest.coeffs()) <= _FACTORED_BITS:
        sign, factors = factored(rest)
        # 1 - x^6 is better left whole.
        if sum(len(factor) for factor, _ in factors) <= len(rest) + 1:
            return number * sign, powers, factors
    return number, powers, [(rest, 1)]
