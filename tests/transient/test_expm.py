"""exp(Qt) and its integral in every entry, against mpmath's matrix exponential."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
from scipy import sparse
from support import close

from sojourn.compiler.numerics.expm import Propagator

TIMES = np.array([0, 1e-9, 0.7, 613, 1e7, 3e13])
STARTS = np.array([0, 3])


def _scattered(seed):
    random = np.random.default_rng(seed)
    return 10 ** random.uniform(-12, 4, (5, 5)) * (random.random((5, 5)) < 0.5) * (1 - np.eye(5))


CHAINS = [
    np.diag([4e-6, 3e-6, 2e-6, 1e-6], 1) + np.diag([1.0, 1, 1, 0], -1),
    np.diag([1e6, 1, 1 + 1e-9, 1e-5], 1),
    np.diag([1e5, 1e-11, 3, 1e-3], 1) + np.diag([2e5, 1e-13, 7, 1e4], -1),
    np.zeros((5, 5)),
    _scattered(1),
    _scattered(2),
]


@cache
def exact(index):
    """The exponential of [[0, E], [0, Q]] holds the integral of E exp(Qt) (Van Loan)."""
    found = []
    with mp.workdps(90):
        block = mp.zeros(7)
        block[2:, 2:] = rates = mp.matrix(CHAINS[index].tolist())
        for state in range(5):
            block[2 + state, 2 + state] = -sum(rates[state, :])
        block[0, 2 + STARTS[0]] = block[1, 2 + STARTS[1]] = 1
        for time in TIMES.tolist():
            whole = np.array(mp.expm(block * time).tolist(), dtype=float)[:, 2:]
            found.append([whole[2 + STARTS], whole[:2]])
    return np.array(found).swapaxes(0, 1)


def check(propagate, found, expected, times):
    close(found, expected, 1e-12, 1e-300)
    found, expected = np.moveaxis(found, 1, -1), np.moveaxis(expected, 1, -1)
    error = propagate.rounding(found, found.sum(axis=2, keepdims=True), times)
    assert (np.abs(found - expected) <= error + 1e-300).all()
    assert (error <= 1e-10 * found).all()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("index", range(len(CHAINS)))
def test_stiff_chains(index, form):
    propagate = Propagator(form(CHAINS[index]))
    check(propagate, propagate(TIMES, STARTS, integral=True), exact(index), TIMES)


def test_a_stack_gives_each_chain_the_digits_that_it_has_alone():
    stack, times = np.repeat(CHAINS, len(TIMES), axis=0), np.tile(TIMES, len(CHAINS))
    propagate = Propagator(stack)
    found = propagate(times, STARTS, integral=True)
    check(propagate, found, np.concatenate([exact(i) for i in range(len(CHAINS))], axis=1), times)
    for i in range(len(times)):
        alone = Propagator(stack[i : i + 1])(times[i : i + 1], STARTS, integral=True)
        assert np.array_equal(alone[:, 0], found[:, i])


@pytest.mark.parametrize("time", [0.4, 150, 2000])
def test_a_long_line_of_states(time):
    # The Poisson law, and its tails for the times spent.
    size, rate, times = 200, 0.3, np.array([time])
    propagate = Propagator(sparse.csr_array(np.eye(size, k=1) * rate))
    found = propagate(times, np.array([0]), integral=True)
    with mp.workdps(30):
        x = mp.mpf(rate) * time
        chances = [mp.exp(-x) * x**k / mp.factorial(k) for k in range(size - 1)]
        tails = [mp.gammainc(k, 0, x, regularized=True) for k in range(1, size + 1)]
        last = time * tails[-2] - (size - 1) * tails[-1] / rate
        expected = [[*chances, tails[-2]], [*(tail / rate for tail in tails[:-1]), last]]
    check(propagate, found, np.array(expected, dtype=float)[:, None, None], times)
