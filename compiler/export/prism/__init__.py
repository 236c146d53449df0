"""From a Markov or phase-type model to the PRISM language."""

from sojourn.compiler.export.prism.writer import to_prism

__all__ = ["to_prism"]
