"""The tables of a sweep as LaTeX that needs no package."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from sojourn.render.formats import latex_text
from sojourn.render.formats.blocks import Table


def tabulars(tables: Iterable[Table], names: Iterable[str]) -> str:
    """`names` are those of the parameters and the measures."""
    written = _latex_names(names)
    body = "\n".join(_tabular(table, written) for table in tables)
    return latex_text.stand_ins(body) + body


def _tabular(table: Table, names: Mapping[str, str]) -> str:
    header, rows, caption = table

    def named(cell: str) -> str:
        return " \\textbackslash{} ".join(
            names.get(part) or _latex(part) for part in cell.split(" \\ ")
        )

    lines = [" & ".join(map(named, header)) + r" \\ \hline"]
    lines += [" & ".join(map(_latex, row)) + r" \\" for row in rows]
    if caption:
        lines.insert(0, rf"\multicolumn{{{len(header)}}}{{c}}{{{named(caption)}}} \\ \hline")
    columns = "l" + "r" * (len(header) - 1)
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *lines, r"\hline", "\\end{tabular}\n"]
    )


def _latex_names(names: Iterable[str]) -> dict[str, str]:
    """`lambda1` and `λ_1` become a symbol, unless both are there."""

    def symbol(name: str) -> str | None:
        found = re.fullmatch(r"(\w+?)_?([0-9]*)", name)
        letter = found and latex_text.greek(found[1])
        return f"${letter}{f'_{{{found[2]}}}' if found[2] else ''}$" if found and letter else None

    symbols = {name: symbol(name) for name in names}
    uses = Counter(symbols.values())
    return {name: s if s and uses[s] == 1 else _text(name) for name, s in symbols.items()}


def _latex(cell: str) -> str:
    if not re.fullmatch(r"(-?(inf|[\d.]+(e[-+]\d+)?)( ± )?)+", cell):
        return _text(cell)
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell)
    return "$" + number.replace("inf", r"\infty").replace("±", r"\pm") + "$"


def _text(plain: str) -> str:
    return latex_text.text(plain, breaking=False, packages=False)
