"""A Markov chain over time: by squaring where it is small, else by uniformisation."""

from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats
from sojourn.runtime.transient.problem import TransientProblem
from sojourn.runtime.transient.uniformisation import uniformise, uniformised

_MOST_DENSE = 3000
_SERIES_TERMS = 20


def solve_markov(problem: TransientProblem) -> tuple[Floats, Floats]:
    chain, times = problem.process.chain, problem.times
    step, speed = uniformised(chain)
    steps = speed * min(float(times[-1]), 1e300 / speed) + 50
    squaring = chain.size**2 * (chain.size + 4 * len(times)) * (np.log2(steps) + 10)
    stepping = 40 * steps * (step.nnz + 5000) + 2e6 * len(times)
    if chain.size > _MOST_DENSE or (chain.size > 100 and stepping < squaring):
        return uniformise(problem, step, speed)
    return _by_squaring(problem, sparse.csr_array(step.T), speed)


def _by_squaring(problem: TransientProblem, step: Any, speed: float) -> tuple[Floats, Floats]:
    """A time is a short rest plus powers of two, and each power has its transition matrix.

    No term is negative, and rows are scaled back to 1, so every probability keeps its relative
    accuracy however stiff the chain or long the time.
    """
    times, size = problem.times, step.shape[0]
    rewards = np.concatenate([problem.rewards, np.abs(problem.rewards)], axis=1)
    span = 2.0 ** -int(np.ceil(np.log2(speed)))
    start = np.eye(1, size, problem.process.chain.initial)
    matrix, gain = _short(step, speed, np.eye(size), np.full(size, span), rewards)
    levels: list[tuple[float, Floats, Floats]] = []
    while span <= times[-1]:
        levels.append((span, matrix, gain))
        following = matrix @ matrix
        with np.errstate(over="ignore"):
            gain = gain + matrix @ gain
        matrix, span = following / following.sum(axis=1, keepdims=True), 2 * span
        if np.array_equal(matrix, levels[-1][1]):
            matrix = levels[-1][1]
    found = np.empty((len(times), rewards.shape[1]))
    for rows in np.array_split(np.arange(len(times)), 1 + len(times) * size // 2_000_000):
        rest = np.fmod(times[rows], levels[0][0] if levels else span)
        vectors, total = _short(step, speed, np.repeat(start, len(rows), axis=0), rest, rewards)
        for span_now, matrix, gain in levels:
            has = np.fmod(times[rows], 2 * span_now) >= span_now
            total[has] += vectors[has] @ gain
            vectors[has] = vectors[has] @ matrix
        found[rows] = np.where(np.tile(problem.summed, 2), total, vectors @ rewards)
    value, magnitude = np.split(found, 2, axis=1)
    # A value that has decayed to exp(-x) has its rate's rounding error multiplied by x.
    largest = np.abs(problem.rewards).max(axis=0) * problem.spans()
    decay = np.log(np.maximum(largest, UNDERFLOW)) - np.log(np.maximum(magnitude, UNDERFLOW))
    error = EPSILON * (32 + 4 * len(levels) + size / 4) * (1 + np.abs(decay)) * magnitude
    return value, error + UNDERFLOW * (magnitude < 1e-290) * (largest > 0) * (times[:, None] > 0)


def _short(
    step: Any, speed: float, starts: Floats, spans: Floats, rewards: Floats
) -> tuple[Floats, Floats]:
    """Where each row of `starts` is after its span, of at most one mean step, and what it gains."""
    mean = (speed * spans)[:, None]
    term, ends = starts, starts.copy()
    # Over a span with k steps, each of the k + 1 states on the path has an equal share of the time.
    path, gain = starts @ rewards, starts @ rewards
    count, reached, extra = 0, 0, _SERIES_TERMS
    while extra:
        count += 1
        term = (term @ step) * (mean / count)
        ends += term
        path = path * (mean / count) + term @ rewards
        gain += path / (count + 1)
        # The series must reach the farthest state, and go on until that entry has converged.
        now = int(np.count_nonzero(ends))
        reached, extra = now, _SERIES_TERMS if now > reached else extra - 1
    mass = ends.sum(axis=1, keepdims=True)
    return ends / mass, gain * (spans[:, None] / mass)
