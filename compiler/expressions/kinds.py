"""The kinds of quantity. A method computes quantities, and a measure is arithmetic on them."""

from typing import NamedTuple


class Kind(NamedTuple):
    meaning: str
    alone: bool = True
    """It is one number, with no time given."""
    timed: bool = True
    """It may stand inside `at` and `total`."""
    stops: bool = False
    """Its first operand is a condition, after which the process no longer matters to it."""
    opposite: str | None = None
    """The kind that is 1 minus this, on the same operands."""


KINDS = {
    # Of its operand, an expression of the state.
    "average": Kind("a time average"),
    # Of the rules in its `value`, and of changes between the conditions in each pair of operands.
    "frequency": Kind("a number of events per unit time"),
    "time_to": Kind("a mean time, such as mtsf", timed=False, stops=True),
    "avoids": Kind("the chance that nothing has happened", False, stops=True, opposite="reaches"),
    "reaches": Kind("the chance that something has happened", False, stops=True, opposite="avoids"),
    # These two have a time and another quantity as their operands.
    "at": Kind("a value at a time", timed=False),
    "total": Kind("a sum up to a time", timed=False),
}
TIMED = ("at", "total")
FIRST_PASSAGE = ("avoids", "reaches")
