"""sojourn simulate"""

from typing import Any

import click

from sojourn.cli.options import common
from sojourn.cli.options.simulating import simulation_options
from sojourn.render.views.result_view import result_text


@click.command("simulate")
@common.model_options
@common.measure_option
@simulation_options
@common.states_option
@common.format_options()
def command(
    model: common.ModelArgument,
    measures: tuple[str, ...] | None,
    solving: dict[str, Any],
    states: bool,
    output: common.Output,
) -> None:
    """Estimate the measures by simulation, with 95% intervals.

    \b
    Example:
      sojourn simulate papageorgiou_weibull --measure mtsf --seed 1
    """
    result = model.open().simulate(measures, **solving)
    output.show(result, result_text, states)
