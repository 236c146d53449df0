"""The chain of a model: its reachable states, and the edges between them."""

from contextlib import suppress

import numpy as np

from sojourn.compiler.expressions.arithmetic import to_float
from sojourn.compiler.expressions.expr import ONE, ZERO
from sojourn.compiler.numerics.arrays import LEAST_FLOAT
from sojourn.compiler.progress import task
from sojourn.compiler.statespace.chain import Chain
from sojourn.compiler.statespace.dynamics import Dynamics
from sojourn.compiler.statespace.frontier_search import check_size, search, span_of_size
from sojourn.compiler.statespace.packing import Codes
from sojourn.compiler.statespace.visited import Seen, numbering
from sojourn.dsl.diagnostics import Diagnostic, ModelError, past_limit
from sojourn.dsl.limits import Limits


def explore(dynamics: Dynamics, limits: Limits, earlier: Chain | None = None) -> Chain:
    """The chain of a model. `earlier` is one of the same program under other values."""
    program = dynamics.program
    if program.is_listed:
        check_size(dynamics, len(program.states), limits)
        return _listed(dynamics)
    if earlier is not None and earlier.size <= limits.states and _start_alike(dynamics, earlier):
        # A fault here may lie in a state that the new values no longer reach.
        with suppress(ModelError, LookupError):
            chain = _connect(dynamics, earlier.codes, len(earlier.arc))
            same_sources = np.array_equal(chain.source, earlier.source)
            if same_sources and np.array_equal(chain.target, earlier.target):
                return chain
    seen = Seen(dynamics.packing)
    with suppress(MemoryError):
        edges = search(dynamics, limits, seen)
        return _connect(dynamics, seen.ordered(), edges)
    count = seen.count
    del seen
    raise past_limit(
        span_of_size(program),
        f"the model has too many states for the memory at hand: at least {count:,}",
        "narrow the variables, or use --method simulate",
    )


def _start_alike(dynamics: Dynamics, earlier: Chain) -> bool:
    pairs = zip(dynamics.program.variables, earlier.dynamics.program.variables, strict=True)
    return all(new.starts.keys() == old.starts.keys() for new, old in pairs)


def _listed(dynamics: Dynamics) -> Chain:
    program = dynamics.program
    ends, weights = [], []
    for arc, (index, branch) in enumerate(program.arcs):
        rate, chance = (dynamics.rates[index] or ONE).value, branch.probability.value
        if rate and chance:
            ends.append((program.rules[index].source, branch.target, arc))
            weights.append(max(to_float(rate) * to_float(chance), LEAST_FLOAT))
    source, target, arcs = np.array(ends, dtype=np.int32).reshape(-1, 3).T
    codes, starts = np.arange(len(program.states)), dynamics.packing.starts()
    return Chain(dynamics, codes, starts, source, target, np.array(weights), arcs)


def _connect(dynamics: Dynamics, codes: Codes, edges: int) -> Chain:
    """Raises LookupError if an edge leaves these states. `edges` is a guess at their number."""
    source, target = (np.empty(edges, dtype=np.int32) for _ in range(2))
    arc = np.empty(edges, dtype=np.min_scalar_type(len(dynamics.arc_rule)))
    weight, number, done = np.empty(edges), numbering(codes, dynamics.packing), 0

    def resize(length: int) -> None:
        for column in (source, target, arc, weight):
            column.resize(length, refcheck=False)

    with task("Connecting states", len(codes)) as advance:
        for start in range(0, len(codes), dynamics.chunk):
            advance(start)
            for move in dynamics.moves(codes[start : start + dynamics.chunk]):
                part = slice(done, done := done + len(move.rows))
                if done > len(arc):
                    resize(done + done // 2)
                np.add(move.rows, start, out=source[part], casting="unsafe")
                target[part] = number(move.targets)
                weight[part], arc[part] = move.weight, move.arc
    resize(done)
    return Chain(dynamics, codes, number(dynamics.packing.starts()), source, target, weight, arc)


def fired_rules(chain: Chain) -> list[int]:
    used, arcs = np.zeros(len(chain.dynamics.arc_rule), dtype=bool), chain.arc
    # The edges of one arc come in long runs.
    used[arcs[:1]] = used[arcs[1:][arcs[1:] != arcs[:-1]]] = True
    return [int(index) for index in chain.dynamics.arc_rule[used]]


def idle_rules(chain: Chain) -> list[Diagnostic]:
    """A warning for each `when` statement that no reachable state lets happen."""
    if chain.dynamics.program.states or chain.dynamics.program.stop is not None:
        return []
    return never_firing(chain.dynamics, fired_rules(chain))


def never_firing(dynamics: Dynamics, fired: list[int]) -> list[Diagnostic]:
    rules = dynamics.program.rules
    active = {rules[index].span.start for index in fired}
    idle = {
        rule.span.start: rule.span
        for rule, rate in zip(rules, dynamics.rates, strict=True)
        if rule.span.start not in active and ZERO not in (rule.guard, rate)
    }
    hint = "no reachable state meets its condition with a rate above 0"
    return [Diagnostic("warning", span, "this rule never fires", hint) for span in idle.values()]
