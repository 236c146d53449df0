"""Warnings of what a model says to no effect. They show only in its states."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from sojourn.compiler.laws.phase_laws import Exponential
from sojourn.compiler.numerics.arrays import Booleans
from sojourn.compiler.regeneration.process import Clocks, clocks_of, ends_first
from sojourn.compiler.statespace.chain import Chain
from sojourn.compiler.statespace.dynamics import NO_CLOCK
from sojourn.compiler.statespace.explore import idle_rules
from sojourn.dsl.diagnostics import Diagnostic, Report
from sojourn.dsl.source import Span

_Warning = tuple[Span, str, str]


def no_effect_warnings(whole: Chain) -> tuple[Diagnostic, ...]:
    """A statement that stands for many rules or activities gets one only if all of them do."""
    report, dynamics = Report(idle_rules(whole)), whole.dynamics
    resuming = any(activity.resume for activity in dynamics.program.activities)
    if resuming or any(law.bounded for law in dynamics.laws):
        chain = whole.keeping(np.ones(len(whole.arc), dtype=bool))
        clocks = clocks_of(chain)
        for warning in (*_lost_races(chain, clocks), *_idle_resumes(chain, clocks)):
            report.warn(*warning)
    return report.diagnostics


def _has(clock: int, sets: tuple[tuple[int, ...], ...]) -> Booleans:
    return np.array([clock in clocks for clocks in sets], dtype=bool)


def _spread(chain: Chain, first: Booleans, onward: Booleans) -> Booleans:
    """The states that an edge of `first` enters, and those that follow along edges of `onward`."""
    from scipy.sparse.csgraph import dijkstra

    starts = np.unique(chain.target[first])
    steps = dijkstra(chain.matrix(onward), indices=starts, min_only=True, unweighted=True)
    return np.asarray(np.isfinite(steps))


def _lost_races(chain: Chain, clocks: Clocks) -> Iterator[_Warning]:
    """The transitions that, in each state, have a rival that began no later and ends sooner."""
    dynamics, clock_of = chain.dynamics, chain.clock
    laws, program, rule_of = dynamics.laws, dynamics.program, dynamics.arc_rule[chain.arc]
    sooner = cache(lambda rival, clock: ends_first(laws, rival, clock))

    @cache
    def ahead(clock: int, rival: int) -> Booleans:
        """The states in which the clock may have run for longer than its rival."""
        kept, rival_kept = (_has(c, clocks.carried)[clocks.case] for c in (clock, rival))
        resumed = ~kept & _has(clock, clocks.paused).any()
        return _spread(chain, (kept & ~rival_kept) | resumed, kept & rival_kept)

    @cache
    def winner(clock: int, state: int) -> int | None:
        rivals = (c for c in clocks.regimes[clocks.regime[state]] if sooner(c, clock))
        return next((c for c in rivals if clock == NO_CLOCK or not ahead(clock, c)[state]), None)

    def lost(edges: Booleans) -> bool:
        pairs = zip(clock_of[edges], chain.source[edges], strict=True)
        return all(winner(*pair) is not None for pair in pairs)

    def needed(clock: int, edges: Booleans) -> bool:
        """Whether these edges keep a clock running that ends in another state."""
        goes_on = (_has(clock, clocks.carried) | _has(clock, clocks.paused))[clocks.case]
        leaves = goes_on & np.isin(chain.source, chain.source[edges])
        return bool(leaves.any()) and not lost(clock_of == clock)

    # One edge of each rule clears most statements.
    first = np.unique(rule_of, return_index=True)[1]
    statements: dict[Span, list[int]] = {}
    for edge in first.tolist():
        statements.setdefault(chain.span_of_edge(edge), []).append(edge)
    for span, samples in statements.items():
        winners = [winner(clock_of[edge], chain.source[edge]) for edge in samples]
        if None in winners or (rival := winners[0]) is None:
            continue
        edges, clock = np.isin(rule_of, rule_of[samples]), int(clock_of[samples[0]])
        if not lost(edges) or any(needed(c, edges) for c in set(clock_of[samples].tolist())):
            continue
        other, end = program.activities[rival], laws[rival].support[1]
        named = f"'{other.name}' (line {other.span.line})"
        if clock != NO_CLOCK and laws[clock].support == laws[rival].support:
            why = f"{named} ends at the same time, and wins the tie"
            hint = "a tie goes to what stands first in the file; for a choice, use branches"
        else:
            why = f"{named} always ends first"
            hint = f"that takes at most {end:.6g}; change one of the times, or remove this one"
        yield span, f"this transition never fires: {why}", hint


def _idle_resumes(chain: Chain, clocks: Clocks) -> Iterator[_Warning]:
    dynamics = chain.dynamics
    program, rule_of = dynamics.program, dynamics.arc_rule[chain.arc]
    running = {clock for regime in clocks.regimes for clock in regime}

    def resumes(clock: int) -> bool:
        enabled = _has(clock, clocks.regimes)[clocks.regime]
        keeps = np.array([clock not in rule.restarts for rule in program.rules])[rule_of]
        pausing = _has(clock, clocks.paused)[clocks.case]
        return bool(enabled[_spread(chain, pausing, keeps & ~enabled[chain.source])].any())

    families: dict[Span, list[int]] = {}
    for clock, activity in enumerate(program.activities):
        if activity.resume:
            families.setdefault(activity.span, []).append(clock)
    for span, family in families.items():
        if running.isdisjoint(family):
            # Another law may be exponential at the present values only.
            if program.activities[family[0]].law.kind is not Exponential:
                continue
            why, hint = "an exponential time has no memory", "remove 'resume'"
        elif not any(_has(clock, clocks.paused).any() for clock in family):
            why = "it is never paused"
            hint = "it runs on anyway between states that enable it; remove 'resume'"
        elif not any(map(resumes, family)):
            why = "once paused, it is restarted or never enabled again"
            hint = "remove 'resume', or the 'restart' that discards its progress"
        else:
            continue
        yield span, f"'resume' has no effect on '{span.text}': {why}", hint
