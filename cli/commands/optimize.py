"""sojourn optimize"""

from typing import Any

import click

from sojourn import Limits
from sojourn.cli.options import common
from sojourn.cli.options.studying import (
    deliver,
    intervals,
    over_option,
    study_options,
    whole_option,
)


@click.command("optimize")
@common.model_options
@click.option("--maximize", "--maximise", metavar="NAME", help="The measure to make highest.")
@click.option("--minimize", "--minimise", metavar="NAME", help="The measure to make lowest.")
@over_option("LOW..HIGH", "The range of a free parameter. Repeatable.")
@click.option(
    "--subject-to",
    multiple=True,
    metavar="CONDITION",
    help='A comparison of measures and parameters, such as "mtsf >= 1000". Repeatable.',
)
@whole_option
@study_options()
def command(
    model: str,
    settings: dict[str, str],
    limits: Limits,
    maximize: str | None,
    minimize: str | None,
    over: dict[str, str],
    subject_to: tuple[str, ...],
    whole: tuple[str, ...],
    method: str,
    simulation: dict[str, Any],
    **showing: Any,
) -> None:
    """Find the best parameters within their ranges, under constraints.

    \b
    Example:
      sojourn optimize kamal_priority --maximize profit --over mu1=0.01..1 --subject-to "mdt >= 20"
    """
    if (maximize is None) == (minimize is None):
        raise click.UsageError("give either --maximize or --minimize")
    spans = intervals(over)
    best = common.open_model(model, settings, limits).optimize(
        maximize=maximize,
        minimize=minimize,
        over=spans,
        subject_to=subject_to,
        whole=whole,
        method=method,
        **simulation,
    )
    deliver(best, **showing)
