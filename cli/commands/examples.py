"""sojourn examples"""

import click

import sojourn
from sojourn import models
from sojourn.cli.options import common
from sojourn.cli.terminal import emit
from sojourn.render.formats.blocks import Table
from sojourn.render.formats.plain import text_table


@click.command("examples")
@click.argument("name", required=False)
@common.output_option()
def command(name: str | None, output: str | None) -> None:
    """List the bundled models, or print one.

    \b
    Example:
      sojourn examples kamal_priority -o mine.rel
    """
    if name is None:
        emit(text_table(Table(("name", "title"), list(sojourn.examples().items()))), output)
    else:
        emit(models.text_of(name), output, "rel")
