"""Symbolic derivatives, which keep the accuracy that differences would lose."""

from sojourn.compiler.expressions.expr import ONE, QUANTITIES, UNDEFINED, ZERO, Expr, make, walk


def derivative(root: Expr, by: Expr) -> Expr:
    """The derivative by a leaf. Steps count as flat."""
    slopes: dict[Expr, Expr] = {}
    for node in walk([root], leaves=QUANTITIES):
        inner = [] if node.op in QUANTITIES else [slopes[arg] for arg in node.args]
        if node == by:
            slopes[node] = ONE
        else:
            slopes[node] = ZERO if all(d == ZERO for d in inner) else _chain_rule(node, inner)
    return slopes[root]


def _product(*factors: Expr) -> Expr:
    return ZERO if ZERO in factors else make("*", *factors)


def _chain_rule(node: Expr, d: list[Expr]) -> Expr:
    x = node.args
    match node.op:
        case "+" | "neg":
            return make(node.op, *d)
        case "*":
            value, slope = x[0], d[0]
            for factor, inner in zip(x[1:], d[1:], strict=True):
                value, slope = value * factor, _product(slope, factor) + _product(value, inner)
            return slope
        case "/":
            return (d[0] - _product(node, d[1])) / x[1]
        case "%":
            return d[0] - _product(make("floor", x[0] / x[1]), d[1])
        case "^":
            by_base = _product(x[1], x[0] ** (x[1] - 1), d[0])
            return by_base + _product(node, make("log", x[0]), d[1])
        case "if" | "select":
            return make(node.op, x[0], *d[1:])
        case "min" | "max":
            slope = d[-1]
            for arg, inner in zip(x[:-1], d[:-1], strict=True):
                slope = make("if", make("==", node, arg), inner, slope)
            return slope
        case "abs":
            return make("if", make("<", x[0], ZERO), -d[0], d[0])
        case "sqrt":
            return d[0] / (2 * node)
        case "exp" | "expm1":
            return make("exp", x[0]) * d[0]
        case "log":
            return d[0] / x[0]
        case "gamma":
            return node * make("digamma", x[0]) * d[0]
        case "digamma":
            return UNDEFINED
    return ZERO
