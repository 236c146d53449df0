"""The chance p = Q(∞) and the time contribution m = ∫ t dQ(t) of each way between regenerations.

Only non-negative numbers are added, multiplied and divided, so each result has a small relative
error, which travels with it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from sojourn.compiler.kernel.race import horizon
from sojourn.compiler.kernel.routes import Hop, Route, Routes
from sojourn.compiler.kernel.subordinated import subordinated
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats, Integers, groups
from sojourn.compiler.progress import task
from sojourn.compiler.regeneration.process import Process
from sojourn.compiler.statespace.dynamics import NO_CLOCK
from sojourn.dsl.diagnostics import SolveError

_Key = TypeVar("_Key")


@dataclass(frozen=True, slots=True)
class Amount:
    """A non-negative number and its absolute error."""

    value: float = 0.0
    error: float = 0.0

    def __add__(self, other: Amount) -> Amount:
        value = self.value + other.value
        return Amount(value, self.error + other.error + EPSILON * value)

    def __mul__(self, other: Amount) -> Amount:
        value = self.value * other.value
        return Amount(value, self.error * other.value + self.value * other.error + EPSILON * value)

    def inverse(self) -> Amount:
        return Amount(1 / self.value, (self.error / self.value + EPSILON) / self.value)


@dataclass(frozen=True, slots=True)
class Passage:
    """The mass and the first moment of a defective law."""

    chance: Amount = Amount()
    moment: Amount = Amount()

    def __add__(self, other: Passage) -> Passage:
        return Passage(self.chance + other.chance, self.moment + other.moment)

    def __mul__(self, other: Passage) -> Passage:
        """One and then the other."""
        moment = self.moment * other.chance + self.chance * other.moment
        return Passage(self.chance * other.chance, moment)


@dataclass(frozen=True, eq=False)
class Passages:
    """Each list has an item for each regenerative state. States are those of the chain."""

    onward: list[dict[tuple[int, Route], Passage]]
    """To the next regenerative state, by that state and the route."""
    aside: list[dict[int, Passage]]
    """In one step into a state that is not entered as a regenerative one."""
    sojourn: list[Amount]


_Causes = dict[int, Passage]
"""In one node: under `NO_CLOCK` the time spent there, else the chance that a clock ends there."""


def passages_of(process: Process, routes: Routes) -> Passages:
    starts = routes.starts
    entries = {*range(starts), *(h.target for hops in routes.hops for h in hops if not h.carries)}
    # A way out of a period leads to a node, and remembers the route if that node is regenerative.
    rows: dict[int, dict[tuple[int, Route], Passage]] = {entry: {} for entry in entries}
    aside: list[dict[int, Passage]] = [{} for _ in range(starts)]
    sojourn = [Amount(np.inf)] * starts
    for entry, node, causes in _periods(process, routes, entries):
        if node < starts:
            sojourn[node] = causes[NO_CLOCK].chance
        for hop in routes.hops[node]:
            taken = causes[hop.clock] * Passage(Amount(hop.weight, EPSILON * hop.weight))
            if node < starts <= hop.target:
                _add(aside[node], routes.state[hop.target], taken)
            if not hop.carries:
                route = routes.route[node] if hop.target < starts else ()
                _add(rows[entry], (hop.target, route), taken)
    for entry in sorted(entries - set(range(starts)), reverse=True):
        _fold(rows, entry)
    onward = [
        {(routes.state[node], route): way for (node, route), way in rows[start].items()}
        for start in range(starts)
    ]
    return Passages(onward, aside, sojourn)


def _add(ways: dict[_Key, Passage], key: _Key, way: Passage) -> None:
    if way.chance.value > 0:
        ways[key] = ways[key] + way if key in ways else way


def _fold(rows: dict[int, dict[tuple[int, Route], Passage]], entry: int) -> None:
    """Take an entry out, and join each way into it with each way on."""
    row = rows.pop(entry)
    loop = row.pop((entry, ()), Passage())
    leaving = sum((way.chance for way in row.values()), Amount())
    if leaving.value < UNDERFLOW:
        raise SolveError(
            "the way out of the states flagged nonregenerative has a probability below 1e-300",
            "remove the flag from one of them",
        )
    rounds = leaving.inverse()
    looping = Passage(rounds, loop.moment * rounds * rounds)
    for other in rows.values():
        if (into := other.pop((entry, ()), None)) is not None:
            for key, way in row.items():
                _add(other, key, into * looping * way)


def _periods(
    process: Process, routes: Routes, entries: set[int]
) -> Iterator[tuple[int, int, _Causes]]:
    """What happens in each node of the period that begins at each entry."""
    regime = process.clocks.regime[routes.state]
    with task("integrating the kernel", len(regime)) as advance:
        done = 0
        for nodes in groups(regime):
            own = int(regime[nodes[0]])
            if own:
                starts = np.flatnonzero([node in entries for node in nodes.tolist()])
                causes = (NO_CLOCK, *process.clocks.regimes[own])
                rates, leak = _subordinated_chain(nodes, routes.hops)
                moments = _moments(process.laws(own), rates, leak, starts)
                for (start, state), ways in moments.items():
                    yield int(nodes[start]), int(nodes[state]), dict(zip(causes, ways, strict=True))
            else:
                for node in nodes.tolist():
                    if hops := routes.hops[node]:
                        mean = sum((Amount(hop.weight) for hop in hops), Amount()).inverse()
                        yield node, node, {NO_CLOCK: Passage(mean, mean * mean)}
            done += len(nodes)
            advance(done)


def _subordinated_chain(nodes: Integers, hops: list[list[Hop]]) -> tuple[Any, Floats]:
    place = {node: index for index, node in enumerate(nodes.tolist())}
    rates, leak = sparse.dok_array((len(nodes), len(nodes))), np.zeros(len(nodes))
    for node, index in place.items():
        for hop in hops[node]:
            if hop.carries:
                rates[index, place[hop.target]] += hop.weight
            elif hop.clock == NO_CLOCK:
                leak[index] += hop.weight
    return rates.tocsr(), leak


def _moments(
    laws: Sequence[Law], rates: Any, leak: Floats, starts: Integers
) -> dict[tuple[int, int], list[Passage]]:
    """The race's integrals of exp(Qt) and of t exp(Qt).

    Each state passes at a rate ε to its twin in a copy of the chain. The copy then holds
    (1 - exp(-εt)) exp(Qt), which for a small enough ε is εt exp(Qt) to the last digit.
    """
    size, shortest = len(leak), min(law.mean for law in laws) or 1.0
    # ε takes no more than half the range of floats, so that the copy does not underflow.
    faint = max(1e-17 / max(horizon(laws), shortest), 1e-150 / shortest)
    twins = sparse.eye_array(size) * faint
    doubled = sparse.block_array([[rates, twins], [None, rates]], format="csr")
    found: dict[tuple[int, int], list[Passage]] = {}
    for block in subordinated(laws, doubled, np.tile(leak, 2), starts):
        columns = (block.start, block.state, block.value.T, block.error.T)
        for start, state, values, errors in zip(*(c.tolist() for c in columns), strict=True):
            ways = found.setdefault((start, state % size), [Passage()] * len(values))
            for cause, (value, error) in enumerate(zip(values, errors, strict=True)):
                if state < size:
                    ways[cause] = Passage(Amount(value, error), ways[cause].moment)
                else:
                    ways[cause] = Passage(ways[cause].chance, Amount(value / faint, error / faint))
    return found
