"""What the commands of the studies share."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from sojourn.cli.options import common, ranges
from sojourn.cli.options.simulating import simulation_options
from sojourn.render.views import study_views


def over_option(form: str, text: str) -> Callable[[common.Command], common.Command]:
    return click.option(
        "--over",
        multiple=True,
        required=True,
        metavar=f"NAME={form}",
        callback=common.assignments,
        help=text,
    )


whole_option = click.option(
    "--whole",
    multiple=True,
    metavar="NAME",
    help="A parameter that takes whole numbers, where the model does not show it. Repeatable.",
)


def study_options(*formats: str) -> Callable[[common.Command], common.Command]:
    """Gives a command `solving` and `output`."""

    def decorate(command: common.Command) -> common.Command:
        command = common.plot_option(common.format_options(*formats)(simulation_options(command)))
        return common.method_option(command)

    return decorate


def intervals(over: Mapping[str, str], most: int | None = None) -> dict[str, tuple[float, float]]:
    if most is not None and len(over) > most:
        raise click.BadParameter("give it once, or twice for a boundary", param_hint="--over")
    found = {name: ranges.interval(text, "--over") for name, text in over.items()}
    for name, (low, high) in found.items():
        if not low < high:
            message = f"in {name}={over[name]}, the first end must be below the second"
            raise click.BadParameter(message, param_hint="--over")
    return found


def deliver(study: Any, output: common.Output) -> None:
    """Any study but a sweep."""
    output.show(study, study_views.study_text)
    if output.plot:
        study.plot(output.plot)
