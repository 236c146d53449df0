"""From text to a syntax tree."""

from collections.abc import Container, Sequence
from functools import cache
from typing import Any

from lark import Lark, Token, UnexpectedToken

from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import LimitError, ModelError, Report, SojournError, fault
from sojourn.dsl.limits import DEFAULT_LIMITS, Limits, too_deep, too_large
from sojourn.dsl.parsing import lalr, lexer, number_mistakes, syntax_errors
from sojourn.dsl.parsing.common_mistakes import STATEMENTS
from sojourn.dsl.parsing.lexer import Lexeme
from sojourn.dsl.parsing.transformer import Transformer
from sojourn.dsl.source import Source, Span

_NESTING = (syntax.Unary, syntax.Power, syntax.Conditional, syntax.Index, syntax.For)


def parse(
    text: str, name: str = "<text>", *, limits: Limits = DEFAULT_LIMITS, recover: bool = False
) -> syntax.File:
    """Parse a model. `str` of the tree prints it back; a `ModelError` lists every faulty line.

    With `recover`, faulty lines are left out and their errors stay in the tree, so that the
    compiler reports them together with those of the other lines.
    """
    source = _source(text, name, limits)
    report = Report()
    statements, unfinished = [], False
    with report.catching():
        for line in lexer.statements(source, limits, report, lambda part: _probe(part, limits)):
            try:
                statements.append(_parse_line(line, "statement", limits, report))
                unfinished = False
            except ModelError as error:
                found = error.diagnostics[0]
                # The rest of a statement that was broken in two needs no message of its own.
                if isinstance(error, LimitError) or not (unfinished and _is_remnant(line)):
                    with report.catching():
                        raise
                unfinished = line[-1].kind == "SYMBOL" and found.span.start == line[-1].span.end
    if not recover:
        report.raise_errors()
    faults = tuple(found for found in report.diagnostics if found.severity == "error")
    warnings = tuple(found for found in report.diagnostics if found.severity == "warning")
    unread = _unread(source, statements) if faults else frozenset[str]()
    return syntax.File(tuple(statements), warnings, faults, unread, span=Span(source, 0, 0))


def _is_remnant(line: Sequence[Lexeme]) -> bool:
    return line[0].text.lower() not in STATEMENTS and "->" not in (t.text for t in line[1:2])


def _unread(source: Source, statements: list[syntax.Node]) -> frozenset[str]:
    starts = [0, *(statement.span.end for statement in statements)]
    ends = [*(statement.span.start for statement in statements), len(source.text)]
    gaps = "\n".join(source.text[start:end] for start, end in zip(starts, ends, strict=True))
    return frozenset(token.text for token in lexer.scan(Source("", gaps)) if token.kind == "NAME")


def parse_expression(
    text: str, name: str = "<text>", *, limits: Limits = DEFAULT_LIMITS
) -> syntax.Node:
    """Parse one expression, such as the value of an override."""
    source = _source(text, name, limits)
    report = Report()
    tokens = [token for line in lexer.statements(source, limits, report) for token in line]
    report.raise_errors()
    if not tokens:
        raise fault(Span(source, 0, 0), "the value is missing", "give a number or an expression")
    node = _parse_line(tokens, "expression", limits, report)
    # No tree can carry a doubt about a number, so here it is an error.
    for doubt in report.diagnostics:
        raise fault(doubt.span, doubt.message, doubt.hint)
    return node


def _source(text: str, name: str, limits: Limits) -> Source:
    if not isinstance(text, str):
        raise SojournError(f"a model's text must be a str, not {type(text).__name__}")
    if len(text) > limits.file_bytes or len(text.encode(errors="replace")) > limits.file_bytes:
        raise too_large(name, limits)
    return Source.of(text, name)


@cache
def _parser() -> tuple[Lark, dict[str, str]]:
    """The parser, and the terminal that each keyword and symbol stands for."""
    parser = lalr.load("rel.lark", ["statement", "expression"], Transformer())
    return parser, {terminal.pattern.value: terminal.name for terminal in parser.terminals}


def _parse_line(line: Sequence[Lexeme], start: str, limits: Limits, report: Report) -> syntax.Node:
    try:
        state = _fed(line, len(line), start, limits)
        node: syntax.Node = state.feed_token(Token("$END", "", len(line)))
    except UnexpectedToken as error:
        raise _explained(error, line, start, limits) from None
    if len(line) > limits.nesting:
        _check_nesting(node, limits)
    number_mistakes.check_numbers(line, report)
    return node


def _probe(part: Sequence[Lexeme], limits: Limits) -> None:
    """Stops the whole parse at a fault in the beginning of a statement."""
    try:
        state = _fed(part, len(part) - 1, "statement", limits)
    except UnexpectedToken as error:
        raise LimitError(_explained(error, part, "statement", limits).diagnostics) from None
    for value in state.parser_state.value_stack:
        if isinstance(value, syntax.Node):
            _check_nesting(value, limits)


def _fed(line: Sequence[Lexeme], count: int, start: str, limits: Limits) -> Any:
    """Lark's interactive parser, after this many tokens."""
    state = _parser()[0].parse_interactive("", start)
    # No level of nesting takes this much of the parser's stack, so the rest need not be read.
    stack, deepest = state.parser_state.state_stack, 40 * (limits.nesting + 1)
    for at in range(count):
        state.feed_token(_token(line, at, state.choices()))
        if len(stack) > deepest:
            raise too_deep(line[at].span, limits)
    return state


def _explained(
    error: UnexpectedToken, line: Sequence[Lexeme], start: str, limits: Limits
) -> ModelError:
    """The failed parse has reduced too far to tell what could have stood there, so parse again."""
    at = error.token.start_pos or 0
    state = _fed(line, at, start, limits)
    # Lark's trials copy the values built so far; only the states matter.
    stack = state.parser_state.value_stack
    stack[:] = [None] * len(stack)
    words = {name: word for word, name in _parser()[1].items()} | {"$END": syntax_errors.END}
    return syntax_errors.explain(line, at, {words.get(name, name) for name in state.accepts()})


def _token(line: Sequence[Lexeme], at: int, choices: Container[str]) -> Token:
    lexeme, terminals = line[at], _parser()[1]
    kind = lexeme.kind
    if kind == "SYMBOL":
        kind = terminals[lexeme.text]
    elif kind == "NAME":
        keyword = terminals.get(lexeme.text.lower(), "")
        if keyword in choices and ("NAME" not in choices or _acts_as_keyword(line, at)):
            kind = keyword
    token = Token(kind, "", at)
    token.value = lexeme
    return token


def _acts_as_keyword(line: Sequence[Lexeme], at: int) -> bool:
    """Where a name could stand too, the next token decides: `Up -> Down`, but `Up when x < 2`."""
    if at + 1 == len(line):
        return at == 0
    following = line[at + 1]
    return (
        following.kind != "SYMBOL"
        or following.text in ("(", "-", "+")
        or (at == 0 and following.text not in ("->", "="))
    )


def _check_nesting(root: syntax.Node, limits: Limits) -> None:
    pending = [(root, 0)]
    while pending:
        node, depth = pending.pop()
        depth += isinstance(node, _NESTING)
        if depth > limits.nesting:
            raise too_deep(node.span, limits)
        pending.extend((child, depth) for child in node.children())
