"""Solves renewal equations x = b + Px for one state, by sparse fraction-free elimination.

A row holds polynomials, and is divided by their common factor after each step. That leaves it no
larger than Bareiss's rule would, and leaves alone the rows that a pivot does not touch. Each b is
a column that rides along, so there is no substitution back.
"""

import heapq
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy import sparse

from sojourn.compiler.numerics.arrays import groups
from sojourn.compiler.numerics.digraphs import closed_classes
from sojourn.runtime.formula.algebra.rational_functions import Field, Polynomial, Ratio

Steps = Mapping[int, Mapping[int, Ratio]]
"""P, by source and target. A target that is no source ends the sum."""
Rewards = Mapping[int, Sequence[Ratio]]
"""For each source, its item of each b."""

_Row = dict[int, Polynomial]
"""An equation whose terms sum to zero. Column k of the rewards has the key ~k."""


def accumulated(field: Field, steps: Steps, rewards: Rewards, start: int) -> list[Ratio]:
    """The sum of each reward from the start until the steps end."""
    row = _last_row(field, steps, rewards, start, steps.keys())
    return _quotients(field, row, range(len(rewards[start])), -row[start])


def long_run(field: Field, steps: Steps, rewards: Rewards, start: int) -> list[Ratio]:
    """Each later reward per unit of the first, averaged over the closed classes."""
    classes = closed_sets(steps)
    count = len(rewards[start])
    rates = []
    for members in classes:
        # One cycle runs from the root back to it.
        root = start if start in members else members[0]
        row = _last_row(field, {i: steps[i] for i in members}, rewards, root, set(members) - {root})
        rates.append(_quotients(field, row, range(1, count), row[~0]))
    if len(classes) == 1:
        return rates[0]
    outcome = {i: rate for members, rate in zip(classes, rates, strict=True) for i in members}
    passing = {i: row for i, row in steps.items() if i not in outcome}
    gains = {
        i: [
            field.sum(chance * outcome[j][k] for j, chance in row.items() if j in outcome)
            for k in range(count - 1)
        ]
        for i, row in passing.items()
    }
    return accumulated(field, passing, gains, start)


def closed_sets(steps: Mapping[int, Collection[int]]) -> list[list[int]]:
    """The classes of sources that no step leaves."""
    states = list(steps)
    place, outside = {state: i for i, state in enumerate(states)}, len(states)
    pairs = [(place[i], place.get(j, outside)) for i, row in steps.items() for j in row]
    ends = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(ends)), (outside + 1, outside + 1))
    label = closed_classes(graph)[:outside]
    return [[states[i] for i in group] for group in groups(label) if label[group[0]] >= 0]


def _quotients(field: Field, row: _Row, columns: range, divisor: Polynomial) -> list[Ratio]:
    inverse = field.whole(divisor) ** -1
    return [field.whole(row[~k]) * inverse if ~k in row else field.zero for k in columns]


def _last_row(
    field: Field, steps: Steps, rewards: Rewards, root: int, unknowns: Collection[int]
) -> _Row:
    rows: dict[int, _Row] = {}
    readers: dict[int, set[int]] = {i: set() for i in steps}
    for i, targets in steps.items():
        terms = {j: chance for j, chance in targets.items() if j in unknowns}
        if i in unknowns:
            terms[i] = terms.get(i, field.zero) - field.one
        rows[i] = _cleared(field, terms | {~k: b for k, b in enumerate(rewards[i])})
        for j in terms.keys() - {i}:
            readers[j].add(i)

    def cost(k: int) -> tuple[int, int]:
        return len(readers[k]) * sum(map(len, rows[k].values())), k

    queue = sorted(cost(k) for k in rows if k != root)
    while queue:
        entry = heapq.heappop(queue)
        if (k := entry[1]) not in rows or entry != cost(k):
            continue
        pivot = rows.pop(k)
        later = {j for j in pivot if j >= 0 and j != k}
        for i in sorted(readers[k]):
            if k in rows[i]:
                rows[i] = _without(field, rows[i], pivot, k)
        for j in later:
            readers[j] = (readers[j] | readers[k]) - {j, k}
        for j in readers.keys() & (later | readers[k]) - {root}:
            heapq.heappush(queue, cost(j))
    return rows[root]


def _cleared(field: Field, terms: Mapping[int, Ratio]) -> _Row:
    parts = {key: value.parts for key, value in terms.items() if value}
    multiple = field.one.parts[0]
    for _, denominator in parts.values():
        multiple = field.times(multiple, field.over(denominator, field.gcd(multiple, denominator)))
    return {key: field.times(a, field.over(multiple, b)) for key, (a, b) in parts.items()}


def _without(field: Field, row: _Row, pivot: _Row, k: int) -> _Row:
    shared = field.gcd(row[k], pivot[k])
    own, other = field.over(-pivot[k], shared), field.over(row[k], shared)
    new = {j: field.times(own, term) for j, term in row.items() if j != k}
    for j, term in pivot.items():
        if j != k:
            product = field.times(other, term)
            new[j] = new[j] + product if j in new else product
    new = {j: term for j, term in new.items() if not term.is_zero()}
    if not new:
        return new
    content, *others = sorted(new.values(), key=len)
    for term in others:
        content = field.gcd(content, term)
    return {j: field.over(term, content) for j, term in new.items()}
