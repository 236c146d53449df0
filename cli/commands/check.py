"""sojourn check"""

import click

from sojourn import Limits
from sojourn.cli.options import common
from sojourn.cli.terminal import emit, show_diagnostics, show_notes
from sojourn.render.views.check_view import check_text

_FORMATS = ("table", "json")


@click.command("check")
@common.model_options
@common.format_options(*_FORMATS)
def command(
    model: str, settings: dict[str, str], limits: Limits, form: str | None, output: str | None
) -> None:
    """Find faults, and give the model's size, class and regeneration points.

    \b
    Example:
      sojourn check joshi_demand
    """
    loaded = common.open_model(model, settings, limits)
    check = loaded.check()
    show_diagnostics(found for found in check.warnings if found not in loaded.warnings)
    show_notes(check.notes)
    form = common.chosen_format(form, output, *_FORMATS)
    emit(check_text(check, form), output, form)
