"""What tests of every area share."""

import contextlib
import io
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

import sojourn
from sojourn.cli.main import run

ROOT = Path(__file__).resolve().parent.parent

SCALE = int(os.environ.get("SOJOURN_TEST_SCALE", "1"))
"""Multiplies the number of random models."""

COMMAND = [sys.executable, "-c", "from sojourn.cli.main import main; main()"]
"""The command in a process of its own."""

TIED_SPARES = (ROOT / "models/papers/papageorgiou_weibull.rel").read_text(encoding="utf-8") + (
    "correlate life by gaussian(rho = 0.5)\n"
)
"""A model that only the simulator takes."""


def alternating(life, repair, more=""):
    return sojourn.loads(
        f"state Up up\nstate Down down\nUp -> Down {life}\nDown -> Up {repair}\n{more}"
    )


def close(actual, expected, rel=1e-9, absolute=0.0):
    """Both tolerances are stated, so two tiny numbers do not pass for equal."""
    __tracebackhide__ = True
    np.testing.assert_allclose(actual, expected, rtol=rel, atol=absolute, equal_nan=False)


def covers(result, name, expected, rel=1e-9):
    """The value is right, and its reported error covers the true one."""
    __tracebackhide__ = True
    close(result[name], expected, rel)
    rounding = 4e-16 * np.abs(expected)
    assert np.all(np.abs(result[name] - np.asarray(expected)) <= result.error(name) + rounding)


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=_not_strict)


def _not_strict(word):
    raise AssertionError(f"{word} is not JSON")


def cli(*arguments, stdin=b""):
    """Run the command in this process."""
    out, err = io.StringIO(), io.StringIO()
    data = io.TextIOWrapper(io.BytesIO(stdin.encode() if isinstance(stdin, str) else stdin))
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch("sys.stdin", data),
        mock.patch.dict("os.environ", SOJOURN_DEBUG="1"),
    ):
        status = run([str(argument) for argument in arguments])
    return Run(status, out.getvalue(), err.getvalue())
