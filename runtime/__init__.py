"""Solves a compiled model. `solve` and `Result` are public; the modules below are not."""

from sojourn.runtime.results.result import Result
from sojourn.runtime.solver import solve

__all__ = ["Result", "solve"]
