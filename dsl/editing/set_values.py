"""A model's text with other values for its parameters."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import ModelError
from sojourn.dsl.editing import construction
from sojourn.dsl.limits import Limits
from sojourn.dsl.parsing.parser import parse


def with_values(tree: syntax.File, values: Mapping[str, Any], limits: Limits) -> str:
    """Edits the text that the tree came from, so that its comments and layout stay."""
    text = tree.span.source.text
    if not _says(text, tree, limits):
        text = str(tree)
    pieces, done = [], 0
    for statement in parse(text, limits=limits).statements if values else ():
        if isinstance(statement, syntax.Param) and statement.name.text in values:
            old, new = statement.value.span, values[statement.name.text]
            pieces += [text[done : old.start], str(construction.value(new, limits))]
            done = old.end
    return "".join(pieces) + text[done:]


def _says(text: str, tree: syntax.File, limits: Limits) -> bool:
    """A program may have built the tree, or changed it since it was parsed."""
    with suppress(ModelError):
        return str(parse(text, limits=limits)) == str(tree)
    return False
