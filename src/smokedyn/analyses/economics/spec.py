"""The key `economics`, and its step."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.parser import parse
from smokedyn.io.config.keys import Formula, Keys, Moment, Number, key
from smokedyn.io.config.options import Checks, Options, Others
from smokedyn.io.config.strata import numeric
from smokedyn.io.config.validation import moment
from smokedyn.io.config.yaml_file import Place
from smokedyn.model.counters import counters
from smokedyn.model.dates import DAYS
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario
from smokedyn.model.strata.levels import described
from smokedyn.model.strata.shapes import check_cells

NO_CONTROL = "none"
_MOST_CONTROLS = 5
_A_YEAR = {unit: 365.25 / days for unit, days in DAYS.items()}


@dataclass(frozen=True, kw_only=True)
class Economics(Keys):
    spend: Formula = key("The rate of spending", "")
    harm: Formula = key("The rate of harm", ...)
    extra_spend: dict[str, Formula] = key("A further rate of spending in single scenarios", {})
    discount: Number = key("The discount for one unit of the model's time", Fraction(0))
    base_time: Moment | None = key("The time at which the discount's weight is 1", alias="from")
    assumed: bool = key("Whether the prices are assumed", False)


@dataclass(frozen=True, kw_only=True)
class EconomicsKeys(Keys):
    economics: Economics | None = key("A ranking of policies by cost-effectiveness")


@dataclass(frozen=True)
class Valuation:
    """`economics` as its job reads it."""

    spend: str
    harm: str
    extra_spend: dict[str, str]
    discount: Fraction
    base_time: Fraction
    time_unit: str


def subsets(controls: list[str]) -> dict[str, tuple[str, ...]]:
    """Each under its name as an option, from the smallest."""
    found = (c for size in range(len(controls) + 1) for c in itertools.combinations(controls, size))
    return {"+".join(subset) or NO_CONTROL: subset for subset in found}


def _options(name: str, scenarios: Mapping[str, Scenario]) -> list[str]:
    return [
        name,
        *(k for k, other in scenarios.items() if other.options["compare_to"] == name != k),
    ]


def _check(checks: Checks, asked: EconomicsKeys) -> EconomicsKeys:
    if not (given := asked.economics):
        return EconomicsKeys()
    schedule, place = checks.scenario.schedule, (checks.name, "economics")
    if not (given.spend or given.extra_spend):
        checks.refuse(
            ("economics",), "'spend' is missing. Add it: the rate of spending.", "spend-missing"
        )
    discount, unit = float(given.discount), schedule.calendar.unit
    base_time = schedule.start
    if given.base_time is not None:
        base_time = moment(checks.source, (*place, "from"), given.base_time, schedule.calendar)
    outside = max(schedule.start - base_time, base_time - schedule.end)
    if not 0 <= discount < 1:
        message = f"{discount:g} is outside 0 to 1. Write a discount of 3 % as 0.03."
        checks.refuse(("economics", "discount"), message, "discount-range")
    elif given.base_time is not None and not discount:
        checks.warn(
            ("economics", "from"),
            "`from` has no effect without a `discount`. Add one.",
            "no-effect",
        )
    elif outside * math.log1p(discount) > 10:
        message = (
            f"`from` lies {float(outside):g} outside the scenario's time. Give a time near it."
        )
        checks.refuse(("economics", "from"), message, "discount-origin")
    elif unit in _A_YEAR and (yearly := (1 + discount) ** _A_YEAR[unit] - 1) > 0.12:
        message = (
            f"the discount is for one {unit}, which makes {100 * yearly:.3g} % a year. For a "
            f"yearly one, write {1 + discount:g}^(1/{_A_YEAR[unit]:.5g}) - 1."
        )
        checks.warn(("economics", "discount"), message, "discount-unit")
    return EconomicsKeys(economics=replace(given, spend=given.spend or "0", base_time=base_time))


def _relate(checks: Checks, others: Others) -> None:
    if not (given := checks.scenario.options["economics"]):
        return
    found = {name: other for name, other in others.items() if other}
    names = _options(checks.name, {name: other.scenario for name, other in found.items()})
    control = checks.scenario.options["control"]
    controls = list(control.controls) if control else []
    if len(controls) > _MOST_CONTROLS:
        checks.refuse(
            ("economics",),
            f"{len(controls)} controls have {2 ** len(controls)} subsets, and the limit is "
            f"{_MOST_CONTROLS} controls. Fix some, or compare scenarios.",
            "too-many-controls",
        )
    elif NO_CONTROL in controls:
        checks.refuse(
            ("economics",),
            "`none` names the option without controls. Rename that control.",
            "control-named-none",
        )
    elif control and given.extra_spend:
        checks.refuse(
            ("economics", "extra_spend"),
            "the options are controls. Price them in `spend`.",
            "extra-spend-controls",
        )
    elif not (control or names[1:]) and all(others.values()):
        message = (
            f"there is nothing to rank. Add `control`, or `compare_to: {checks.name}` to others."
        )
        checks.refuse(("economics",), message, "nothing-to-rank")
    elif all(others.values()):
        checks.entries(("economics", "extra_spend"), given.extra_spend, names, "option")
    if control and names[1:]:
        message = f"the options are the controls' subsets, so {names[1]} is not ranked."
        checks.warn(("economics",), message, "rival-not-ranked")
    for name in names[:1] if control else names:
        scenario, model = found[name].scenario, found[name].model
        end = float(checks.scenario.schedule.end)
        run = f"the ranking of {checks.name}, which runs to {end:g}"
        checks.runs_to_its_end(found[name], ("economics",), run)
        texts: dict[Place, str] = {("spend",): given.spend, ("harm",): given.harm}
        texts |= {("extra_spend", name): given.extra_spend.get(name, "0")}
        for place, text in texts.items():
            if checks.source.intact(where := (checks.name, "economics", *place)):
                _check_rate(checks, where, text, name, model.under(scenario.values), controls)
        if given.spend == "0" and name not in (checks.name, *given.extra_spend):
            message = f"{name} has no price, so it is ranked as free. Give it an `extra_spend`."
            checks.warn(("economics",), message, "option-without-price")
        if not control and scenario.options["control"]:
            message = f"{name} is ranked as it runs without its `control`."
            checks.warn(("economics",), message, "control-ignored")


def _check_rate(
    checks: Checks, place: Place, text: str, option: str, model: Model, controls: list[str]
) -> None:
    known = (
        *model.roles,
        *model.parameters,
        *model.definitions,
        *numeric(model.strata),
        *controls,
        "t",
    )
    with checks.source.errors_at(place):
        try:
            expr = parse(text, known, bool(model.strata))
            shape = check_cells(model, expr)
        except SmokedynError as error:
            prefix = "" if option == checks.name else f"in {option}, "
            raise SmokedynError(f"{prefix}{error}", error.code) from None
        if shape and expr.name not in model.roles:
            raise SmokedynError(
                f"{shorten(text)} is by {described(shape)}, and is never summed for you. Take its "
                "sum(...).",
                "not-summed",
            )
        checks.source.names_used[place] = expr.names
        for word in sorted(model.needs(expr) & counters(model)):
            message = (
                f"{word} is a sum over time already, and would be summed again. Name the rate at "
                "which it grows."
            )
            checks.warn(place[1:], message, "counter-summed")


def _plan(topic: Topic, study: Study) -> None:
    if not (given := topic.config["economics"]):
        return
    names, rivals = _options(topic.wildcards["scenario"], study.scenarios), {}
    for name in names[:1] if topic.config["control"] else names:
        rivals[name] = study.other(name)
    scenario, rates = topic.config["scenario"], (given.spend, given.harm, given.extra_spend)
    unit = scenario.time_unit and (scenario.schedule.calendar.unit or scenario.time_unit)
    valuation = Valuation(*rates, given.discount, given.base_time, unit or "unit of time")
    topic.add("economics", valuation=valuation, rivals=rivals)
    topic.draw(
        "economics",
        "plane",
        *(["assumed"] if given.assumed else []),
        reads=["economics.csv"],
        stem="cost_effectiveness",
    )


SPEC = Spec(Options(EconomicsKeys, _check, _relate), _plan)
