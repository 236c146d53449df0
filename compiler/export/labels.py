"""Short texts for the rates, probabilities and laws of a model, in its author's own symbols."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from sojourn.compiler.expressions.arithmetic import to_float
from sojourn.compiler.expressions.expr import TIME, ZERO, Binder, Expr, constant, transform, walk
from sojourn.compiler.laws.base import map_arguments
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.program import Activity

_LONGEST = 40
"""Characters that still read well on an arrow of a diagram."""
_MOST_NODES = 200
"""Bounds the work for a label, as an expression may be huge."""
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_FUNCTIONS = frozenset("min max abs floor ceil sqrt exp log gamma".split())


class Labels:
    def __init__(self, model: CompiledModel) -> None:
        self._bind = Binder(model.values)
        self._reads: dict[Expr, list[Expr]] = {}
        self._texts: dict[tuple[Expr, tuple[int, ...]], str] = {}

    def in_state(self, expression: Expr, written: str, values: list[int]) -> str:
        """`(n - failed) * λ` is `(n - 2) * λ` in the state `failed=2`.

        `written` serves where the expression is the same in all states; it may be empty.
        """
        if expression not in self._reads:
            self._reads[expression] = [node for node in walk([expression]) if node.op == "variable"]
        read = self._reads[expression]
        if written and not read:
            return written
        key = expression, tuple(values[node.value] for node in read)
        if key not in self._texts:
            known = {node: constant(values[node.value]) for node in read}
            self._texts[key] = self._symbols(transform(expression, _without_zeros, known))
        return self._texts[key]

    def law(self, activity: Activity, digits: int | None = None) -> str:
        """The law of one activity: in symbols, or in numbers of so many digits."""
        call = activity.law

        def shown(argument: Expr) -> str:
            if digits:
                return _printed(self._bind(argument), digits)
            return _printed(argument, 6) if argument.reads & TIME else self._symbols(argument)

        texts = map_arguments(call.arguments, shown)
        for name, text in texts.items():
            if isinstance(text, tuple):
                whole = len(text) < 7 or digits == 17
                texts[name] = f"[{', '.join(text if whole else (*text[:5], '...'))}]"
        if not all(texts.values()):
            return " ".join(call.span.text.split()) or call.kind.name
        if call.kind.name == "deterministic":
            return f"deterministic({texts['value']})"
        return f"{call.kind.name}({', '.join(f'{key} = {text}' for key, text in texts.items())})"

    def _symbols(self, expression: Expr) -> str:
        """What is too long to read is given as its value."""
        text = _printed(expression, 6)
        return text if 0 < len(text) <= _LONGEST else _printed(self._bind(expression), 6)


def _without_zeros(node: Expr) -> Expr | None:
    return ZERO if node.op == "*" and ZERO in node.args else None


def activity_names(activities: tuple[Activity, ...]) -> list[str]:
    """Two uses of `after` may read alike; the second then ends in ` #2`."""
    seen = Counter(activity.name for activity in activities if not activity.private)
    names = []
    for activity in activities:
        seen[activity.name] += activity.private
        repeated = activity.private and seen[activity.name] > 1
        names.append(f"{activity.name} #{seen[activity.name]}" if repeated else activity.name)
    return names


def state_labels(names: Sequence[str]) -> dict[str, str]:
    """Subscripts: S0 and S1 become 0 and 1, other names stay, states of variables are counted."""
    labels: Iterable[str] = map(str, range(len(names)))
    if all(name.isidentifier() for name in names):
        numbers = {match[1]: 0 for name in names if (match := re.fullmatch(r"\D+(\d+)", name))}
        labels = numbers if len(numbers) == len(names) else names
    return dict(zip(names, labels, strict=True))


def _printed(root: Expr, digits: int) -> str:
    """An expression in the syntax of `.rel`; empty if it is huge, or has no such form."""
    done: dict[Expr, tuple[str, int]] = {}

    def part(node: Expr, least: int) -> str:
        text, level = done[node]
        return text if level >= least else f"({text})"

    for node in walk([root]):
        done[node] = _form(node, part, digits)
        if not 0 < len(done[node][0]) < 20 * _MOST_NODES or len(done) > _MOST_NODES:
            return ""
    return done[root][0]


def _form(node: Expr, part: Callable[[Expr, int], str], digits: int) -> tuple[str, int]:
    args = node.args
    match node.op:
        case "parameter" | "time":
            return str(node.value or "t"), _ATOM
        case "constant":
            value = to_float(node.value)
            text = repr(value).removesuffix(".0") if digits == 17 else f"{value:.{digits}g}"
            return text, _ATOM if value >= 0 else _SUM
        case "+":
            terms = sorted((part(arg, _SUM) for arg in args), key=lambda t: t.startswith("-"))
            return " + ".join(terms).replace(" + -", " - "), _SUM
        case "neg" if args[0].op == "expm1":
            return f"1 - exp({part(args[0].args[0], _LOGIC)})", _SUM
        case "neg":
            return "-" + part(args[0], _PRODUCT), _SUM
        case "expm1":
            return f"exp({part(args[0], _LOGIC)}) - 1", _SUM
        case "*":
            return " * ".join(part(arg, _PRODUCT) for arg in args), _PRODUCT
        case "/":
            return f"{part(args[0], _PRODUCT)} / {part(args[1], _POWER)}", _PRODUCT
        case "%":
            return f"({part(args[0], _PRODUCT)} % {part(args[1], _POWER)})", _ATOM
        case "not":
            return f"not {part(args[0], _SUM)}", _LOGIC
        case "^":
            return f"{part(args[0], _ATOM)}^{part(args[1], _ATOM)}", _POWER
        case "<" | "<=" | "==" | "!=" | "and" | "or":
            return f" {node.op} ".join(part(arg, _SUM) for arg in args), _LOGIC
        case "if":
            condition, then, otherwise = (part(arg, _SUM) for arg in args)
            return f"{then} if {condition} else {otherwise}", _LOGIC
        case name if name in _FUNCTIONS:
            return f"{name}({', '.join(part(arg, _LOGIC) for arg in args)})", _ATOM
    return "", _ATOM
