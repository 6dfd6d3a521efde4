"""SBML events that fire at known times, as timed changes."""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import Any

from smokedyn.expressions.tree import COMPARISONS, ZERO, Expr, add, name, number
from smokedyn.io.sbml.mathml import TIME, MathReader, Unsupported, names_in
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Change


def read_events(
    events: list[Any],
    math: MathReader,
    parameters: Collection[str],
    states: Collection[str],
    fixed: dict[str, Expr],
) -> list[Change]:
    """`fixed` writes out the symbols that are formulas of others."""
    firings: dict[Fraction, dict[str, Expr]] = {}
    for event in events:
        label = f"the event {event.getId() or event.getName()}".strip()
        assignments = {
            a.getVariable(): math.read(a.getMath()).substitute(fixed)
            for a in event.getListOfEventAssignments()
        }
        for key, expr in assignments.items():
            if key not in parameters and key not in states:
                raise Unsupported(f"{label} sets {key}, which is neither a parameter nor a state")
            if _delay(event, math, fixed) and not expr.names <= math.constants.keys():
                raise Unsupported(f"{label} has a delay and reads a changing value")
        for time in _firing_times(event, label, math, fixed):
            others = firings.setdefault(time, {})
            touched = {*assignments, *names_in(assignments.values())}
            if others.keys() & touched or names_in(others.values()) & assignments.keys():
                raise Unsupported(f"{label} fires together with another event on the same value")
            others |= assignments
    changes: list[Change] = []
    current: dict[str, Expr] = {}
    for time in sorted(firings):
        # An event reads the values just before it. A change reads those of the scenario, and its
        # `set` those from then on.
        now = {key: e.substitute({TIME: number(time)}) for key, e in firings[time].items()}
        new = {key: expr.substitute(current) for key, expr in now.items() if key in parameters}
        jump = {key: expr for key, expr in now.items() if key not in parameters}
        if read := sorted(new.keys() & names_in(jump.values())):
            raise Unsupported(f"an event sets {read[0]}, and sets the state from its old value")
        if now:
            changes.append(Change(time, None, new, jump))
        current |= new
    return changes


def timers(events: list[Any], math: MathReader) -> set[str]:
    """The names that say when the events fire."""
    parts = [part for event in events for part in (event.getTrigger(), event.getDelay()) if part]
    return names_in(math.read(part.getMath()) for part in parts) - {TIME}


def without_timers(
    model: Model, values: Values, changes: list[Change], timing: set[str], notes: list[str]
) -> tuple[Model, Values]:
    """A change is at a fixed time, so what only timed an event would have no effect."""

    def with_their_parts(words: set[str]) -> set[str]:
        inner = names_in(model.definitions[key] for key in words & model.definitions.keys())
        return words | (with_their_parts(inner) if inner else set())

    timing = with_their_parts(timing)
    formulas = [*model.typed_rhs.values(), *values.initial.values()]
    formulas += [expr for key, expr in model.definitions.items() if key not in timing]
    formulas += [expr for change in changes for expr in (change.parameters | change.jump).values()]
    idle = timing - with_their_parts(names_in(formulas))
    for key in (key for key in model.parameters if key in timing):
        fate = (
            "only timed an event, and is left out"
            if key in idle
            else "also timed an event, which will not follow it"
        )
        notes.append(
            f"{key} = {float(values.parameters[key]):g} {fate}. To move the event, edit `at` in "
            "the scenario's `changes`."
        )
    parameters = {key: value for key, value in values.parameters.items() if key not in idle}
    return replace(
        model,
        parameters=tuple(parameters),
        signed=tuple(key for key in model.signed if key not in idle),
        definitions={key: expr for key, expr in model.definitions.items() if key not in idle},
    ), replace(values, parameters=parameters)


def _delay(event: Any, math: MathReader, fixed: dict[str, Expr]) -> Expr | None:
    """None for a delay of zero too, which some programs give to every event."""
    if not event.isSetDelay():
        return None
    delay = math.read(event.getDelay().getMath()).substitute(fixed)
    is_zero = delay.names <= math.constants.keys() and not delay.evaluate(math.constants)
    return None if is_zero else delay


def _firing_times(
    event: Any, label: str, math: MathReader, fixed: dict[str, Expr]
) -> list[Fraction]:
    trigger = event.getTrigger()
    truth = math.read(trigger and trigger.getMath()).substitute(fixed)
    delay = _delay(event, math, fixed)
    if reads := sorted(
        (truth.names - {TIME} | (delay.names if delay else set())) - math.constants.keys()
    ):
        raise Unsupported(
            f"the trigger or delay of {label} reads the state ({', '.join(reads)})",
            "sbml-state-trigger",
        )
    if delay and event.getLevel() > 2 and not trigger.getPersistent():
        raise Unsupported(f"{label} has a delay and is not persistent")
    moments = {Fraction(0)}
    for node in (node for node in truth.walk() if node.op in COMPARISONS and TIME in node.names):
        clock, level = sorted(node.args, key=lambda side: TIME not in side.names)
        if clock.op == "abs" and level == ZERO:  # time == value
            terms = clock.args[0].terms
            terms = terms if name(TIME) in terms else tuple(-term for term in terms)
            level = add(-term for term in terms if term != name(TIME))
            clock = add(term for term in terms if term == name(TIME))
        if clock.name != TIME or TIME in level.names:
            raise Unsupported(f"the trigger of {label} is not of the form time > value")
        moments.add(max(level.evaluate(math.constants), Fraction(0)))
    edges = sorted(moments)
    was_true = event.getLevel() < 3 or trigger.getInitialValue()
    times = []
    for edge, following in zip(edges, [*edges[1:], edges[-1] + 1], strict=True):
        for probe in (edge, (edge + following) / 2):
            is_true = bool(truth.evaluate({**math.constants, TIME: probe}))
            if is_true and not was_true:
                times.append(edge + (delay.evaluate(math.constants) if delay else 0))
            was_true = is_true
    return times
