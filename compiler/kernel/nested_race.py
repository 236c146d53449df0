"""Integrals over a race that goes on: its clocks start together, and stop one after another.

All have the age t. With survivals S and laws F, the chance of being in node k at t is
h_k(t) Π S_c(t), over the clocks c that run in k. A move from j to k adds to dh_k

    weight h_j(t) Π S_d(t) dF_c(t),        or dt in place of dF_c if no clock fires it,

over the clocks d that it cancels, and h_k decays at the rate of leaving k. So the h are nested
integrals. They are found panel by panel, by Radau collocation in log t, which no rate is too fast
for. A tie goes to the clock that is listed first.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from graphlib import TopologicalSorter

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from sojourn.compiler.kernel.race import EARLIEST, first_time, horizon, tie_rounding
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats
from sojourn.compiler.numerics.digraphs import components
from sojourn.compiler.numerics.quadrature import panel_edges
from sojourn.compiler.statespace.dynamics import NO_CLOCK
from sojourn.dsl.diagnostics import SolveError

_ORDER, _WIDEST_PANEL = 12, 2.0
"""In log t. A smooth law then needs about two halvings."""
_TOLERANCE, _WORST = 1e-13, 1e-7
"""Relative: what the halving aims at, and what it must reach."""
_MOST_ENTRIES = 2**22
"""Of the matrices of all panels, which bounds the halvings to about a second."""


@dataclass(frozen=True)
class Move:
    source: int
    target: int
    clock: int
    weight: float
    """A rate, or a probability if a clock fires it."""


@dataclass(frozen=True, eq=False)
class NestedRace:
    """It starts in node 0. A move keeps the running clocks, or drops some of them."""

    laws: Mapping[int, Law]
    running: Sequence[Sequence[int]]
    leaving: Sequence[float]
    """For each node, the sum of its rates, whether they lead to a node or out of the race."""
    moves: Sequence[Move]

    def integrals(self, powers: int = 1) -> list[dict[int, tuple[Floats, Floats]]]:
        """For each node: under `NO_CLOCK` the time in it, else the chance that a clock ends in it.

        Each is an array of moments, from t^0 on, and one of their absolute errors.
        """
        edges, classes = self._edges(), self._classes()
        entries = (_ORDER * max(map(len, classes))) ** 2
        values, lost = self._on_panels(edges, classes, powers)
        while True:
            # An earlier start too, so that the gap shows what the first edge cuts off.
            start = np.maximum(edges[0] * np.exp(-np.arange(8.0)), min(edges[0], EARLIEST))
            edges = np.unique([*start, *edges, *np.sqrt(edges[:-1]) * np.sqrt(edges[1:])])
            earlier, (values, lost) = values, self._on_panels(edges, classes, powers)
            gap = np.abs(values - earlier)
            doubt = np.max(gap / (np.abs(values) + 1e20 * UNDERFLOW))
            if doubt < _TOLERANCE or len(edges) * entries > _MOST_ENTRIES:
                break
        if not doubt + lost < _WORST:
            kinds = " and ".join(dict.fromkeys(law.name for law in self.laws.values()))
            raise SolveError(
                f"the integrals over the {kinds} laws do not converge",
                "for a very narrow law write deterministic(...)",
            )
        values = np.maximum(values, 0)
        # A chance of exp(-x) has the rounding of its rates and times multiplied by x.
        rounding = EPSILON * (64 + 8 * np.abs(np.log(values + UNDERFLOW)))
        laws = self.laws.values()
        noise = lost + rounding + sum(law.noise for law in laws) + tie_rounding(laws)
        rows = iter(zip(values, 4 * gap + noise * values, strict=True))
        return [{cause: next(rows) for cause in (NO_CLOCK, *own)} for own in self.running]

    def _edges(self) -> Floats:
        laws, fastest = list(self.laws.values()), max(self.leaving)
        high = max(horizon([law]) for law in laws) or 1.0
        lasting = [law for law in laws if law.mean > 0]
        low = first_time(lasting or laws, min(high, 1 / max(fastest, UNDERFLOW)))
        marks = [np.exp(np.arange(np.log(low), np.log(high), _WIDEST_PANEL))]
        marks += [law.landmarks for law in laws]
        if fastest:
            # What enters a node at a jump decays from there.
            jumps = np.concatenate([[*law.corners, *law.atoms[0]] for law in laws])
            layers = np.add.outer(jumps, np.outer(4.0 ** np.arange(5), self._mean_stays()))
            marks.append(layers.ravel())
        return panel_edges(low, high, np.concatenate(marks))

    def _mean_stays(self) -> Floats:
        """To within a factor of 4."""
        rates = np.array([rate for rate in self.leaving if rate])
        return np.asarray(4.0 ** -np.unique(np.ceil(np.log2(rates) / 2)))

    def _classes(self) -> list[list[int]]:
        """The nodes that communicate, each class after those that lead to it."""
        ends = np.array([(move.source, move.target) for move in self.moves], int).reshape(-1, 2)
        graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (len(self.running),) * 2)
        label = components(graph, "strong")
        before = {k: set(label[ends[label[ends[:, 1]] == k, 0]]) - {k} for k in set(label)}
        order = TopologicalSorter(before).static_order()
        return [np.flatnonzero(label == k).tolist() for k in order]

    def _on_panels(
        self, edges: Floats, classes: list[list[int]], powers: int
    ) -> tuple[Floats, float]:
        """A row of moments for each node and cause, and the probability that the panels miss."""
        grid = _Grid(self.laws, edges)
        inflow = {node: np.zeros_like(grid.time) for node in range(len(self.running))}
        jumps = {node: np.zeros_like(grid.instant) for node in inflow}
        jumps[0][0] = 1.0
        rows: dict[int, list[Floats]] = {}
        for members in classes:
            rates = -np.diag([float(self.leaving[node]) for node in members])
            moves = [move for move in self.moves if move.source in members]
            for move in (move for move in moves if move.target in members):
                rates[members.index(move.target), members.index(move.source)] += move.weight
            forcing = np.stack([inflow[node] for node in members], 1)
            inside, before = grid.solved(rates, forcing, np.stack([jumps[n] for n in members], 1))
            h = {node: (inside[:, i], before[:, i]) for i, node in enumerate(members)}
            for move in (move for move in moves if move.target not in members):
                gone = set(self.running[move.source]) - set(self.running[move.target])
                density, masses = grid.measure(gone, move.clock)
                inflow[move.target] += move.weight * h[move.source][0] * density
                jumps[move.target] += move.weight * h[move.source][1] * masses
            for node in members:
                rows[node] = list(grid.moments(h[node], self.running[node], powers))
        return np.array([row for node in sorted(rows) for row in rows[node]]), grid.lost


class _Grid:
    """Panels, and before each the *instants* at its left edge: the start, and the laws' atoms.

    What a law holds before the first edge counts as an atom there.
    """

    def __init__(self, laws: Mapping[int, Law], edges: Floats) -> None:
        nodes, self._rule = _radau_rule(_ORDER)
        width = np.log1p(np.diff(edges) / edges[:-1])[:, None]
        self.time = edges[:-1, None] * np.exp(width * nodes)
        # The last node must not see a jump at the edge.
        self.time[:, -1] = edges[1:] * (1 - 64 * EPSILON * (width[:, 0] > 1e-10))
        self._step = self.time * width
        masses = {
            c: np.append(law.cdf(edges[:1]), law.mass_at(edges[1:])) for c, law in laws.items()
        }
        events = sorted((edge, c) for c in laws for edge in np.flatnonzero(masses[c]).tolist())
        self._edge, fired = np.array([(0, NO_CLOCK), *events]).T
        self.instant = edges[self._edge]
        self._survival = {c: self._read(law.survival) for c, law in laws.items()}
        self._density = {c: self._read(law.density) for c, law in laws.items()}
        self._mass = {c: masses[c][self._edge] * (fired == c) for c in laws}
        self._waiting = {
            c: law.survival(self.instant) + masses[c][self._edge] * (fired < c)
            for c, law in laws.items()
        }
        totals = (self._sum(self._density[c]) + self._mass[c].sum() for c in laws)
        self.lost = float(sum(abs(total - 1) for total in totals))

    def _read(self, function: Callable[[Floats], Floats]) -> Floats:
        return np.asarray(function(self.time.ravel())).reshape(self.time.shape)

    def _sum(self, integrand: Floats) -> float:
        return float(((integrand * self._step) @ self._rule[-1]).sum())

    def measure(self, clocks: Collection[int], cause: int) -> tuple[Floats, Floats]:
        """dF of the cause, or dt, while the other clocks survive: its density and its atoms."""
        density = self._density.get(cause, np.ones_like(self.time))
        masses = self._mass.get(cause, np.zeros_like(self.instant))
        for clock in set(clocks) - {cause}:
            density, masses = density * self._survival[clock], masses * self._waiting[clock]
        return density, masses

    def moments(
        self, h: tuple[Floats, Floats], clocks: Sequence[int], powers: int
    ) -> Iterator[Floats]:
        for cause in (NO_CLOCK, *clocks):
            density, masses = self.measure(clocks, cause)
            smooth, sudden = h[0] * density, h[1] * masses
            late = self.instant * (self._edge > 0)
            yield np.array(
                [self._sum(smooth * self.time**k) + sudden @ late**k for k in range(powers)]
            )

    def solved(self, rates: Floats, forcing: Floats, jumps: Floats) -> tuple[Floats, Floats]:
        """h' = rates h + forcing: h by panel, node and time; and just before each instant."""
        panels, size, order = forcing.shape
        integral = self._rule * self._step[:, None, :]
        # The first columns are the response to the value at the left edge, the last to the forcing.
        free = np.broadcast_to(np.repeat(np.eye(size), order, 0), (panels, size * order, size))
        forced = np.einsum("pij,pnj->pni", integral, forcing).reshape(panels, -1, 1)
        response = np.concatenate([free, forced], axis=2)
        if rates.any():
            system = np.einsum("mn,pij->pminj", -rates, integral).reshape(panels, size * order, -1)
            response = np.linalg.solve(system + np.eye(size * order), response)
        starts, before = np.ones((panels + 1, size + 1)), np.zeros_like(jumps)
        starts[0, :-1], instant = 0, 0
        for panel, start in enumerate(starts):
            while instant < len(jumps) and self._edge[instant] == panel:
                before[instant] = start[:-1]
                start[:-1] += jumps[instant]
                instant += 1
            if panel < panels:
                starts[panel + 1, :-1] = response[panel, order - 1 :: order] @ start
        return (response @ starts[:-1, :, None]).reshape(forcing.shape), before


@cache
def _radau_rule(order: int) -> tuple[Floats, Floats]:
    """Nodes in (0, 1], and the weights that integrate from 0 to each of them."""
    x = legendre.legroots([0] * (order - 1) + [-1, 1])
    primitives = legendre.legval(x, legendre.legint(np.eye(order), lbnd=-1)).T
    return (x + 1) / 2, np.linalg.solve(legendre.legvander(x, order - 1).T, primitives.T).T / 2
