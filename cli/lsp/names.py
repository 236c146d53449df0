"""Which declaration each name stands for. It reads words, not the tree, so faults do no harm."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.compiler.expressions.kinds import TIMED
from sojourn.compiler.lowering import measures
from sojourn.compiler.lowering.scope import BUILT_IN, BUSY_MEASURES
from sojourn.dsl.editing.token_roles import DECLARING, Word, lines_of
from sojourn.dsl.source import Source, Span

Statement = Sequence[Word]

_OF_STATES = {*measures.FUNCTIONS} - {*TIMED}


@dataclass(frozen=True, eq=False)
class Symbol:
    """A declared name. The role of `word` is its kind."""

    word: Word
    statement: Statement

    @property
    def span(self) -> Span:
        return self.statement[0].span.to(self.statement[-1].span)

    @property
    def description(self) -> str:
        first, last = self.statement[0], self.statement[-1]
        return last.text if last.role == "string" and first.text == self.word.role else ""


class Names:
    """As in the compiler, measures and named transitions each have a table of their own."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.lines = list(lines_of(source))
        self.statements = [c for line in self.lines if (c := [w for w in line if w.is_code])]
        self.symbols: list[Symbol] = []
        self.values: dict[str, Symbol] = {}
        self.measures: dict[str, Symbol] = {}
        self.events: dict[str, Symbol] = {}
        for statement in self.statements:
            for word in statement:
                if word.role in (*DECLARING, "event") and word.text not in self._table(word):
                    self.symbols.append(Symbol(word, statement))
                    self._table(word)[word.text] = self.symbols[-1]

    def _table(self, word: Word) -> dict[str, Symbol]:
        return {"measure": self.measures, "event": self.events}.get(word.role, self.values)

    @property
    def built_in_measures(self) -> tuple[str, ...]:
        busy = self.values.get("busy")
        return (*BUILT_IN, *(BUSY_MEASURES if busy and busy.word.role == "tag" else ()))

    def at(self, offset: int) -> tuple[Word, Statement] | None:
        """The word under the cursor, or the name that ends there."""
        found = bisect_right(self.statements, offset, key=lambda words: words[0].span.start)
        statement = self.statements[found - 1] if found else ()
        touched = [word for word in statement if word.span.start <= offset <= word.span.end]
        named = [word for word in touched if word.text.isidentifier() and word.role != "string"]
        return (named[-1], statement) if named else None

    def is_built_in_measure(self, word: Word, statement: Statement) -> bool:
        if word.role != "name" or not reads_measures(word, statement):
            return False
        # `measure visits = 2 * visits` redefines the built-in one in terms of itself.
        declared = word.text in self.measures and word.text != statement[1].text
        return word.text in self.built_in_measures and not declared

    def resolve(self, word: Word, statement: Statement) -> Symbol | None:
        if word.role in (*DECLARING, "event"):
            return self._table(word).get(word.text)
        if word.role not in ("name", "index"):
            return None
        bound = [index for index in indices(word, statement) if index.text == word.text]
        if bound:
            return Symbol(max(bound, key=lambda index: len(index.within)), statement)
        if word.text == "t" and any(call.text == "custom" for call in word.within):
            return None
        if reads_measures(word, statement) and word.text != statement[1].text:
            if word.text in self.measures or word.text in self.built_in_measures:
                return self.measures.get(word.text)
        if word.within and word.within[-1].text == "frequency" and word.text in self.events:
            return self.events[word.text]
        return self.values.get(word.text)

    def uses(self, symbol: Symbol) -> list[Word]:
        """Every word that stands for the symbol, its declaration included."""
        return [
            word
            for statement in self.statements
            for word in statement
            if word.text == symbol.word.text
            and (found := self.resolve(word, statement))
            and found.word is symbol.word
        ]


def reads_measures(word: Word, statement: Statement) -> bool:
    """Whether a name here is that of a measure, before all else."""
    inside = any(call.text in _OF_STATES for call in word.within)
    return (statement[0].role, statement[0].text) == ("keyword", "measure") and not inside


def indices(word: Word, statement: Statement) -> list[Word]:
    """The loop variables that hold at a word. That of `sum(... for i in ...)` holds inside it."""
    return [
        index
        for index in statement
        if index.role == "index"
        and (
            not index.within
            or index.within[-1].role != "function"
            or any(call is index.within[-1] for call in word.within)
        )
    ]
