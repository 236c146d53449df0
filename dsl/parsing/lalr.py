"""Drives Lark's LALR parser with our own tokens, for `.rel` and for PRISM."""

import sys
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from os import getpid, replace
from pathlib import Path
from threading import get_ident
from typing import Any
from zlib import crc32

import lark
from lark.lexer import Lexer

from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import ModelError
from sojourn.dsl.limits import Limits, too_deep
from sojourn.dsl.parsing.lexer import Lexeme

END = "$END"
"""Lark's terminal for the end of the tokens."""


@dataclass(eq=False, repr=False)
class Transformer:
    """Builds nodes as the parser reduces each rule. The `value` of each token is its `Lexeme`."""

    nodes: Mapping[str, Callable[..., Any]]
    """By rule. Each takes the rule's `parts`, and its span."""
    parts: Callable[[list[Any]], list[Any]]
    """The children of a rule, without its punctuation and keywords."""
    spelling: Callable[[str], str]
    """Of a keyword or an operator, in the syntax tree."""

    def __getattr__(self, rule: str) -> Callable[[list[Any]], Any]:
        if rule not in self.nodes:
            raise AttributeError(rule)
        make = self.nodes[rule]
        return lambda children: make(*self.parts(children), span=_cover(children))

    def keyword(self, children: list[Any]) -> syntax.Name:
        word = children[0].value
        return syntax.Name(self.spelling(word.text), span=word.span)

    def unary(self, children: list[Any]) -> syntax.Unary:
        operator = self.spelling(children[0].value.text)
        return syntax.Unary(operator, children[1], span=_cover(children))

    def chain(self, children: list[Any]) -> syntax.Chain:
        operators = tuple(self.spelling(token.value.text) for token in children[1::2])
        return syntax.Chain(operators, tuple(children[::2]), span=_cover(children))


def _cover(children: list[Any]) -> Any:
    """The span from the first token or node to the last; None if there is neither."""
    first = last = None
    for child in children:
        if span := getattr(child.value if type(child) is lark.Token else child, "span", None):
            first, last = first or span, span
    return first if first is None or first is last else first.to(last)


@dataclass(eq=False, repr=False)
class Parser:
    grammar: str
    starts: list[str]
    transformer: Transformer
    terminal: Callable[[Sequence[Lexeme], int, Container[str]], str]
    """The terminal of the token at an index, given those that the grammar allows there."""
    explain: Callable[[Sequence[Lexeme], int, set[str], str], ModelError]
    """The error at an index, given the words that could stand there, and the start rule."""

    @cached_property
    def _lark(self) -> lark.Lark:
        return load(self.grammar, self.starts, self.transformer)

    @cached_property
    def terminals(self) -> dict[str, str]:
        """The terminal that each keyword and symbol stands for."""
        return {terminal.pattern.value: terminal.name for terminal in self._lark.terminals}

    def parse(self, tokens: Sequence[Lexeme], start: str, limits: Limits) -> syntax.Node:
        state = self.fed(tokens, len(tokens), start, limits)
        try:
            root: syntax.Node = state.feed_token(lark.Token(END, ""))
        except lark.UnexpectedToken:
            raise self._error(tokens, len(tokens), start, limits) from None
        return root

    def fed(self, tokens: Sequence[Lexeme], count: int, start: str, limits: Limits) -> Any:
        """Lark's interactive parser, after this many tokens."""
        state = self._lark.parse_interactive("", start)
        # No level of nesting takes this much of the parser's stack, so the rest need not be read.
        stack, deepest = state.parser_state.state_stack, 40 * (limits.nesting + 1)
        for at in range(count):
            token = lark.Token(self.terminal(tokens, at, state.choices()), "")
            token.value = tokens[at]
            try:
                state.feed_token(token)
            except lark.UnexpectedToken:
                raise self._error(tokens, at, start, limits) from None
            if len(stack) > deepest:
                raise too_deep(tokens[at].span, limits)
        return state

    def _error(self, tokens: Sequence[Lexeme], at: int, start: str, limits: Limits) -> ModelError:
        """A failed parse has reduced too far to tell what could stand there, so parse again."""
        state = self.fed(tokens, at, start, limits)
        # Lark's trials copy the values built so far; only the states matter.
        stack = state.parser_state.value_stack
        stack[:] = [None] * len(stack)
        words = {name: word for word, name in self.terminals.items()}
        return self.explain(tokens, at, {words.get(name, name) for name in state.accepts()}, start)


class _FedFromOutside(Lexer):
    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *state: object) -> Iterator[lark.Token]:
        return iter(())


def load(grammar: str, start: list[str], transformer: Transformer | None) -> lark.Lark:
    """The parser, from tables cached beside our byte code: building them costs more than a solve.

    Lark's own cache sits in the shared temporary folder, where another user could plant a pickle.
    """
    text = resources.files("sojourn.grammars").joinpath(grammar).read_text(encoding="utf-8")
    stamp = crc32(f"{text}{start}{lark.__version__}{sys.version}".encode())
    cache = Path(__file__).with_name("__pycache__") / f"{grammar}.{stamp:08x}.tables"
    options: dict[str, Any] = {
        "parser": "lalr",
        "lexer": _FedFromOutside,
        "start": start,
        "keep_all_tokens": True,
        "transformer": transformer,
    }
    if cache.is_file():
        return lark.Lark(text, cache=str(cache), **options)
    draft = cache.with_suffix(f".{getpid()}-{get_ident()}")
    with suppress(OSError):
        cache.parent.mkdir(exist_ok=True)
        parser = lark.Lark(text, cache=str(draft), **options)
        with suppress(OSError):
            replace(draft, cache)
        return parser
    return lark.Lark(text, **options)
