"""sojourn sensitivity"""

from typing import Any

import click

from sojourn import Limits
from sojourn.cli.options import common
from sojourn.cli.options.studying import deliver, study_options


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
@study_options(*common.TABLE_FORMATS, "full-json")
def command(
    model: str,
    settings: dict[str, str],
    limits: Limits,
    measures: tuple[str, ...],
    parameters: tuple[str, ...],
    method: str,
    simulation: dict[str, Any],
    **showing: Any,
) -> None:
    """Rank the parameters by their influence on each measure.

    An elasticity of 2 means that 1% more of the parameter gives about 2% more of the measure.
    The format full-json holds the method and the notes too.

    \b
    Example:
      sojourn sensitivity sadeghi_coverage --measure mtsf --plot tornado.svg
    """
    loaded = common.open_model(model, settings, limits)
    found = loaded.sensitivity(measures or None, parameters or None, method=method, **simulation)
    deliver(found, **showing)
