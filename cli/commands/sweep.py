"""sojourn sweep"""

from pathlib import Path
from typing import Any

import click

from sojourn import Limits
from sojourn.cli.options import common, ranges
from sojourn.cli.options.studying import over_option, study_options
from sojourn.cli.terminal import emit, say, show_notes
from sojourn.render.files import is_stream
from sojourn.render.plots.sweep_plots import plot_kind
from sojourn.render.views.sweep_view import sweep_text
from sojourn.runtime.results.studies import Sweep, SweepInterrupted
from sojourn.runtime.studies.factors import spoken_point
from sojourn.runtime.studies.sweep import check_size

_FORMATS = (*common.TABLE_FORMATS, "latex")
_MOST_FAILURES = 20


@click.command("sweep")
@common.model_options
@over_option("RANGE", "1,2,5 or A..B:N or A..B:N:log. Repeatable; the last varies fastest.")
@common.measure_option
@click.option(
    "--plot-kind",
    "kind",
    type=click.Choice(["auto", "curves", "heatmap"]),
    default="auto",
    help="By default curves, unless there would be more than 12.",
)
@study_options(*_FORMATS)
def command(
    model: str,
    settings: dict[str, str],
    limits: Limits,
    over: dict[str, str],
    measures: tuple[str, ...],
    kind: str,
    method: str,
    simulation: dict[str, Any],
    plot: str | None,
    form: str | None,
    output: str | None,
) -> None:
    """Give measures on a full grid of parameter values.

    NAME may also be time. An invalid point is named and the others are kept; the exit status is
    then 1. Ctrl-C keeps the finished rows.

    \b
    Example:
      sojourn sweep kamal_priority --over lambda1=0.05..0.5:10 --over lambda2=0.4,0.6 --measure mtsf
    """
    counts = [_count(text, limits) for text in over.values()]
    check_size(counts, limits.points)
    if plot:
        plot_kind(counts, kind)
    grid = {name: ranges.points(text, "--over", limits.points) for name, text in over.items()}
    loaded = common.open_model(model, settings, limits)
    form = common.chosen_format(form, output, *_FORMATS)
    try:
        sweep = loaded.sweep(grid, measures or None, method=method, **simulation)
    except SweepInterrupted as interruption:
        _keep(interruption.partial, form, output)
        raise click.exceptions.Exit(130) from None
    show_notes(sweep.notes)
    emit(sweep_text(sweep, form), output, form)
    _name_failures(sweep)
    if plot:
        sweep.plot(plot, kind)
    if sweep.failures:
        raise click.exceptions.Exit(1)


def _count(text: str, limits: Limits) -> int:
    """The number of points in a range, without making a long one."""
    if text.count(":") in (1, 2) and (count := ranges.number(text.split(":")[1], "--over")) > 1000:
        return int(count)
    return len(ranges.points(text, "--over", limits.points))


def _name_failures(sweep: Sweep) -> None:
    for point, why in sweep.failures[:_MOST_FAILURES]:
        say("error", f"at {spoken_point(point)}: {why}")
    if (more := len(sweep.failures) - _MOST_FAILURES) > 0:
        say("error", f"{more:,} more points are invalid; --format json lists them all")


def _keep(partial: Sweep, form: str, output: str | None) -> None:
    """The finished rows go beside the file that was asked for, which stays as it is."""
    done, where = int(partial.finished.sum()), ""
    if output not in (None, "-") and not is_stream(path := Path(str(output))):
        output = str(path.with_name(f"{path.stem}.partial{path.suffix}"))
        where = f"; they are in {output}" * bool(done)
    if done:
        show_notes(partial.notes)
        emit(sweep_text(partial, form), output, form)
        _name_failures(partial)
    say("error", f"interrupted after {done:,} of {partial.finished.size:,} points{where}")
