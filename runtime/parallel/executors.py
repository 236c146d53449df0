"""Independent tasks on this core, on local processes, on a Dask cluster, or on any executor."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from sojourn.compiler.host import isolated
from sojourn.compiler.progress import listening
from sojourn.dsl.diagnostics import SojournError, SolveError
from sojourn.runtime.parallel.processes import Processes

Outcome = TypeVar("Outcome")

_MOST_JOBS = 61 if os.name == "nt" else 1024
"""Windows waits on few pipes at once. Elsewhere, more is surely a mistake."""


@contextmanager
def workers(jobs: int = 1, executor: Executor | None = None) -> Iterator[Executor | None]:
    """The caller's executor, else a pool of `jobs` processes, else None for this process."""
    if not isinstance(jobs, int) or not 1 <= jobs <= _MOST_JOBS:
        raise SojournError(f"jobs must be a whole number from 1 to {_MOST_JOBS}, not {jobs!r}")
    if executor is not None and not isinstance(executor, Executor):
        raise SojournError(
            f"the executor must be a concurrent.futures.Executor, not {type(executor).__name__}",
            "for a Dask client, pass client.get_executor(pure=False)",
        )
    if executor is not None or jobs == 1:
        yield executor
        return
    with Processes(jobs) as pool:
        yield pool


def in_order(
    function: Callable[[Any], Outcome],
    tasks: Iterable[Any],
    executor: Executor | None,
    ahead: int = 64,
) -> Generator[Outcome, None, None]:
    """The outcomes in the order of the tasks. Closing the generator cancels what is left."""
    if executor is None:
        yield from map(function, tasks)
        return
    pending: deque[Future[Outcome]] = deque()
    try:
        for task in tasks:
            with _explained():
                pending.append(executor.submit(_silently, function, task))
            while pending and (len(pending) >= ahead or pending[0].done()):
                yield _outcome(pending.popleft(), executor)
        while pending:
            yield _outcome(pending.popleft(), executor)
    finally:
        for future in pending:
            # A broken pool is failing the same futures from its own thread.
            with suppress(Exception):
                future.cancel()


@isolated
def _silently(function: Callable[[Any], Outcome], task: Any) -> Outcome:
    with listening(None):
        return function(task)


def _outcome(future: Future[Outcome], executor: Executor) -> Outcome:
    with _explained():
        # On Windows, Ctrl-C does not end a wait without a time limit.
        while not future.done():
            if isinstance(executor, Processes):
                executor.advance(timeout=0.2)
            else:
                wait([future], timeout=0.2)
        return future.result()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise SolveError(
            "a worker process died before its task was done",
            "it may have run out of memory, so try fewer jobs; in a script, start the work"
            ' under if __name__ == "__main__":',
        ) from None
    except Exception as error:
        if isinstance(error, CancelledError) or type(error).__module__.startswith("distributed"):
            raise SolveError(
                "the workers gave up a task: they died, or the connection to them was lost",
                "see the logs of the scheduler and the workers",
            ) from error
        raise


@contextmanager
def cluster(address: str | None, patience: float = 30.0) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at this address; None without an address.

    The scheduler repeats the tasks of a worker that dies. If it has no worker at all for
    `patience` seconds, the tasks fail.
    """
    if address is None:
        yield None
        return
    client = _connect(address, patience)
    over = threading.Event()
    threading.Thread(target=_watch, args=(client, patience, over), daemon=True).start()
    try:
        yield client.get_executor(pure=False)
    finally:
        over.set()
        client.close()


def _connect(address: str, patience: float) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SojournError(
            "a scheduler needs Dask, which is not installed",
            "install Sojourn with its extra, as sojourn[cluster]",
        ) from None
    hint = "give the address that 'dask scheduler' prints, in the form tcp://HOST:PORT"
    if not address.rpartition(":")[2].isdecimal():
        raise SojournError(f"'{address}' is not the address of a scheduler", hint)
    try:
        client = Client(address, timeout=patience / 3, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise SojournError(f"cannot reach a scheduler at {address}", hint) from None
    try:
        client.wait_for_workers(1, timeout=patience)
    except TimeoutError:
        client.close()
        raise SojournError(
            f"the scheduler at {address} has no workers",
            f"start one with 'dask worker {address}', where Sojourn is installed",
        ) from None
    return client


def _watch(client: Any, patience: float, over: threading.Event) -> None:
    """Closing the client cancels its tasks, which would otherwise wait for ever."""
    idle = 0
    while idle < 10:
        if over.wait(patience / 10):
            return
        try:
            idle = 0 if client.nthreads() else idle + 1
        except Exception:
            break
    client.close()
