"""Headings for tables in which parameters or the time stand beside measures."""

from collections.abc import Collection


def measure_headings(measures: Collection[str], axes: Collection[str]) -> dict[str, str]:
    """The axes keep their names. No name has brackets, so a heading with them is free."""
    return {name: f"{name} (measure)" if name in axes else name for name in measures}


def error_headings(measures: Collection[str], axes: Collection[str]) -> dict[str, str]:
    taken = {*axes, *measures}
    return {
        name: f"{name} (error)" if f"{name}_error" in taken else f"{name}_error"
        for name in measures
    }
