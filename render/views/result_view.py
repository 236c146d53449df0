"""The result of a solve, in each format."""

from typing import Any

from sojourn.dsl.wording import printable
from sojourn.render.formats.plain import csv_table, html_notes, html_table, json_text, text_table
from sojourn.render.numbers import error_text, supported
from sojourn.runtime.results.result import ByMeasure, Result


def result_text(result: Result, form: str, states: bool = False) -> str:
    """`states` adds the long-run probabilities."""
    shares = result.probabilities if states else {}
    if form == "json":
        return json_text({**_data(result), **({"probabilities": shares} if states else {})})
    if form == "csv":
        rows: list[tuple[Any, ...]] = [(name, result[name], result.error(name)) for name in result]
        rows += [(f"P({name})", share, None) for name, share in shares.items()]
        return csv_table(("measure", "value", "error"), rows)
    text = f"{printable(result.model)}\n{how(result)}\n\n{text_table(*measure_rows(result))}"
    if states:
        most = 3 if result.method == "simulation" else 9
        shown = [(name, supported(share, most=most)) for name, share in shares.items()]
        text += "\n" + text_table(("state", "probability"), shown)
    return text


def result_html(result: Result) -> str:

    notes = html_notes(result.notes)
    return html_table(*measure_rows(result), caption=f"{result.model} ({how(result)})") + notes


def how(result: Result) -> str:
    """The method and the size, in a line."""
    parts = [result.method]
    if result.states is not None:
        parts.append(f"{result.states:,} state{'s' * (result.states != 1)}")
    if result.seed is not None:
        parts.append(f"seed {result.seed}")
    return ", ".join(parts)


def measure_rows(result: Result) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """If only some measures are simulated, a column says which."""
    rows: list[tuple[str, ...]] = [
        (name, supported(result[name], result.error(name)), error_text(result.error(name)))
        for name in result
    ]
    if not is_mixed(result):
        return ("measure", "value", "± (95%)" if result.method == "simulation" else "error"), rows
    methods = (m + ", ± (95%)" * (m == "simulation") for m in result.methods.values())
    rows = [(*row, method) for row, method in zip(rows, methods, strict=True)]
    return ("measure", "value", "error", "method"), rows


def is_mixed(outcome: ByMeasure[Any]) -> bool:
    return outcome.method == "simulation" and len(set(outcome.methods.values())) > 1


def measures_data(outcome: ByMeasure[Any]) -> dict[str, Any]:
    return {
        name: {"value": outcome[name], "error": outcome.error(name), "method": method}
        for name, method in outcome.methods.items()
    }


def _data(result: Result) -> dict[str, Any]:
    data = {
        "model": result.model,
        "method": result.method,
        "states": result.states,
        "parameters": result.parameters,
        "measures": measures_data(result),
        "notes": result.notes,
    }
    return (
        data
        if result.seed is None
        else {**data, "seed": result.seed, "simulation": result.simulation}
    )
