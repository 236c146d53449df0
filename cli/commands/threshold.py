"""sojourn threshold"""

from typing import Any

import click

from sojourn import Limits
from sojourn.cli.options import common, ranges
from sojourn.cli.options.studying import (
    deliver,
    intervals,
    over_option,
    study_options,
    whole_option,
)


@click.command("threshold")
@common.model_options
@click.option("--measure", required=True, metavar="NAME", help="The measure to follow.")
@click.option("--equals", required=True, metavar="V", help="The level that it should reach.")
@over_option("LOW..HIGH", "The range of a parameter, or of time. Give two for a boundary.")
@whole_option
@study_options()
def command(
    model: str,
    settings: dict[str, str],
    limits: Limits,
    measure: str,
    equals: str,
    over: dict[str, str],
    whole: tuple[str, ...],
    method: str,
    simulation: dict[str, Any],
    **showing: Any,
) -> None:
    """Find the break-even points, at which a measure equals a level.

    \b
    Example:
      sojourn threshold sadeghi_switch --measure availability --equals 0.98 --over mu=0..10
    """
    level, spans = ranges.number(equals, "--equals"), intervals(over, 2)
    loaded = common.open_model(model, settings, limits)
    found = loaded.threshold(measure, level, spans, whole=whole, method=method, **simulation)
    deliver(found, **showing)
