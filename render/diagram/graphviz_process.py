"""Runs the Graphviz that pygraphviz bundles, so that no `dot` program is needed.

It runs in a process of its own. Graphviz is not safe among threads, writes to standard error, and
cannot be interrupted; and only a new process can be told where to find fonts. Only a host
that comes with no Python program has to run it in its own.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sojourn.compiler.host import is_python
from sojourn.dsl.diagnostics import SojournError
from sojourn.render.diagram import drawing

FONT = "DejaVu Sans,Verdana,sans-serif"
"""matplotlib ships the first, which has Greek. It is wide, so a viewer's stand-in fits too."""

_TIMEOUT = 60
"""In seconds. Graphviz has no limit of its own."""
_ONE_AT_A_TIME = threading.Lock()
_FONT_FOLDERS = ("/usr/share/fonts", "/usr/local/share/fonts", "~/.fonts", "~/.local/share/fonts")


def layouts(sources: Iterable[str]) -> list[dict[str, Any]]:
    """For each graph, where Graphviz puts every line and word."""
    outputs = run_graphviz("\0".join(sources), "json").split(b"\0")
    return [json.loads(output, strict=False) for output in outputs]


def run_graphviz(source: str, form: str, engine: str = "dot") -> bytes:
    home, data = str(_folder("pygraphviz").parent), source.encode(errors="replace")
    if not (python := _python()):
        try:
            with _ONE_AT_A_TIME:
                return drawing.drawn(data, form, engine)
        except (ValueError, OSError) as error:
            raise _failure(form, str(error)) from None
    with tempfile.TemporaryDirectory(prefix="sojourn-") as scratch:
        settings = Path(scratch, "fonts.conf")
        settings.write_text(_font_settings(scratch), encoding="utf-8")
        try:
            done = subprocess.run(
                [python, "-P", drawing.__file__, home, form, engine],
                input=data,
                capture_output=True,
                timeout=_TIMEOUT,
                env={**os.environ, "FONTCONFIG_FILE": str(settings)},
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise SojournError(
                f"Graphviz found no layout in {_TIMEOUT} seconds",
                "draw a part of the model with --nearest N, or write it to a .dot file",
            ) from None
        except OSError as error:
            raise SojournError(f"cannot start Python to run Graphviz: {error}") from None
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip().splitlines() or ["it gave no reason"]
        raise _failure(form, said[-1])
    return done.stdout


def _failure(form: str, reason: str) -> SojournError:
    return SojournError(
        f"Graphviz could not draw the diagram as {form}: {reason}",
        "svg, png and pdf are built in; a .dot file needs no layout",
    )


def _python() -> str | None:
    """The installation's own comes first: a host's `sys.executable` may be of another version."""
    name = "python.exe" if os.name == "nt" else "bin/python{}.{}".format(*sys.version_info)
    own = (os.path.join(prefix, name) for prefix in (sys.exec_prefix, sys.base_exec_prefix))
    # A frozen program has no script to run.
    programs = [*own, sys.executable] if os.path.isfile(drawing.__file__) else []
    return next(filter(is_python, programs), None)


def _folder(package: str) -> Path:
    """Found without importing it."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise SojournError(f"drawing needs the package {package}", f"pip install {package}")
    return Path(spec.origin).parent


def _font_settings(scratch: str) -> str:
    """The machine's own fonts follow matplotlib's, for the scripts that those lack."""
    folders = [str(_folder("matplotlib") / "mpl-data" / "fonts" / "ttf"), *_FONT_FOLDERS]
    return (
        "<fontconfig>"
        + "".join(f"<dir>{escape(folder)}</dir>" for folder in folders)
        + f'<cachedir prefix="xdg">fontconfig</cachedir><cachedir>{escape(scratch)}</cachedir>'
        + "</fontconfig>"
    )
