"""sojourn kernel"""

import click

from sojourn.cli.options import common
from sojourn.render.views.kernel_view import kernel_text


@click.command("kernel")
@common.model_options
@common.format_options()
def command(model: common.ModelArgument, output: common.Output) -> None:
    """Give the transition probabilities and mean sojourn times.

    These are the p_ij, p_ij^(k), m_ij and mu_i of the regenerative point technique.

    \b
    Example:
      sojourn kernel joshi_demand --set alpha=0.05
    """
    output.show(model.open().kernel(), kernel_text)
