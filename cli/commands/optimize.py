"""sojourn optimize"""

from typing import Any

import click

from sojourn.cli.options import common, studying


@click.command("optimize")
@common.model_options
@click.option("--maximize", "--maximise", metavar="NAME", help="The measure to make highest.")
@click.option("--minimize", "--minimise", metavar="NAME", help="The measure to make lowest.")
@studying.over_option("LOW..HIGH", "The range of a free parameter. Repeatable.")
@click.option(
    "--subject-to",
    multiple=True,
    metavar="CONDITION",
    help='A comparison of measures and parameters, such as "mtsf >= 1000". Repeatable.',
)
@studying.whole_option
@studying.study_options()
def command(
    model: common.ModelArgument,
    over: dict[str, str],
    solving: dict[str, Any],
    output: common.Output,
    **goal: Any,
) -> None:
    """Find the best parameters within their ranges, under constraints.

    \b
    Example:
      sojourn optimize kamal_priority --maximize profit --over mu1=0.01..1 --subject-to "mdt >= 20"
    """
    if (goal["maximize"] is None) == (goal["minimize"] is None):
        raise click.UsageError("give either --maximize or --minimize")
    spans = studying.intervals(over)
    studying.deliver(model.open().optimize(over=spans, **goal, **solving), output)
