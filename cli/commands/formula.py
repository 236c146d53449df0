"""sojourn formula"""

import click

from sojourn import Limits
from sojourn.cli.options import common
from sojourn.cli.terminal import emit, show_notes

_FORMATS = ("text", "latex", "python", "json")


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
@common.format_options(*_FORMATS)
def command(
    model: str,
    settings: dict[str, str],
    limits: Limits,
    measures: tuple[str, ...],
    keep: tuple[str, ...],
    general: bool,
    general_for: tuple[str, ...],
    laplace: bool,
    layered: bool,
    max_terms: int | None,
    form: str | None,
    output: str | None,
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
    forms = common.open_model(model, settings, limits).formula(
        measures or None,
        keep=keep or None,
        general=general_for or general,
        laplace=laplace,
        layered=layered,
        max_terms=max_terms,
    )
    form = common.chosen_format(form, output, *_FORMATS)
    show_notes(forms.notes)
    emit(forms.text(form), output, "table" if form == "text" else form)
