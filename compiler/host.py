"""Keeps our work independent of the program that embeds it."""

import decimal
import os
import re
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache, cached_property, wraps
from inspect import getattr_static, isfunction
from typing import Any, TypeVar, cast

import numpy as np

from sojourn.compiler.numerics.blas import one_thread

_Public = TypeVar("_Public", bound=Callable[..., Any])

FLOAT_FAULTS: dict[str, Any] = {"all": "ignore"}
"""A library does not print. The tests ask for warnings here, to find a fault that nothing meant."""
_LARGE_BLOCK = 2**24
"""Bytes, which are never touched. The allocator then keeps up to twice as many for reuse."""

# Python's defaults, written out because a host may change `decimal.DefaultContext` too.
_TRAPS = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
_DECIMALS = decimal.Context(28, decimal.ROUND_HALF_EVEN, -999999, 999999, 1, 0, [], _TRAPS)


def isolated(public: _Public) -> _Public:
    """Run a function, or each public member of a class, under our own numerical settings.

    Those settings belong to one thread, so work for another thread or process needs this again.
    """
    if isinstance(public, type):
        for name in dir(public):
            if name[0] != "_" or name.startswith("_repr_"):
                member = getattr_static(public, name)
                if isfunction(member):
                    setattr(public, name, isolated(member))
                elif isinstance(member, property) and member.fget:
                    setattr(public, name, member.getter(isolated(member.fget)))
                elif isinstance(member, cached_property):
                    member.func = isolated(member.func)
        return public

    @wraps(public)
    def call(*arguments: Any, **options: Any) -> Any:
        _keep_freed_memory()
        # It is slow to import, and has its defaults until somebody has done so.
        special = getattr(sys.modules.get("scipy.special"), "errstate", None)
        with (
            np.errstate(**FLOAT_FAULTS),
            np.printoptions(legacy=False),
            special(all="ignore") if special else nullcontext(),
            decimal.localcontext(_DECIMALS),
            one_thread(),
        ):
            return public(*arguments, **options)

    return cast(_Public, call)


@cache
def _keep_freed_memory() -> None:
    """glibc returns freed memory to the system unless it has seen larger blocks come and go, so a
    loop with arrays of a megabyte spends a third of its time on page faults. This shows it one."""
    with suppress(MemoryError):
        np.empty(_LARGE_BLOCK, dtype=np.uint8)


def is_python(program: str | bytes | None) -> bool:
    """`sys.executable` may be empty, or name the host itself, which must not be started again."""
    path = os.fsdecode(program or "")
    named = re.fullmatch(r"python[\d.]*[dtw]?(\.exe)?", os.path.basename(path), re.IGNORECASE)
    return bool(named) and os.access(path, os.X_OK)
