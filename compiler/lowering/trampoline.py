"""Recursion without Python's stack, so that a chain of 10,000 definitions is no problem."""

from collections.abc import Generator
from typing import Any, TypeVar, cast

from sojourn.dsl.diagnostics import ModelError

Result = TypeVar("Result")

Task = Generator[Any, Any, Result]
"""A generator that yields other tasks, and is sent their results or thrown their errors."""


def run(task: Task[Result]) -> Result:
    stack: list[Task[Any]] = [task]
    result: Any = None
    error: ModelError | None = None
    while stack:
        try:
            stack.append(stack[-1].throw(error) if error else stack[-1].send(result))
            result = error = None
        except StopIteration as finished:
            stack.pop()
            result, error = finished.value, None
        except ModelError as raised:
            stack.pop()
            error = raised.with_traceback(None)
    if error:
        raise error
    return cast(Result, result)
