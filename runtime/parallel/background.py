"""Work on a second core. Sparse products release the interpreter, so a thread is enough."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

from sojourn.compiler.host import isolated

Outcome = TypeVar("Outcome")
WORTH_TWO_CORES = range(100_000, 1_500_000)
"""Numbers of states. Beyond, the memory for two solves at once matters more."""


def in_background(work: Callable[[], Outcome]) -> Callable[[], Outcome]:
    """Start the work, and give what waits for it. Unlike an executor, it never delays Ctrl-C."""
    future: Future[Outcome] = Future()

    @isolated
    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        Thread(target=run, daemon=True).start()
    except RuntimeError:
        # Under a cap on memory or on threads.
        return work
    return future.result
