"""The Markov chain that runs under an activity, solved in time.

The chance of each state is a sum of terms c t^k exp(-rt) / k!, where -r is an eigenvalue of the
generator. Each class of states that communicate is solved by Putzer's method from what flows in.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache

from sojourn.compiler.expressions.expr import T
from sojourn.runtime.formula.algebra.from_expr import power
from sojourn.runtime.formula.algebra.rational_functions import Field, Polynomial, Ratio, factored

Curve = dict[tuple[int, int], Ratio]
"""c, by the index of r and by k."""

_LARGEST_CYCLE = 8
"""The symbolic determinant of a larger one is costly, and seldom has simple roots."""


class Unsolvable(Exception):
    """The eigenvalues of these states need more than real square roots."""


class Subordinated:
    def __init__(
        self, field: Field, moves: Mapping[int, Mapping[int, Ratio]], leaving: Mapping[int, Ratio]
    ) -> None:
        """`moves` has no loops; `leaving` is each state's rate of moving or ending the period."""
        import networkx as nx

        self._field, self._moves, self._leaving = field, moves, leaving
        self.rates: list[Ratio] = []
        graph = nx.DiGraph({state: list(row) for state, row in moves.items()})
        classes = nx.condensation(graph)
        self._classes = [sorted(classes.nodes[c]["members"]) for c in nx.topological_sort(classes)]
        self._roots = cache(self._roots_of)

    def curves(self, start: int) -> dict[int, Curve]:
        field = self._field
        inflow: dict[int, Curve] = {}
        found: dict[int, Curve] = {}
        for members in self._classes:
            if start not in members and not inflow.keys() & members:
                continue
            vector = {i: inflow[i] for i in members if i in inflow}
            for step, root in enumerate(self._roots(*members)):
                vector = {i: self._convolved(curve, root) for i, curve in vector.items()}
                if start in members and not step:
                    vector = {start: {(root, 0): field.one}}
                turned: dict[int, Curve] = {}
                for i, curve in vector.items():
                    _add(found.setdefault(i, {}), curve, field.one)
                    _add(turned.setdefault(i, {}), curve, self.rates[root] - self._leaving[i])
                    for j in self._moves[i].keys() & members:
                        _add(turned.setdefault(j, {}), curve, self._moves[i][j])
                vector = turned
            for i in members:
                for j in self._moves[i].keys() - members:
                    _add(inflow.setdefault(j, {}), found[i], self._moves[i][j])
        return found

    def _convolved(self, curve: Curve, root: int) -> Curve:
        """With exp(-rt): in transforms, partial fractions after a division by z + r."""
        result: Curve = {}
        one = self._field.one
        for (own, k), weight in curve.items():
            if own == root:
                _add(result, {(root, k + 1): weight}, one)
                continue
            gap = self.rates[root] - self.rates[own]
            for order in range(k, -1, -1):
                weight = -weight / gap
                _add(result, {(own, order): -weight}, one)
            _add(result, {(root, 0): weight}, one)
        return result

    def _roots_of(self, *members: int) -> list[int]:
        rates = [self._leaving[members[0]]] if len(members) == 1 else self._eigenvalues([*members])
        for rate in rates:
            if rate not in self.rates:
                self.rates.append(rate)
        return [self.rates.index(rate) for rate in rates]

    def _eigenvalues(self, members: list[int]) -> list[Ratio]:
        """Those of minus the generator."""
        field = self._field
        if len(members) > _LARGEST_CYCLE:
            raise Unsolvable(members)
        polynomial = self._characteristic(members)
        place = field.generators.index(T)
        field.charge(len(polynomial) ** 2 * 10)
        factors = [(f, n) for f, n in factored(polynomial)[1] if f.degrees()[place] > 0]
        # A tree of two-way links is reversible, so its square roots are real.
        links = {frozenset((i, j)) for i in members for j in self._moves[i].keys() & members}
        highest = 2 if len(links) == len(members) - 1 else 1
        if any(factor.degrees()[place] > highest for factor, _ in factors):
            raise Unsolvable(members)
        roots = []
        for factor, count in factors:
            slope = factor.derivative(place)
            c, b, double_a = (
                field.whole(p.subs({place: 0})) for p in (factor, slope, slope.derivative(place))
            )
            if not double_a:
                roots += [-c / b] * count
                continue
            root = power(b * b - double_a * c * 2, field.number(Fraction(1, 2)))
            roots += [(-b - root) / double_a, (root - b) / double_a] * count
        return roots

    def _characteristic(self, members: list[int]) -> Polynomial:
        field = self._field
        z = field.generator(T)
        rows = [
            [z - self._leaving[i] if i == j else self._moves[i].get(j, field.zero) for j in members]
            for i in members
        ]
        determinant = field.one
        while rows:
            (pivot, *top), *others = rows
            determinant *= pivot
            rows = [
                [x - first / pivot * y for x, y in zip(rest, top, strict=True)]
                for first, *rest in others
            ]
        return determinant.parts[0]


def _add(total: Curve, curve: Curve, factor: Ratio) -> None:
    for key, weight in curve.items():
        if value := total.pop(key, factor.field.zero) + weight * factor:
            total[key] = value
