"""sojourn simulate"""

from typing import Any

import click

from sojourn import Limits
from sojourn.cli.options import common
from sojourn.cli.options.simulating import simulation_options
from sojourn.cli.terminal import emit, show_notes
from sojourn.render.views.result_view import result_text


@click.command("simulate")
@common.model_options
@common.measure_option
@simulation_options
@click.option("--states", is_flag=True, help="Add the long-run probability of each state.")
@common.format_options()
def command(
    model: str,
    settings: dict[str, str],
    limits: Limits,
    measures: tuple[str, ...],
    simulation: dict[str, Any],
    states: bool,
    form: str | None,
    output: str | None,
) -> None:
    """Estimate the measures by simulation, with 95% intervals.

    \b
    Example:
      sojourn simulate papageorgiou_weibull --measure mtsf --seed 1
    """
    result = common.open_model(model, settings, limits).simulate(measures or None, **simulation)
    form = common.chosen_format(form, output)
    show_notes(result.notes)
    emit(result_text(result, form, states), output, form)
