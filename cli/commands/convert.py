"""sojourn convert"""

import click

import sojourn
from sojourn.cli.options import common
from sojourn.cli.terminal import emit, say

_LANGUAGES = {".rel": "rel", ".prism": "prism", ".sm": "prism", ".pm": "prism", ".nm": "prism"}
_CHOICE = click.Choice(["rel", "prism"], case_sensitive=False)


@click.command("convert")
@click.argument("model")
@common.settings_option
@click.option(
    "--up",
    metavar="COND",
    help="Which states of a PRISM model are up: a label, or a condition in either language.",
)
@click.option("--from", "source", type=_CHOICE, help="The language of MODEL, if no ending says.")
@click.option("--to", "target", type=_CHOICE, help="By default as -o ends, or the other language.")
@common.output_option()
def command(
    model: str,
    settings: dict[str, str],
    up: str | None,
    source: str | None,
    target: str | None,
    output: str | None,
) -> None:
    """Translate a model to or from the PRISM language (.prism or .sm).

    A PRISM CTMC becomes rules that you can edit; --set gives values to its undefined constants.
    A Markov or phase-type model becomes a CTMC with labels and rewards.

    \b
    Example:
      sojourn convert kamal_priority -o priority.prism
      sojourn convert priority.prism --up up -o priority.rel
    """
    target = target or _language(output)
    if target is None and common.ending(output):
        raise click.BadParameter("end it in .rel, .prism or .sm, or give --to", param_hint="-o")
    # Standard input has no ending, so it is taken to be what the output is not.
    source = source or _language(model) or ("prism" if (model, target) == ("-", "rel") else "rel")
    target = target or ("rel" if source == "prism" else "prism")
    if source == "prism":
        text, name = common.model_text(model)
        loaded = sojourn.from_prism(text, settings, up=up, name=name)
        if up is None:
            say("note", "all states count as up; --up COND says which are")
    elif up is not None:
        raise click.UsageError("--up is for PRISM models; a .rel model says when it is up.")
    else:
        loaded = common.ModelArgument(model, settings).open()
    emit(loaded.to_rel() if target == "rel" else loaded.to_prism(), output, target)


def _language(path: str | None) -> str | None:
    return _LANGUAGES.get(common.ending(path))
