"""Signed stages: the discontinuous Galerkin method in the age of a cohort.

On each panel the density of the age is S(a) Σ x_i φ_i(a), where S is the cohort's survival and the
polynomials φ are orthonormal under it. With ψ those of the next panel, and b the panel's end,

    T[φi, φj] = ∫ S φi φj' da - ∫ φi φj dF - S(b) φi(b) φj(b),    T[φi, ψj] = S(b) φi(b) ψj(b)

makes x' = x T. That is a phase-type law with negative entries, found without fitting.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sojourn.compiler.numerics.arrays import EPSILON, Floats, Integers
from sojourn.runtime.overlap.mesh import Timer, gauss_points, on_atoms, pieces, survival
from sojourn.runtime.overlap.refinement import Exhausted

_FAINT = 1e-200
"""The square root of a smaller survival, which scales the stages, would leave too little range."""


class Points(NamedTuple):
    """A measure on the ages."""

    row: Integers
    age: Floats
    weight: Floats


class Table(NamedTuple):
    """The matrix T, a row for each stage. From one panel to the next it has rank one."""

    columns: Any
    """Item [i, j] is T[i - j, i], within a panel."""
    entering: Any
    leaving: Any
    """T[i, j] is leaving[i] * entering[j], where j is in the panel after that of i."""
    depths: Any
    """How many stages of its panel come before it."""
    sides: Any
    """0 and 1 for the panels in turn."""


class Stages:
    """The stages of some timers. Each block of T is in Schur form, so that T is triangular.

    Where the last `older` timers began earlier, there is a *row* of panels for each of the `leads`.
    """

    def __init__(
        self,
        timers: tuple[Timer, ...],
        edges: Floats,
        orders: Integers,
        older: int = 0,
        leads: Floats | None = None,
    ) -> None:
        """`edges` has a row for each lead, and `orders` an item between any two edges."""
        self._timers, self._younger = timers, len(timers) - older
        self._leads = np.zeros(1) if leads is None else leads
        self.edges = edges
        rows = np.broadcast_to(np.arange(len(edges))[:, None], orders.shape)
        kept = np.diff(edges) > 1e-12 * edges[:, 1:]
        kept[kept] = self._survival(rows[kept], edges[:, :-1][kept]) > _FAINT
        self._row, self._low, self._high = rows[kept], edges[:, :-1][kept], edges[:, 1:][kept]
        self._orders, self._order = orders[kept], int(orders.max())
        self._used = np.arange(self._order) < self._orders[:, None]
        self.size = int(self._orders.sum())
        self._own = self._quadrature([])
        self._orthogonalise(self._measure(None, None, self._own))
        self._assemble()

    def _lead(self, index: int, row: Integers) -> Any:
        return self._leads[row] if index >= self._younger else 0.0

    def _survival(self, row: Integers, age: Floats, but: int = -1, ties: bool = False) -> Floats:
        """That of all timers but one, which wins `ties` against those after it."""
        factors = (
            survival(timer, age, self._lead(i, row), ties and i > but)
            for i, timer in enumerate(self._timers)
            if i != but
        )
        return math.prod(factors, start=np.ones(len(age)))

    def _quadrature(self, more: list[Floats], smooth: bool = True) -> Points:
        """A rule for da that respects the panels, the pieces of the laws and some more marks."""
        rows = np.arange(len(self.edges))[:, None]
        # A wide piece is taken evenly in log t, which suits polynomials only where they are flat.
        graded = (np.maximum(self.edges[:, 1:] / 4**k, self.edges[:, :-1]) for k in range(1, 5))
        marks = [self.edges, *graded, *more]
        marks += [pieces(t.law) - t.age - self._lead(i, rows) for i, t in enumerate(self._timers)]
        ends = np.zeros((len(rows), 1))
        ends[self._row, 0] = self._high
        cuts = np.sort(np.hstack([np.clip(part, 0, ends) for part in marks]))
        row, place = np.nonzero(np.diff(cuts) > 4 * EPSILON * cuts[:, 1:])
        order = self._order + (4 if smooth and all(t.law.discrete for t in self._timers) else 14)
        ages, weights = gauss_points(cuts[row, place], cuts[row, place + 1], order)
        return Points(np.repeat(row, order), ages.ravel(), weights.ravel())

    def _measure(self, ending: int | None, atom: int | None, rule: Points) -> Points:
        """S da; or the chance that a timer ends the cohort, in the way that `Cause.atom` says."""
        row, age, weight = rule
        if ending is None:
            return Points(row, age, weight * self._survival(row, age))
        law, before = self._timers[ending]
        starts = on_atoms(law, before + self._leads * (ending >= self._younger))
        given = law.survival(starts)
        found = [Points(row[:0], age[:0], weight[:0])]
        if atom in (None, -1) and not law.discrete:
            density = law.density(starts[row] + age) / given[row]
            found.append(Points(row, age, weight * density * self._survival(row, age, ending)))
        if atom != -1 and law.has_atoms:
            which = slice(None) if atom is None else slice(atom, atom + 1)
            times, masses = law.atoms[0][which], law.atoms[1][which]
            later = times - starts[:, None]
            row, place = np.nonzero(later > 2e-12 * times)
            chance = masses[place] / given[row]
            age = later[row, place]
            chance *= self._survival(row, age, ending, True)
            # An atom that rounding has put just past an edge is on it.
            edge = self._high[self._panel(row, age * (1 - 2e-12))]
            found.append(Points(row, np.minimum(age, edge), chance))
        return Points(*map(np.concatenate, zip(*found, strict=True)))

    def _panel(self, row: Integers, age: Floats, later: bool = False) -> Integers:
        """An age at an edge is in the earlier panel, unless the `later` is asked for."""
        # Complex numbers are in the order of their real parts first.
        place = np.searchsorted(self._row + 1j * self._high, row + 1j * age * (1 + later * 2e-12))
        return np.minimum(place, np.searchsorted(self._row, row, "right") - 1)

    def _orthogonalise(self, points: Points) -> None:
        """Stieltjes' procedure gives the three-term recurrence of each panel."""
        panel, count = self._panel(points.row, points.age), len(self._row)
        x = (points.age - self._low[panel]) / (self._high - self._low)[panel]
        self._centres, self._norms = np.zeros((2, self._order, count))
        before, now = np.zeros(len(x)), np.ones(len(x))
        for j in range(self._order):
            self._norms[j] = np.sqrt(np.bincount(panel, points.weight * now**2, count))
            now /= self._norms[j, panel]
            self._centres[j] = np.bincount(panel, points.weight * x * now**2, count)
            before, now = now, (x - self._centres[j, panel]) * now - self._norms[j, panel] * before

    def _polynomials(self, panel: Integers, age: Floats, slopes: bool = False) -> Floats:
        """A row for each point, of their values or their slopes."""
        width = (self._high - self._low)[panel]
        x = (age - self._low[panel]) / width
        values, rises = np.zeros((2, self._order + 1, len(x)))
        values[0] = 1 / self._norms[0, panel]
        for j in range(1, self._order):
            centred = x - self._centres[j - 1, panel]
            norm, earlier = self._norms[j, panel], self._norms[j - 1, panel]
            values[j] = (centred * values[j - 1] - earlier * values[j - 2]) / norm
            if slopes:
                rises[j] = (values[j - 1] + centred * rises[j - 1] - earlier * rises[j - 2]) / norm
        return np.asarray((rises / width if slopes else values)[:-1].T * self._used[panel])

    def _sums(self, panel: Integers, terms: Any) -> Any:
        """Over the points of each panel."""
        ones = (np.ones(len(panel)), panel, np.arange(len(panel) + 1))
        total = sparse.csc_array(ones, (len(self._row), len(panel))) @ terms.reshape(
            len(panel), math.prod(terms.shape[1:])
        )
        return total.reshape(-1, *terms.shape[1:])

    def _assemble(self) -> None:
        every = np.arange(len(self._row))
        row, age, weight = self._measure(None, None, self._own)
        panel = self._panel(row, age)
        values, slopes = (self._polynomials(panel, age, slopes) for slopes in (False, True))
        blocks = self._sums(panel, (values * weight[:, None])[:, :, None] * slopes[:, None])
        reached, passed = (self._survival(self._row, edge) for edge in (self._low, self._high))
        missing = reached - passed
        for ending in range(len(self._timers)):
            row, age, weight = self._measure(ending, None, self._own)
            if len(row):
                panel = self._panel(row, age)
                values = self._polynomials(panel, age)
                blocks -= self._sums(
                    panel, (values * weight[:, None])[:, :, None] * values[:, None]
                )
                missing -= self._sums(panel, weight)
        self.defect = float(np.abs(missing / reached)[reached > 1e-9].max())
        """The share of probability that quadrature misses on a panel."""
        # What would outlast the last panel stays there, so that no probability is lost.
        passed[np.append(np.diff(self._row) > 0, True)] = 0
        left, right = self._polynomials(every, self._low), self._polynomials(every, self._high)
        blocks -= (passed[:, None] * right)[:, :, None] * right[:, None]
        if not np.isfinite(blocks).all():
            raise Exhausted
        self._unitary, triangles = np.zeros((2, *blocks.shape), dtype=complex)
        for i, order in enumerate(self._orders.tolist()):
            own = slice(order), slice(order)
            triangles[i][own], self._unitary[i][own] = linalg.schur(
                blocks[i][own], "complex", check_finite=False
            )
        entering = np.einsum("ci,cij->cj", left, self._unitary)
        leaving = np.einsum("ci,cij->cj", passed[:, None] * right, self._unitary.conj())
        self._store(triangles, entering * np.append(False, passed[:-1] > 0)[:, None], leaving)
        firsts = np.flatnonzero(np.diff(self._row, prepend=-1))
        self.start = self._spread(firsts, entering[firsts])
        """A row for each lead: the stages of a cohort that has just begun."""
        self.mass = (self._norms[0][:, None] * self._unitary[:, 0].conj())[self._used]
        """The probability that each stage stands for."""

    def _store(self, triangles: Any, entering: Any, leaving: Any) -> None:
        columns = np.zeros(triangles.shape, dtype=complex)
        i, j = np.triu_indices(self._order)
        columns[:, j, j - i] = triangles[:, i, j]
        panel, depths = np.nonzero(self._used)
        used = self._used
        self.table = Table(columns[used], entering[used], leaving[used], depths, panel % 2)

    def _spread(self, panel: Integers, values: Any) -> Any:
        """Rows that each lie in one panel, as a sparse matrix over all stages."""
        used, counts = self._used[panel], self._orders[panel]
        columns = (np.cumsum(self._orders) - self._orders)[panel, None] + np.arange(self._order)
        entries = (values[used], columns[used], np.append(0, np.cumsum(counts)))
        return sparse.csr_array(entries, (len(panel), self.size))

    @cached_property
    def unitary(self) -> Any:
        """From the coefficients of the polynomials to the stages."""
        return self._spread(np.nonzero(self._used)[0], self._unitary[self._used])

    def _basis(self, row: Integers, age: Floats, later: bool, weight: Any = 1.0) -> Any:
        panel = self._panel(row, age, later)
        values = self._polynomials(panel, np.minimum(age, self._high[panel]))
        return self._spread(panel, (values.T * weight).T)

    def transfer(
        self, ending: int | None, atom: int | None, targets: Sequence[tuple["Stages", bool]]
    ) -> Any:
        """The flow from each stage to those of the cohorts that go on, when a timer ends.

        With no `ending` it is the flow at a unit rate. Each target says if it is the older cohort.
        """
        marks = [to.edges - (self._leads[:, None] if older else 0) for to, older in targets]
        rule = self._quadrature(marks) if targets else self._own
        row, age, weight = self._measure(ending, atom, rule)
        if not targets:
            panel = self._panel(row, age)
            sums = self._sums(panel, self._polynomials(panel, age) * weight[:, None])
            return np.einsum("ci,cij->cj", sums, self._unitary.conj())[self._used][:, None]
        bases = [to._basis(0 * row, age + self._leads[row] * older, True) for to, older in targets]
        flows = self._basis(row, age, False, weight).T @ reduce(_by_rows, bases)
        return (
            self.unitary.conj().T @ flows @ reduce(sparse.kron, [to.unitary for to, _ in targets])
        )

    def weighted(self, rate: Callable[[Floats], Floats], marks: Floats) -> tuple[Any, float]:
        """The flow from each stage to each at a rate that changes with age, and its integral."""
        rule = self._quadrature([marks[None]], smooth=False)
        row, age, weight = self._measure(None, None, rule)
        rates, panel = rate(age), self._panel(row, age)
        values = self._polynomials(panel, age)
        blocks = self._sums(
            panel, (values * (weight * rates)[:, None])[:, :, None] * values[:, None]
        )
        blocks = self._unitary.conj().transpose(0, 2, 1) @ blocks @ self._unitary
        return self._spread(self.panels, blocks[self._used]), float(rule.weight @ rates)

    @property
    def panels(self) -> Integers:
        """That of each stage."""
        return np.nonzero(self._used)[0]

    @cached_property
    def matrix(self) -> Any:
        """T, written out."""
        columns, entering, leaving, depths, _ = self.table
        stage, back = np.nonzero(np.arange(self._order) <= depths[:, None])
        shape = (self.size, self.size)
        inside = sparse.csr_array((columns[stage, back], (stage - back, stage)), shape)
        every, panel = np.arange(self.size), self.panels
        shape = (self.size, len(self._row) + 1)
        out = sparse.csr_array((leaving, (every, panel + 1)), shape)
        return inside + out @ sparse.csr_array((entering, (every, panel)), shape).T

    @cached_property
    def gauss_rule(self) -> tuple[Floats, Any]:
        """Ages, and the mass that each stage puts there (Golub and Welsch)."""
        ages, masses = np.zeros(self._used.shape), np.zeros(self._unitary.shape)
        for i, order in enumerate(self._orders.tolist()):
            x, vectors = linalg.eigh_tridiagonal(self._centres[:order, i], self._norms[1:order, i])
            ages[i, :order] = self._low[i] + x * (self._high[i] - self._low[i])
            masses[i, :order, :order] = vectors * vectors[0] * self._norms[0, i]
        on_ages = self._spread(np.nonzero(self._used)[0], masses[self._used])
        return ages[self._used], self.unitary.conj().T @ on_ages


def _by_rows(left: Any, right: Any) -> Any:
    """The Kronecker product of each row with the same row of the other."""
    wide = sparse.kron(left, np.ones((1, right.shape[1])), "csr")
    return wide * sparse.kron(np.ones((1, left.shape[1])), right, "csr")
