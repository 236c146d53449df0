"""sojourn solve"""

from typing import Any

import click

from sojourn.cli.options import common
from sojourn.cli.options.simulating import simulation_options
from sojourn.render.views.result_view import result_text


@click.command("solve")
@common.model_options
@common.measure_option
@common.method_option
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
    """Give MTSF, availability and the other measures.

    \b
    Example:
      sojourn solve kamal_priority --set lambda1=0.1 --measure profit
    """
    result = model.open().solve(measures, **solving)
    output.show(result, result_text, states)
