"""Formulas in LaTeX, with amsmath only. Names stay text, whatever they hold."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction

from sojourn.compiler.expressions.expr import Expr
from sojourn.compiler.expressions.printing import (
    ATOM,
    BREAK,
    POWER,
    SHORT_NAMES,
    Piece,
    Writer,
    fraction_parts,
    lines,
    numbered_states,
    unbroken,
)
from sojourn.render.formats.latex_text import greek, stand_ins, text_in_math
from sojourn.runtime.formula.closed_forms import ClosedForms
from sojourn.runtime.formula.notation import Sign

_ROOM = 64
"""Symbols to a line."""


def _word(word: str) -> str:
    return greek(word) or (word if re.fullmatch("[A-Za-z]|[0-9]+", word) else text_in_math(word))


def _parameter(name: str) -> str:
    """λ1, cost_1 and rates[1] take a subscript."""
    match = re.fullmatch(r"([^_\[]+?)(?:([0-9]+)|_([^_\[]+)|\[([0-9\[\]]+)\])", name)
    if match is None:
        return _word(name)
    subscripts = (match[2] or match[3] or match[4]).split("][")
    return f"{_word(match[1])}_{{{','.join(map(_word, subscripts))}}}"


def _sign(sign: Sign, above: str = "") -> str:
    glue = "" if all(re.fullmatch("[0-9]", part) for part in sign.subscripts) else ","
    via = f"({','.join(map(_word, sign.via))})" if sign.via else ""
    above = "*" * sign.starred + r"\prime" * sign.primes + via + above
    below = f"_{{{glue.join(map(_word, sign.subscripts))}}}" if sign.subscripts else ""
    return _word(sign.letter) + below + (f"^{{{above}}}" if above else "")


def latex_names(forms: ClosedForms) -> dict[str, str]:
    """For the name of each symbol and function in these formulas, its LaTeX."""
    names = {name: _parameter(name) for name in forms.parameters}
    names |= {name: _sign(sign) for name, sign in forms._signs.items()}
    uses = Counter(names.values())
    return {name: text if uses[text] == 1 else text_in_math(name) for name, text in names.items()}


class _Latex(Writer):
    def __init__(self, forms: ClosedForms) -> None:
        self._names, self._signs = latex_names(forms), forms._signs

    def name(self, name: str) -> str:
        return self._names[name]

    def number(self, value: Fraction | float) -> Piece:
        if isinstance(value, Fraction):
            return super().number(value)
        return "-" * (value < 0) + r"\infty", ATOM

    def fraction(self, top: int, bottom: int) -> str:
        return f"\\frac{{{top}}}{{{bottom}}}"

    def transform(self, name: str, order: int, at: str) -> str:
        above = r"\prime" * order if order < 3 else f"({order})"
        return f"{_sign(self._signs[name], above)}({unbroken(at)})"

    def bound(self, piece: Piece, level: int) -> str:
        text = piece[0]
        if piece[1] < level and r"\frac" in text and _width(text) < _ROOM / 2:
            return f"\\left({unbroken(text)}\\right)"
        return super().bound(piece, level)

    def product(self, factors: Sequence[str]) -> str:
        text = factors[0]
        for factor in factors[1:]:
            gap = r"\," if r"\text" in factor[:5] or "\\text" in text[-30:] else ""
            gap = r"\cdot " if factor.lstrip("{")[0].isdigit() else gap
            text += f" {BREAK * (factor[0] == '(')}{gap}{factor}"
        return text

    def quotient(self, top: Piece, bottom: Piece) -> str:
        return unbroken(f"\\frac{{{top[0]}}}{{{bottom[0]}}}")

    def power(self, base: Piece, exponent: Piece) -> str:
        text = self.bound(base, ATOM)
        text = f"{{{text}}}" if text[-1] == "}" and "^" in text else text
        return f"{text}^{{{unbroken(exponent[0])}}}"

    def call(self, function: str, arguments: Sequence[str]) -> Piece:
        inner = unbroken(", ".join(arguments))
        if function == "exp":
            return f"e^{{{inner}}}", POWER
        if function == "sqrt":
            return f"\\sqrt{{{inner}}}", POWER
        if function == "abs":
            return f"\\left|{inner}\\right|", ATOM
        return f"\\{'Gamma' if function == 'gamma' else function}\\left({inner}\\right)", ATOM


def _width(text: str) -> int:
    """Roughly, in symbols."""
    text = re.sub(r"\\(text|left|right|frac|,)|[{}^_ \0]", "", text)
    return len(re.sub(r"\\[A-Za-z]+", "x", text)) + text.count("+") + text.count("-")


def _rows(write: _Latex, left: str, formula: Expr, mark: str) -> Iterator[str]:
    """A fraction that is too wide for a line is split into N and D."""
    parts = fraction_parts(formula)
    if parts and any(_width(write(part)) > _ROOM for part in parts):
        top, bottom = (f"{letter}_{{{mark}}}" for letter in (r"\mathcal{N}", r"\mathcal{D}"))
        yield f"{left} &= \\frac{{{top}}}{{{bottom}}}"
        yield from _rows(write, top, parts[0], mark)
        yield from _rows(write, bottom, parts[1], mark)
        return
    first, *later = lines(write(formula), _ROOM, _width)
    yield f"{left} &= {first}"
    for line in later:
        yield f"&\\quad {{}}{line}" if line[0] in "+-" else f"&\\quad {{}}\\times {line}"


def latex_blocks(forms: ClosedForms) -> list[list[str]]:
    """The rows of each aligned display: the definitions, the measures, and what names mean."""
    write = _Latex(forms)
    s = write.name(forms._s) if forms._s else ""
    terms = [
        row
        for name, formula in forms._definitions.items()
        for row in _rows(write, write.name(name), formula, write.name(name))
    ]
    blocks = [terms]
    for name, formula in forms._formulas.items():
        mark = SHORT_NAMES[name] if s and name in SHORT_NAMES else text_in_math(name)
        blocks.append(list(_rows(write, f"{mark}^{{*}}({s})" if s else mark, formula, mark)))
    legend = [
        f"{write.name(law.transform)},\\ {write.name(law.mean)} &\\quad"
        f" {text_in_math(f'Laplace-Stieltjes transform and mean of {law.activity}')}"
        for law in forms._laws
    ]
    legend += [
        f"{_word(label)} &\\quad {text_in_math(f'the state {state}')}"
        for label, state in numbered_states(forms).items()
    ]
    return [block for block in (*blocks, legend) if block]


def latex_document(forms: ClosedForms) -> str:
    displays = "".join(
        "\\begin{align*}\n" + " \\\\\n".join(rows[start : start + 200]) + "\n\\end{align*}\n"
        for rows in latex_blocks(forms)
        # TeX holds a whole display in its memory.
        for start in range(0, len(rows), 200)
    )
    return (
        "\\documentclass{article}\n\\usepackage{amsmath}\n\\usepackage[margin=2cm]{geometry}\n"
        f"\\allowdisplaybreaks\n\\begin{{document}}\n{stand_ins(displays)}{displays}\\end{{document}}\n"
    )
