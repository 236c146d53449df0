"""A pool of local processes, any of which may die at any moment.

The workers of `ProcessPoolExecutor` share one pipe and its lock, so one that dies in mid-message
stops the rest for ever. Here each has its own pipe, which ends with it. There is no thread either,
so Ctrl-C cannot leave a lock held: the caller moves the work on, with `advance`.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from functools import partial
from multiprocessing import connection, spawn
from typing import Any

from sojourn.compiler.host import is_python
from sojourn.dsl.diagnostics import SojournError


class Processes(Executor):
    """Workers start when there is work for them. If none can, this process does the work."""

    def __init__(self, jobs: int) -> None:
        # To ask for the default method outright would bar the host from choosing one later.
        method = multiprocessing.get_start_method(allow_none=True)
        method = method or multiprocessing.get_all_start_methods()[0]
        self._context: Any = multiprocessing.get_context(method)
        startable = method == "fork" or is_python(spawn.get_executable())
        self._most = jobs if startable and not multiprocessing.current_process().daemon else 0
        self._workers: dict[Any, Any] = {}
        self._running: dict[Any, Future[Any]] = {}
        self._waiting: deque[tuple[Future[Any], Callable[[], Any]]] = deque()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._waiting.append((future, partial(fn, *args, **kwargs)))
        self.advance(0)
        return future

    def advance(self, timeout: float) -> None:
        """Take the outcomes that are ready within this time, and hand out the waiting tasks."""
        try:
            ready: list[Any] = connection.wait(self._workers, timeout) if self._workers else []
            for pipe in ready:
                outcome, error = pipe.recv()
                if error is None:
                    self._running.pop(pipe).set_result(outcome)
                else:
                    self._running.pop(pipe).set_exception(error)
            while self._waiting and (pipe := self._idle()):
                future, work = self._waiting.popleft()
                if future.set_running_or_notify_cancel():
                    pipe.send(work)
                    self._running[pipe] = future
        except (EOFError, OSError):
            raise BrokenExecutor from None
        if self._waiting and not self._workers:
            future, work = self._waiting.popleft()
            future.set_result(work())

    def _idle(self) -> Any:
        """The pipe to a worker that has no task, if there can be one."""
        if len(self._running) == len(self._workers) < self._most:
            try:
                ours, theirs = self._context.Pipe()
                with theirs:
                    worker = self._context.Process(target=_serve, args=(theirs,), daemon=True)
                    worker.start()
                    self._workers[ours] = worker
            except OSError:
                # Under a cap on memory, processes or open files.
                self._most = len(self._workers)
        return next((pipe for pipe in self._workers if pipe not in self._running), None)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Nobody waits for a task that still runs."""
        for worker in self._workers.values():
            worker.kill()
        for pipe, worker in self._workers.items():
            worker.join()
            pipe.close()


def _serve(pipe: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
    with suppress(EOFError, OSError):
        while work := pipe.recv():
            try:
                pipe.send((work(), None))
            except Exception as error:
                if not isinstance(error, SojournError):
                    error.add_note(f"In a worker:\n{traceback.format_exc()}")
                pipe.send((None, error))
