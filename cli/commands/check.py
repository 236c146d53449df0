"""sojourn check"""

import click

from sojourn.cli.options import common
from sojourn.cli.terminal import show_diagnostics
from sojourn.render.views.check_view import check_text


@click.command("check")
@common.model_options
@common.format_options("table", "json")
def command(model: common.ModelArgument, output: common.Output) -> None:
    """Find faults, and give the model's size, class and regeneration points.

    \b
    Example:
      sojourn check joshi_demand
    """
    loaded = model.open()
    check = loaded.check()
    show_diagnostics(found for found in check.warnings if found not in loaded.warnings)
    output.show(check, check_text)
