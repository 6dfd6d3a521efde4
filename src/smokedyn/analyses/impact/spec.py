"""The keys `compare_to` and `targets`, their step, and the figure of all rivals together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.io.config.keys import Keys, Number, key
from smokedyn.io.config.options import Checks, Options, Others

_FILES = ("impact.csv", "impact_series.csv")


@dataclass(frozen=True, kw_only=True)
class ImpactKeys(Keys):
    compare_to: str | None = key("The baseline scenario")
    targets: dict[str, Number] = key("Levels that outputs should fall below", {})


def _check(checks: Checks, asked: ImpactKeys) -> ImpactKeys:
    if asked.targets and not asked.compare_to:
        checks.refuse(
            ("targets",), "`targets` belong to a comparison. Add `compare_to`.", "targets-alone"
        )
    if asked.compare_to and checks.scenario.starts:
        message = "the comparison runs from `initial`, not from `starts`."
        checks.warn(("compare_to",), message, "starts-ignored")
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
    for side in (checks, found):
        if side.scenario.options["control"]:
            message = (
                f"the comparison runs {side.name} without its `control`. To compare controls, use "
                "`economics` on that scenario, or read its control.csv."
            )
            checks.warn(place, message, "control-ignored")
    if baseline.starts and not checks.scenario.starts:
        message = f"the comparison runs {other} from `initial`, not from its `starts`."
        checks.warn(place, message, "starts-ignored")
    ours = checks.scenario.schedule.calendar
    units = [
        s.schedule.calendar.unit or s.time_unit.casefold() for s in (checks.scenario, baseline)
    ]
    shared = [word for word in checks.model.outputs if word in model.outputs]
    checks.entries(("targets",), options["targets"], shared, "output of both scenarios")
    if other == checks.name:
        checks.refuse(
            place, "the scenario is compared to itself. Name its baseline.", "compared-to-itself"
        )
    elif not shared:
        checks.refuse(
            place,
            f"{other} has no output in common with {checks.name}. Share a definition.",
            "no-common-output",
        )
    elif not baseline.schedule.starts_with(checks.scenario.schedule):
        checks.refuse(
            place, f"{other} starts at another time. Give both one `time.start`.", "start-differs"
        )
    elif checks.scenario.time_unit and baseline.time_unit and units[0] != units[1]:
        message = f"{other} has another `time_unit`, and nothing is converted. Give both the same."
        tell = checks.refuse if ours.origin else checks.warn
        tell(place, message, "time-unit-differs")
    for word in shared:
        own, usual = (side.labels.names[word].unit for side in (checks, found))
        if own and usual and own.casefold() != usual.casefold():
            message = (
                f"{word} is in {own} here and in {usual} in {other}, and nothing is converted."
            )
            checks.warn(place, f"{message} Give both one unit.", "unit-differs")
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
    for baseline, names in rivals.items():
        if len(names) < 2:
            continue
        topic = Topic(("comparisons", baseline), {}, scenarios[baseline].config, "impact")
        reads = [f"scenarios/{name}/{file}" for name in names for file in _FILES]
        topic.draw("all", "comparison", baseline, *names, reads=reads, stem=baseline)
        yield topic


SPEC = Spec(Options(ImpactKeys, _check, _relate), _plan, _comparisons)
