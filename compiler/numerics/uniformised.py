"""A Markov chain as a discrete one, which takes its steps at the events of a Poisson process."""

from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.numerics.arrays import UNDERFLOW, Floats
from sojourn.compiler.numerics.poisson import poisson, reach

MARGIN = 1.02
"""Steps come faster than any state is left, so each state may stay and no chain is periodic."""


class Uniformised:
    """It takes steps at the rate `speed`. What a row of `step` lacks has leaked."""

    def __init__(self, rates: Any, leak: Floats | float = 0.0) -> None:
        """`rates` is sparse and has no diagonal."""
        out = rates @ np.ones(rates.shape[0]) + leak
        self.speed = MARGIN * float(out.max()) or 1.0
        self.step = sparse.csr_array(rates + sparse.diags_array(self.speed - out, format="csr"))
        self.step.data /= self.speed

    def steps_until(self, time: float, level: float = UNDERFLOW) -> int:
        """A count of steps that is passed by that time with no more than this probability."""
        mean = min(self.speed * time, 1e15)
        counts = np.linspace(mean, reach(mean, np.sqrt(-2 * np.log(level))), 256).round() + 1
        return int(counts[(poisson(counts, mean) * (1 + mean) >= level).sum().clip(max=255)]) + 1
