"""sojourn curve"""

from typing import Any

import click

from sojourn.cli.options import common, ranges
from sojourn.cli.options.simulating import simulation_options
from sojourn.render.views.curve_view import curve_text


@click.command("curve")
@common.model_options
@click.option("--times", required=True, metavar="RANGE", help="1,2,5 or A..B:N or A..B:N:log.")
@common.measure_option
@click.option("--total", is_flag=True, help="Sum each measure over (0, t].")
@common.method_option
@simulation_options
@common.plot_option
@common.format_options()
def command(
    model: common.ModelArgument,
    times: str,
    measures: tuple[str, ...] | None,
    total: bool,
    solving: dict[str, Any],
    output: common.Output,
) -> None:
    """Give measures against time; by default reliability and availability.

    \b
    Example:
      sojourn curve sadeghi_switch --times 0..500:6 --plot curve.svg
    """
    axis = ranges.points(times, "--times", model.limits.points)
    if any(isinstance(time, list) or time < 0 for time in axis):
        raise click.BadParameter("each time must be a number, 0 or more", param_hint="--times")
    curve = model.open().curve(axis, measures, total=total, **solving)
    output.show(curve, curve_text)
    if output.plot:
        curve.plot(output.plot)
