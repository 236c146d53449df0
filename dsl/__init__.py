"""From `.rel` text to a syntax tree with spans, and back."""

from sojourn.dsl.parsing.parser import parse
from sojourn.dsl.printer import unparse

__all__ = ["parse", "unparse"]
