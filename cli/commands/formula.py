"""sojourn formula"""

from typing import Any

import click

from sojourn.cli.options import common
from sojourn.cli.terminal import emit, show_notes


@click.command("formula")
@common.model_options
@common.measure_option
@click.option(
    "--keep",
    multiple=True,
    metavar="P,Q",
    help="Leave only these parameters symbolic, and put in the rest exactly.",
)
@click.option("--general", is_flag=True, help="Leave each non-exponential law unknown.")
@click.option(
    "--general-for",
    multiple=True,
    metavar="A,B",
    help="Leave the laws of these activities unknown.",
)
@click.option("--laplace", is_flag=True, help="Give transforms; by default R*(s) and A*(s).")
@click.option("--layered", is_flag=True, help="Give p_ij and μ_i, then each measure in those.")
@click.option(
    "--max-terms",
    type=click.IntRange(1),
    metavar="N",
    help="Refuse a longer formula. The work allowed grows with it.  [default: 20000]",
)
@common.format_options("text", "latex", "python", "json")
def command(
    model: common.ModelArgument,
    measures: tuple[str, ...] | None,
    keep: tuple[str, ...],
    general: bool,
    general_for: tuple[str, ...],
    output: common.Output,
    **options: Any,
) -> None:
    """Derive MTSF, availability and the other measures in closed form.

    \b
    Example:
      sojourn formula kamal_priority --measure mtsf --general
      sojourn formula joshi_demand --general --layered --format latex
      sojourn formula sadeghi_coverage --laplace --keep c
    """
    if general and general_for:
        raise click.UsageError("give --general for all the laws or --general-for some, not both")
    forms = model.open().formula(
        measures, keep=keep or None, general=general_for or general, **options
    )
    show_notes(forms.notes)
    emit(forms.text(output.form), output.path, "table" if output.form == "text" else output.form)
