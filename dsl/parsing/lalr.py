"""Loads a Lark grammar as an LALR parser that is fed tokens from outside."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import resources
from os import getpid, replace
from pathlib import Path
from threading import get_ident
from typing import Any
from zlib import crc32

import lark
from lark.lexer import Lexer


class _FedFromOutside(Lexer):
    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *state: object) -> Iterator[lark.Token]:
        return iter(())


def load(grammar: str, start: list[str], builder: Any) -> lark.Lark:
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
        "transformer": builder,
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
