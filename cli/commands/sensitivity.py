"""sojourn sensitivity"""

from typing import Any

import click

from sojourn.cli.options import common, studying


@click.command("sensitivity")
@common.model_options
@common.measure_option
@click.option(
    "--parameter",
    "parameters",
    multiple=True,
    metavar="NAME",
    help="A parameter to differentiate by. Repeatable.  [default: all]",
)
@studying.study_options(*common.TABLE_FORMATS, "full-json")
def command(
    model: common.ModelArgument,
    measures: tuple[str, ...] | None,
    parameters: tuple[str, ...],
    solving: dict[str, Any],
    output: common.Output,
) -> None:
    """Rank the parameters by their influence on each measure.

    An elasticity of 2 means that 1% more of the parameter gives about 2% more of the measure.
    The format full-json holds the method and the notes too.

    \b
    Example:
      sojourn sensitivity sadeghi_coverage --measure mtsf --plot tornado.svg
    """
    found = model.open().sensitivity(measures, parameters or None, **solving)
    studying.deliver(found, output)
