"""The `%%rel` cell magic."""

import sys
from keyword import iskeyword
from typing import Any
from unicodedata import normalize

from sojourn._loading import loads
from sojourn._model import Model
from sojourn.dsl.diagnostics import ModelError


class _CellError(ModelError):
    def _render_traceback_(self) -> list[str]:
        """The fault is in the cell, so IPython need not show our frames."""
        return str(self).split("\n")


def load_ipython_extension(shell: Any) -> None:
    """Called by `%load_ext sojourn`."""
    from IPython.core.error import UsageError

    def rel(line: str, cell: str) -> Model:
        """Compile the cell as a model, and keep it in a variable: `model`, or the one named.

        %%rel pump
        state Working up
        state Failed down
        Working -> Failed rate 0.01
        Failed -> Working after deterministic(8)
        """
        name = normalize("NFKC", line.partition("#")[0].strip()) or "model"
        if not name.isidentifier() or iskeyword(name):
            raise UsageError("after %%rel, write the name of one Python variable, or nothing")
        try:
            # The magic's own line counts, so that line numbers are those of the cell.
            model = loads("\n" + cell, name=name)
        except ModelError as error:
            raise _CellError(error.diagnostics) from None
        for warning in model.warnings:
            print(warning, file=sys.stderr)
        shell.user_ns[name] = model
        return model

    shell.register_magic_function(rel, "cell", "rel")
