"""The bundled models: those of published papers, and examples from practice."""

import re
from pathlib import Path

from sojourn.dsl.diagnostics import SojournError
from sojourn.dsl.wording import did_you_mean


def files() -> dict[str, Path]:
    folders = (Path(__file__).parent / folder for folder in ("papers", "examples"))
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.rel"))}


def text_of(name: str) -> str:
    known = files()
    if name not in known:
        hint = did_you_mean(str(name), known, "'sojourn examples' lists them")
        raise SojournError(f"no bundled model is called '{name}'", hint)
    return known[name].read_text(encoding="utf-8")


def title_of(name: str) -> str:
    found = re.search(r'^model "(.*)"', text_of(name), re.MULTILINE)
    return found[1] if found else name
