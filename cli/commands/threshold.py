"""sojourn threshold"""

from typing import Any

import click

from sojourn.cli.options import common, ranges, studying


@click.command("threshold")
@common.model_options
@click.option("--measure", required=True, metavar="NAME", help="The measure to follow.")
@click.option("--equals", required=True, metavar="V", help="The level that it should reach.")
@studying.over_option("LOW..HIGH", "The range of a parameter, or of time. Give two for a boundary.")
@studying.whole_option
@studying.study_options()
def command(
    model: common.ModelArgument,
    measure: str,
    equals: str,
    over: dict[str, str],
    whole: tuple[str, ...],
    solving: dict[str, Any],
    output: common.Output,
) -> None:
    """Find the break-even points, at which a measure equals a level.

    \b
    Example:
      sojourn threshold sadeghi_switch --measure availability --equals 0.98 --over mu=0..10
    """
    level, spans = ranges.number(equals, "--equals"), studying.intervals(over, 2)
    found = model.open().threshold(measure, level, spans, whole=whole, **solving)
    studying.deliver(found, output)
