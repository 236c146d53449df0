"""Transitions and `when` rules, with the activities that time them."""

from dataclasses import replace

from sojourn.compiler.expressions.expr import (
    ONE,
    STATE,
    UNDEFINED,
    ZERO,
    Expr,
    constant,
    make,
    substitute,
)
from sojourn.compiler.lowering import activities, definitions, unrolling
from sojourn.compiler.lowering.expressions import Lowering
from sojourn.compiler.lowering.trampoline import run
from sojourn.compiler.lowering.values import TOP, Place, already_reported, short
from sojourn.compiler.program import Activity, Branch, Rule
from sojourn.compiler.rule_faults import enabled_twice
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import ModelError, fault

Written = syntax.When | syntax.Transition
Choice = syntax.Outcome | syntax.Target


class Rules:
    """Lowers every rule and activity of the file."""

    def __init__(self, lowering: Lowering) -> None:
        self._lowering, self._scope = lowering, lowering.scope
        self.rules: list[Rule] = []
        self.activities: list[Activity] = []
        self.index_of: dict[str, int] = {}
        self._places: list[int] = []
        statements = list(enumerate(self._scope.tree.statements))
        for self._position, statement in statements:
            if isinstance(statement, activities.Declaration):
                with lowering.report.catching():
                    for activity in activities.declared(lowering, statement):
                        self.index_of[activity.name] = self._add(activity)
        for self._position, statement in statements:
            if isinstance(statement, Written | syntax.For):
                with lowering.report.catching():
                    self._lower(statement)
        self._sort_activities()
        self._check_repeats()

    def _add(self, activity: Activity) -> int:
        self.activities.append(activity)
        self._places.append(self._position)
        return len(self.activities) - 1

    def _sort_activities(self) -> None:
        """Ties go to the activity that stands first in the file, whether it is named or not."""
        order = sorted(range(len(self._places)), key=self._places.__getitem__)
        new = {old: index for index, old in enumerate(order)}
        if order != sorted(order):
            self.activities = [self.activities[old] for old in order]
            self.index_of = {name: new[old] for name, old in self.index_of.items()}
            self.rules = [
                replace(
                    rule,
                    activity=None if rule.activity is None else new[rule.activity],
                    restarts=frozenset(new[old] for old in rule.restarts),
                )
                for rule in self.rules
            ]

    def _lower(self, statement: syntax.Node) -> None:
        lowering = self._lowering
        written, places = run(unrolling.instances(lowering, statement))
        lowering.charge(statement is written, statement.span)
        for place in places:
            guard = run(unrolling.guard(lowering, written, place))
            try:
                if guard != ZERO:
                    self._instance(written, guard, place)
            except ModelError as error:
                if not lowering.excuses(error, guard):
                    raise

    def _instance(self, written: Written, guard: Expr, place: Place) -> None:
        lowering, timing = self._lowering, written.timing
        trigger = timing.trigger
        source = None
        if isinstance(written, syntax.Transition):
            source = self._scope.states[written.source.text]
            branches = tuple(self._target(target, source) for target in written.targets)
        else:
            branches = tuple(self._outcome(outcome, place) for outcome in written.outcomes)
        restarted = [
            n for r in timing.restart for n in activities.activity_names(lowering, r, place)
        ]
        restarts = frozenset(map(self._index, restarted))
        name = timing.name.text if timing.name else None
        timed_at = trigger.value.span if isinstance(trigger, syntax.Rate) else trigger.span
        span, loop = written.span, str(place)

        def add(
            guard: Expr, rate: Expr | None, activity: int | None, text: str, *events: str
        ) -> None:
            for event in filter(None, {*events, name}):
                lowering.rules_of.setdefault(event, []).append(len(self.rules))
            rule = Rule(
                guard, branches, rate, activity, restarts, name, span, timed_at, text, source, loop
            )
            self.rules.append(rule)

        if isinstance(trigger, syntax.Rate):
            self._check_rate(trigger.value, place)
            add(guard, self._number(trigger.value, place, source), None, short(trigger.value))
        elif isinstance(trigger, syntax.Law):
            law, text = activities.law_call(lowering, trigger, place), short(trigger)
            label = (name or text) + (f" ({loop})" if loop else "")
            add(guard, None, self._add(Activity(label, law, False, True, trigger.span)), text)
        else:
            family = trigger.name.text
            self._scope.expect(
                trigger.name, "activity", f"for an exponential time, write 'rate {family}'"
            )
            for index, picked in run(unrolling.choices(lowering, trigger, place)):
                member = unrolling.member_name(family, index)
                add(make("and", guard, picked), None, self._index(member), member, member, family)

    def _check_rate(self, rate: syntax.Node, place: Place) -> None:
        """An activity or a state reads as 0 or 1, which is never what `rate repair` means."""
        name = rate.base if isinstance(rate, syntax.Index) else rate
        if isinstance(name, syntax.Name) and name.text not in place.local:
            if self._scope.kind(name.text) == "activity":
                message = f"'{name.text}' is an activity, not a rate"
                raise fault(rate.span, message, f"write 'on {short(rate)}'")
            if self._scope.kind(name.text) == "state":
                message = f"'{name.text}' is a state, not a rate"
                raise fault(rate.span, message, "give a number, or the name of a parameter")

    def _index(self, activity: str) -> int:
        if activity not in self.index_of:
            raise already_reported()
        return self.index_of[activity]

    def _number(self, node: syntax.Node, place: Place, source: int | None = None) -> Expr:
        value = run(self._lowering.number(node, place))
        if source is not None and value.reads & STATE:
            return substitute(value, {definitions.NAMED_STATE: constant(source)})
        return value

    def _target(self, target: syntax.Target, source: int) -> Branch:
        self._scope.expect(target.state, "state", "a transition leads from a state to a state")
        entered = constant(self._scope.states[target.state.text])
        return self._branch(target, {0: entered}, TOP, source)

    def _outcome(self, outcome: syntax.Outcome, place: Place) -> Branch:
        lowering = self._lowering
        values: dict[int, Expr] = {}
        written: dict[int, Expr] = {}
        for update in outcome.updates:
            name = update.variable.name
            self._scope.expect(name, "variable", "only what is declared with 'var' can change")
            given = self._number(update.value, place)
            for index, picked in run(unrolling.choices(lowering, update.variable, place)):
                old = run(definitions.member(lowering, name, index))
                assert isinstance(old, Expr)
                new = {"=": given, "+=": old + given, "-=": old - given}[update.operator]
                before = written.get(old.value, ZERO)
                if before == picked == ONE:
                    shown = unrolling.member_name(name.text, index)
                    where = f" when {place}" if str(place) else ""
                    hint = "all updates read the old state, so give each variable one new value"
                    raise fault(update.span, f"'{shown}' is updated twice{where}", hint)
                new = make("if", before, UNDEFINED, new)
                values[old.value] = make("if", picked, new, values.get(old.value, old))
                written[old.value] = make("or", before, picked)
        return self._branch(outcome, values, place)

    def _branch(
        self, node: Choice, values: dict[int, Expr], place: Place, source: int | None = None
    ) -> Branch:
        updates, chance = tuple(values.items()), node.probability
        if chance is None:
            return Branch(ONE, updates, node.span)
        return Branch(self._number(chance, place, source), updates, chance.span, short(chance))

    def _check_repeats(self) -> None:
        report = self._lowering.report
        seen: dict[object, Rule] = {}
        for rule in self.rules:
            effect = tuple((branch.probability, branch.updates) for branch in rule.branches)
            if rule.activity is None or self.activities[rule.activity].private:
                key: object = (rule.guard, effect, rule.rate or rule.text, rule.name, rule.restarts)
                first = seen.setdefault(key, rule)
                if first.span is not rule.span:
                    outcome = "their rates add up" if rule.rate else "the two race"
                    message = f"this repeats the transition on line {first.span.line}, so {outcome}"
                    report.warn(rule.span, message, "remove one, or tell them apart with 'as name'")
            elif rule.source is not None:
                first = seen.setdefault((rule.source, rule.activity), rule)
                if first is not rule:
                    state = list(self._scope.states)[rule.source]
                    with report.catching():
                        raise enabled_twice(first, rule, state)
