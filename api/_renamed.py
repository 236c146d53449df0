"""Pickles name the module of each class. These are the earlier places of those that have moved."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "compiler.expression": "compiler.expressions.expr",
    "runtime.check": "runtime.inspection.model_check",
    "runtime.curve": "runtime.results.curve",
    "runtime.kernel": "runtime.inspection.kernel_table",
    "runtime.result": "runtime.results.result",
    "runtime.simulation.shares": "runtime.simulation.state_probabilities",
    "runtime.studies.outcomes": "runtime.results.studies",
}


def keep_old_modules() -> None:
    for old, new in _MOVED.items():
        module = sys.modules[f"sojourn.{old}"] = ModuleType(f"sojourn.{old}")
        vars(module)["__getattr__"] = partial(_look_up, f"sojourn.{new}")


def _look_up(module: str, name: str) -> Any:
    # Tools ask every module for `__file__` and the like, which must not start a heavy import.
    if not name.lstrip("_")[:1].isupper() and name != "_unflatten":
        raise AttributeError(name)
    return getattr(import_module(module), name)
