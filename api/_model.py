"""The model as users hold it. Each group of its methods has a module of its own."""

from sojourn._curves import Curves
from sojourn._exchange import Exchange
from sojourn._formulas import Formulas
from sojourn._reports import Reports
from sojourn._simulation import Simulation
from sojourn._structure import Structure
from sojourn._studies import Studies
from sojourn.compiler.host import isolated


@isolated
class Model(Reports, Studies, Formulas, Curves, Simulation, Structure, Exchange):
    """A checked model with values for its parameters. It never changes, and it pickles."""

    __slots__ = ()
