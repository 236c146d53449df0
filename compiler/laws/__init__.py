"""The laws of durations, by the name that a model calls them."""

from sojourn.compiler.laws.base import Law
from sojourn.compiler.laws.bounded import Deterministic, Empirical, Triangular, Uniform
from sojourn.compiler.laws.custom import Custom
from sojourn.compiler.laws.phase_laws import (
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Hypoexponential,
    Lindley,
)
from sojourn.compiler.laws.unbounded import InverseGaussian, Lognormal, Rayleigh, Weibull

LAWS: dict[str, type[Law]] = {
    law.name: law
    for law in (
        *(Exponential, Erlang, Gamma, Weibull, Lognormal, Deterministic, Uniform, Triangular),
        *(Rayleigh, Lindley, InverseGaussian, Hypoexponential, Hyperexponential, Empirical, Custom),
    )
}

__all__ = ["LAWS", "Custom", "Exponential", "Law"]
