"""Runs the compiler beside the event loop, so that requests are answered meanwhile."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from typing import TypeVar

from sojourn.compiler.progress import listening

T = TypeVar("T")


class _Abandoned(BaseException):
    """Nobody waits for this work any more."""


async def in_background(work: Callable[[], T]) -> T:
    """Once its caller is cancelled, the work stops at its next report of progress.

    The thread is a daemon, unlike those of an executor, so it never holds up the exit.
    """
    outcome: Future[T] = Future()
    abandoned = threading.Event()

    def check(_done: float) -> None:
        if abandoned.is_set():
            raise _Abandoned

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                with listening(lambda _description, _total: nullcontext(check)):
                    outcome.set_result(work())
            except (Exception, _Abandoned) as error:
                outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return await asyncio.wrap_future(outcome)
    finally:
        abandoned.set()
