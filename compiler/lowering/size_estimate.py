"""Counts what a statement will unroll to, so that too much is refused before it is built."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from sojourn.compiler.lowering.context import NODES_PER_TERM
from sojourn.compiler.lowering.expressions import Lowering
from sojourn.compiler.lowering.trampoline import Task, run
from sojourn.compiler.lowering.values import TOP, Place
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import LimitError, ModelError
from sojourn.dsl.limits import Limits, too_many_terms


def check_state_lines(tree: syntax.File, limits: Limits) -> None:
    """Every state of a line takes every flag and tag of it."""
    count = 0
    for statement in tree.statements:
        if isinstance(statement, syntax.State):
            count += len(statement.names) * (len(statement.flags) + len(statement.tags))
            if count > NODES_PER_TERM * limits.terms:
                raise too_many_terms(statement.span, limits)


@dataclass
class _Loop:
    range: syntax.Range
    inner: list[_Loop] = field(default_factory=list)
    size: int = 0
    """The nodes of its body, without those of inner loops."""
    reads: set[str] = field(default_factory=set)
    """The names in its range, and in those of inner loops."""


def _loops(statement: syntax.Node) -> list[_Loop]:
    outermost: list[_Loop] = []
    found: list[_Loop] = []
    pending: list[tuple[syntax.Node, _Loop | None]] = [(statement, None)]
    while pending:
        node, loop = pending.pop()
        over = getattr(node, "range", None) or getattr(node, "family", None)
        if over is not None:
            found.append(_Loop(over))
            (loop.inner if loop else outermost).append(found[-1])
            loop = found[-1]
        if loop:
            loop.size += 1
        pending.extend((child, loop) for child in node.children() if child is not over)
    for loop in reversed(found):
        names = (node.text for node in loop.range.walk() if isinstance(node, syntax.Name))
        loop.reads.update(names, *(inner.reads for inner in loop.inner))
    return outermost


class SizeEstimate:
    """Ranges that depend on the state are left to the count that lowering itself keeps."""

    def __init__(self, lowering: Lowering) -> None:
        self._lowering = lowering
        self._terms = self._nodes = 0

    def check(self, statements: Iterable[syntax.Node]) -> None:
        for statement in statements:
            for loop in _loops(statement):
                with self._lowering.report.catching():
                    run(self._count(loop, TOP))

    def _count(self, loop: _Loop, place: Place) -> Task[None]:
        try:
            indices = yield self._lowering.indices(loop.range, place)
        except LimitError:
            raise
        except ModelError:
            # Lowering reports it, unless a condition keeps this range from being reached.
            return
        self._nodes += len(indices) * loop.size
        # The steps of an outer loop give way to those of its inner loops.
        self._spend(0 if loop.inner else len(indices), loop)
        name = loop.range.variable.text
        for inner in loop.inner if indices else ():
            if name in inner.reads:
                for index in indices:
                    yield self._count(inner, place.at(name, index))
            else:
                terms, nodes = self._terms, self._nodes
                yield self._count(inner, place)
                self._nodes += (self._nodes - nodes) * (len(indices) - 1)
                self._spend((self._terms - terms) * (len(indices) - 1), inner)

    def _spend(self, terms: int, loop: _Loop) -> None:
        self._terms += terms
        limits = self._lowering.limits
        if self._terms > limits.terms or self._nodes > NODES_PER_TERM * limits.terms:
            raise too_many_terms(loop.range.span, limits)
