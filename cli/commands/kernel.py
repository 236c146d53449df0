"""sojourn kernel"""

import click

from sojourn import Limits
from sojourn.cli.options import common
from sojourn.cli.terminal import emit, show_notes
from sojourn.render.views.kernel_view import kernel_text


@click.command("kernel")
@common.model_options
@common.format_options()
def command(
    model: str, settings: dict[str, str], limits: Limits, form: str | None, output: str | None
) -> None:
    """Give the transition probabilities and mean sojourn times.

    These are the p_ij, p_ij^(k), m_ij and mu_i of the regenerative point technique.

    \b
    Example:
      sojourn kernel joshi_demand --set alpha=0.05
    """
    kernel = common.open_model(model, settings, limits).kernel()
    form = common.chosen_format(form, output)
    show_notes(kernel.notes)
    emit(kernel_text(kernel, form), output, form)
