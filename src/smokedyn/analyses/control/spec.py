"""The key `control`, and its step."""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.errors import shorten
from smokedyn.expressions.parser import parse_stored
from smokedyn.expressions.tree import Expr
from smokedyn.io.config.keys import Ends, Formula, Keys, Names, Positive, key
from smokedyn.io.config.options import Checks, Options
from smokedyn.io.config.strata import PlainFormulas
from smokedyn.io.config.validation import check_name, checked_value
from smokedyn.model.strata.levels import base_of
from smokedyn.model.traits import NOT_ORDINARY, NOT_SYMBOLIC, Scope, Trait

SCOPE = Scope(
    "optimal control", NOT_SYMBOLIC | NOT_ORDINARY | Trait.NOISE | Trait.EVENTS, needs_algebra=True
)


@dataclass(frozen=True, kw_only=True)
class Budget(Keys):
    spend: Formula = key("The rate of spending", ...)
    total: Positive = key("The most that may be spent over the whole time", ...)


@dataclass(frozen=True, kw_only=True)
class Control(Keys):
    controls: dict[str, Ends] = key("Each control's bounds", ...)
    parameters: dict[str, Formula] = key("What parameters become under control", ...)
    cost: Formula = key("The running cost to minimise", ...)
    terminal: Formula = key("A cost of the state at the end time", "0")
    constraints: Names = key("Inequalities that hold at all times, such as S <= 0.22", [])
    budget: Budget | None = key("A limit on the integral of spending")

    @property
    def changed(self) -> dict[str, Expr]:
        return {word: parse_stored(text) for word, text in self.parameters.items()}


@dataclass(frozen=True, kw_only=True)
class ControlKeys(Keys):
    control: Control | None = key("An optimal control problem")


def _check(checks: Checks, asked: ControlKeys) -> ControlKeys:
    if not ((given := asked.control) and checks.supports(SCOPE, ("control",))):
        return ControlKeys()
    source, place = checks.source, (checks.name, "control")
    reader = PlainFormulas(source, checks.model, (*given.controls, "t"))
    model, typed = reader.model, checks.model
    names = (*typed.roles, *typed.definitions, *typed.parameters, *typed.strata)
    for word in given.controls:
        check_name(source, (*place, "controls", word), word, names)
    changed = reader.parameters((*place, "parameters"), given.parameters)
    acting = {word for expr in changed.values() for word in expr.names}
    if not given.controls or given.controls.keys() - acting:
        idle = ", ".join(word for word in given.controls if word not in acting) or "a control"
        checks.refuse(
            ("control",),
            f"no parameter depends on {idle}. Use it under `parameters`.",
            "control-unused",
        )
    for word, expr in changed.items():
        _check_corners(
            checks, word, expr, {k: v for k, v in given.controls.items() if k in expr.names}
        )
        if word not in model.needs(expr):
            _warn_of_replaced(checks, word, expr)
    terminal = reader.read((*place, "terminal"), given.terminal)
    for word in sorted(terminal.names & given.controls.keys()):
        message = f"the cost at the end time cannot hold the control {word}. Move it to `cost`."
        checks.refuse(("control", "terminal"), message, "control-in-terminal")
    constraints = [
        reader.read((*place, "constraints", index), text, is_comparison=True)
        for index, text in enumerate(given.constraints)
    ]
    if budget := given.budget:
        spend = reader.read((*place, "budget", "spend"), budget.spend)
        budget = replace(budget, spend=str(spend))
    checked = Control(
        controls=given.controls,
        parameters={word: str(expr) for word, expr in changed.items()},
        cost=str(reader.read((*place, "cost"), given.cost)),
        terminal=str(terminal),
        constraints=[*dict.fromkeys(map(str, constraints))],
        budget=budget,
    )
    texts = (checked.cost, *([budget.spend] if budget else []))
    read = set().union(
        *(e.names for e in (*model.formulas, *constraints, *map(parse_stored, texts)))
    )
    for word in (word for word in changed if word not in read):
        message = f"no rate, cost or limit uses {word}, so controlling it has no effect. Remove it."
        checks.warn(("control", "parameters", word), message, "no-effect")
    return ControlKeys(control=checked)


def _warn_of_replaced(checks: Checks, word: str, expr: Expr) -> None:
    """For a parameter whose formula under control does not read its own value."""
    schedule = checks.scenario.schedule
    acting = (pair for holders in schedule.in_force().values() for pair in holders.items())
    times = [schedule.changes[i].at for key, i in acting if checks.model.overlap(key, word)]
    if times:
        lost = f"the change at {float(times[0]):g}"
    elif base_of(word) in checks.scenario.values.timed:
        lost = "its table"
    else:
        return
    checks.warn(
        ("control", "parameters", word),
        f"under control {word} is {shorten(str(expr))}, so {lost} acts only without control. To "
        f"keep it, write the formula in terms of {word}.",
        "control-replaces-change",
    )


def _check_corners(
    checks: Checks, word: str, expr: Expr, bounds: dict[str, list[Fraction]]
) -> None:
    values, place = checks.scenario.values, ("control", "parameters", word)
    if expr.names <= {*bounds, *values.parameters} - {*values.fitted} and len(bounds) <= 8:
        corners = (
            dict(zip(bounds, ends, strict=True)) for ends in itertools.product(*bounds.values())
        )
        trials = (replace(values, parameters=values.parameters | corner) for corner in corners)
        lowest = min(checked_value(checks.source, (checks.name, *place), expr, v) for v in trials)
        checks.check_sign(place, word, lowest)


def _plan(topic: Topic, _: Study) -> None:
    if topic.config["control"]:
        topic.add("control")
        for kind in ("controls", "controlled_states"):
            topic.draw(
                "control", kind, reads=["control.json", "control.csv", "control_without.csv"]
            )


SPEC = Spec(Options(ControlKeys, _check), _plan, scopes=(SCOPE,))
