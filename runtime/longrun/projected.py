"""Time averages of a large Markov chain from its likely states, with a bound on the rest.

Cut time into cycles between visits to the start. A chain that goes back there at once, instead of
leaving the likely states, lacks only the end of some cycles. Their share of the time is at most the
rate of leaving times the longest mean time back, whatever the other states hold.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from sojourn.compiler.expressions.expr import Expr
from sojourn.compiler.kernel.integrated import rewards
from sojourn.compiler.numerics.arrays import UNDERFLOW, Floats, Integers
from sojourn.compiler.numerics.csr import jump_chain, restarting
from sojourn.compiler.numerics.digraphs import closed_classes
from sojourn.compiler.numerics.projection import LEFT_OUT, Projection
from sojourn.compiler.regeneration.process import Process
from sojourn.compiler.statespace.chain import Chain
from sojourn.dsl.diagnostics import SolveError
from sojourn.runtime.longrun.averages import weighted
from sojourn.runtime.parallel.background import WORTH_TWO_CORES, in_background
from sojourn.runtime.results.estimate import Estimate
from sojourn.runtime.stationary import choice

_LIKELY_BOUND = 1e6
"""In mean times between jumps. It stands for the time back until that is worth finding."""
_ROUGH_SWEEPS = 24
"""For the first try, which shows at little cost if far too much is lost."""


def projected_averages(process: Process, quantities: Sequence[Expr]) -> dict[Expr, Estimate]:
    """Of each `average` and `frequency`; nothing if the other states may matter to one."""
    chain = process.chain
    if process.clocks.regime.any():
        return {}
    if not (part := Projection.around(chain.graph, np.array([chain.likeliest]))):
        return {}
    gains = np.array([rewards(process, quantity) for quantity in quantities])
    largest = np.abs(gains).max(axis=1)
    scaled = np.abs(gains[largest > 0]) / largest[largest > 0, None]
    if not (found := _settled(chain, part, scaled)):
        return {}
    states, shares, errors, missing = found
    estimates = {}
    for quantity, gain, most in zip(quantities, gains, largest.tolist(), strict=True):
        inside = weighted(quantity, gain[states], shares, errors)
        estimates[quantity] = Estimate(inside.value, inside.error + 2 * missing * most)
    return estimates


def _settled(
    chain: Chain, part: Projection | None, gains: Floats
) -> tuple[Integers, Floats, Floats, float] | None:
    """States, their shares and errors, and a missing share that is small against each mean gain."""
    is_rough, longest, awaited = True, None, None
    while part:
        if not is_rough:
            awaited = awaited or _longest_return(chain)
        if not (found := _shares(part, chain.likeliest, is_rough)):
            return None
        shares, errors = found
        flows = (shares + errors) @ part.rates + UNDERFLOW
        leaving, pace = float(flows[part.rim].sum()), float(flows.sum())
        # What is asked for may lie wholly beyond the rim.
        least = float((gains[:, part.states] @ shares).min(initial=1))
        allowed = LEFT_OUT * (least or leaving / pace)
        back = longest or _LIKELY_BOUND / pace
        if leaving * back <= allowed:
            if not awaited:
                is_rough = False
                continue
            back = longest = longest or awaited()
            if leaving * back <= LEFT_OUT * least:
                return part.states, shares, errors, leaving * back
        part = part.widened(flows[part.rim] / pace, allowed / (back * pace))
        is_rough = False
    return None


def _longest_return(chain: Chain) -> Callable[[], float]:
    """It needs the whole chain, so a second core finds it while the projections are solved."""
    from sojourn.runtime.stationary.return_time import longest_return

    work = partial(longest_return, chain.graph, chain.likeliest)
    if chain.size not in WORTH_TWO_CORES:
        return work
    # Two threads must not both be the first to import parts of SciPy.
    import_module("scipy.sparse.csgraph")
    return in_background(work)


def _shares(part: Projection, start: int, is_rough: bool) -> tuple[Floats, Floats] | None:
    """Of time, and their errors, in the chain that goes to its start instead of the rim."""
    kept = np.flatnonzero(~part.rim)
    home = int(np.searchsorted(part.states[kept], start))
    rows = part.rates[kept]
    rates = restarting(rows[:, kept], rows @ part.rim.astype(float), home)
    if len(kept) == 1 or closed_classes(rates, home).any():
        return None
    shares, errors = np.zeros((2, len(part.states)))
    try:
        shares[kept], errors[kept] = (_swept if is_rough else choice.stationary)(rates, home)
    except SolveError:
        return None
    errors[kept] += UNDERFLOW
    return shares, errors


def _swept(rates: Any, start: int) -> tuple[Floats, Floats]:
    from sojourn.runtime.stationary.gauss_seidel import GaussSeidel
    from sojourn.runtime.stationary.krylov import first_flows

    jumps, speed = jump_chain(rates)
    sweeps = GaussSeidel(jumps)
    flows = sweeps.relax(first_flows(sweeps, start), _ROUGH_SWEEPS)
    return choice.shares(flows, 0 * flows, speed)
