"""The keys `compare_to` and `targets`, their step, and the figure of all rivals together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.expressions import tree
from smokedyn.expressions.lags import lags_in
from smokedyn.io.config.keys import Keys, Number, key
from smokedyn.io.config.options import Checks, Options, Others
from smokedyn.model.counters import counters
from smokedyn.model.model import Model

_FILES = ("impact.csv", "impact_series.csv")
CUMULATIVE = "it is a sum over time already, so read `total_averted` and not `averted`"


@dataclass(frozen=True, kw_only=True)
class ImpactKeys(Keys):
    compare_to: str | None = key("The baseline scenario")
    targets: dict[str, Number] = key("Levels that outputs should fall below", {})


def is_cumulative(model: Model, output: str) -> bool:
    """Whether it is a counter, or a definition that reads counters and no other compartment."""
    read = model.needs(tree.name(output)) & model.roles.keys()
    return bool(read) and read <= model.remembered(counters) and not looks_back(model, output)


def looks_back(model: Model, output: str) -> bool:
    """Whether it holds a lag, as the rise of a counter within the last year does."""
    seen, pending = set[str](), {output}
    while pending := pending & model.definitions.keys() - seen:
        seen |= pending
        if lags_in(formulas := [model.definitions[key] for key in pending]):
            return True
        pending = set().union(*(expr.names for expr in formulas))
    return False


def _check(checks: Checks, asked: ImpactKeys) -> ImpactKeys:
    if asked.targets and not asked.compare_to:
        checks.refuse(("targets",), "`targets` belong to a comparison. Add `compare_to`.")
    if asked.compare_to and checks.scenario.starts:
        message = "the comparison runs from `initial`, not from `starts`."
        checks.warn(("compare_to",), message)
    return ImpactKeys(compare_to=asked.compare_to, targets=dict(sorted(asked.targets.items())))


def _relate(checks: Checks, others: Others) -> None:
    place, options = ("compare_to",), checks.scenario.options
    other = options["compare_to"]
    if not (
        other and checks.is_known(place, other, others, "scenario") and (found := others[other])
    ):
        return
    baseline, model = found.scenario, found.model
    checks.runs_to_its_end(found, place, f"the comparison with {checks.name}")
    for arm in (arm for arm in (checks, found) if arm.scenario.options["control"]):
        checks.warn(
            place,
            f"the comparison runs {arm.name} without its `control`. To compare controls, use "
            "`economics` on that scenario, or read its control.csv.",
        )
    ours = checks.scenario.schedule.calendar
    units = [
        s.schedule.calendar.unit or s.time_unit.casefold() for s in (checks.scenario, baseline)
    ]
    shared = [word for word in checks.model.outputs if word in model.outputs]
    checks.entries(("targets",), options["targets"], shared, "output of both scenarios")
    if other == checks.name:
        checks.refuse(place, "the scenario is compared to itself. Name its baseline.")
    elif not shared:
        checks.refuse(
            place, f"{other} has no output in common with {checks.name}. Share a definition."
        )
    elif not baseline.schedule.starts_with(checks.scenario.schedule):
        checks.refuse(place, f"{other} starts at another time. Give both one `time.start`.")
    elif checks.scenario.time_unit and baseline.time_unit and units[0] != units[1]:
        message = f"{other} has another `time_unit`, and nothing is converted. Give both the same."
        found_here = checks.source.problems if ours.origin else checks.source.warnings
        found_here.append(checks.source.at((checks.name, *place), message))
    for word in shared:
        own, usual = (arm.labels.names[word].unit for arm in (checks, found))
        if own and usual and own.casefold() != usual.casefold():
            message = (
                f"{word} is in {own} here and in {usual} in {other}, and nothing is converted."
            )
            checks.warn(place, f"{message} Give both one unit.")
            break


def _plan(topic: Topic, study: Study) -> None:
    if other := topic.config["compare_to"]:
        topic.add(
            "impact",
            rivals={name: study.other(name) for name in (topic.wildcards["scenario"], other)},
        )
        topic.draw("impact", "impact", reads=_FILES)


def _comparisons(_: Study, scenarios: Mapping[str, Topic]) -> Iterator[Topic]:
    rivals: dict[str, list[str]] = {}
    for name, topic in scenarios.items():
        if other := topic.config["compare_to"]:
            rivals.setdefault(other, []).append(name)
    for baseline, names in ((baseline, names) for baseline, names in rivals.items() if names[1:]):
        topic = Topic(("comparisons", baseline), {}, scenarios[baseline].config, "impact")
        reads = [f"scenarios/{name}/{file}" for name in names for file in _FILES]
        topic.draw("all", "comparison", baseline, *names, reads=reads, stem=baseline)
        yield topic


SPEC = Spec(Options(ImpactKeys, _check, _relate), _plan, _comparisons)
