"""What an analysis declares in its `spec.py`. Specs are read at every start, so they import no
numerical library."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smokedyn.errors import Note
from smokedyn.model.scenario import OtherScenario
from smokedyn.model.traits import Scope, obstacle

if TYPE_CHECKING:  # jobs that draw need only Drawing, and start sooner without these
    from smokedyn.io.config.models import LoadedModel
    from smokedyn.io.config.options import Options
    from smokedyn.io.config.settings import Settings
    from smokedyn.model.labels import Labels
    from smokedyn.model.scenario import Scenario


@dataclass(frozen=True)
class Study:
    folder: Path = field(compare=False)
    settings: Settings
    models: dict[str, LoadedModel]
    scenarios: dict[str, Scenario]
    claims: dict[str, Any]
    notes: tuple[Note, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note.text for note in self.notes))

    def other(self, name: str) -> OtherScenario:
        scenario = self.scenarios[name]
        model = self.models[scenario.model].model.under(scenario.values)
        return OtherScenario(model, scenario.values, scenario.schedule, scenario.fitted_by)


@dataclass(frozen=True)
class Step:
    """One job of a rule. The rule picks what it reads from `config`.

    `modules` are those that its script imports by name, so that their code counts as its own.
    """

    analysis: str
    rule: str
    wildcards: dict[str, str]
    config: Mapping[str, Any]
    modules: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return "/".join([self.rule, *self.wildcards.values()])


@dataclass(frozen=True)
class Drawing:
    """The function `kind` of an analysis's `figures.py`, called with `arguments`."""

    stem: str
    analysis: str
    kind: str
    arguments: tuple[str, ...]
    reads: tuple[str, ...]


@dataclass
class Topic:
    """What steps are about: a model, a scenario, a paper, or the whole study.

    `analysis` is the one that is being planned. Drawings of one group share a job.
    """

    path: tuple[str, ...]
    wildcards: dict[str, str]
    config: dict[str, Any]
    analysis: str = ""
    steps: list[Step] = field(default_factory=list)
    drawings: dict[str, list[Drawing]] = field(default_factory=dict)

    def add(
        self,
        rule: str,
        wildcards: Mapping[str, str] | None = None,
        modules: Iterable[str] = (),
        **config: Any,
    ) -> None:
        names = {**self.wildcards, **(wildcards or {})}
        self.steps.append(Step(self.analysis, rule, names, self.config | config, tuple(modules)))

    def draw(
        self, group: str, kind: str, *arguments: str, reads: Iterable[str] = (), stem: str = ""
    ) -> None:
        """`reads` are files in the topic's folder. The figure's file is `stem`, or else `kind`."""
        drawing = Drawing(stem or kind, self.analysis, kind, arguments, tuple(reads))
        self.drawings.setdefault(group, []).append(drawing)


@dataclass(frozen=True)
class Spec:
    """`scenario` plans the steps of one scenario. `study` gives further topics, after those.

    `scopes` declare what the analysis, and any part of it, does not support.
    """

    options: Options | None = None
    scenario: Callable[[Topic, Study], None] | None = None
    study: Callable[[Study, Mapping[str, Topic]], Iterable[Topic]] | None = None
    scopes: tuple[Scope, ...] = ()


def supports(scope: Scope, topic: Topic) -> bool:
    """Whether an analysis can take the topic's scenario."""
    config = topic.config
    return not obstacle(scope, config["model"], config["values"], config["schedule"])


def axis_labels(labels: Labels, scenario: Scenario) -> Labels:
    """Only the words that figures show, so that an edit of the others redraws nothing."""
    calendar = scenario.schedule.calendar
    unit = f"{calendar.unit}s from {calendar.origin}" if calendar.origin else scenario.time_unit
    return replace(labels, title="", description="", source="", time_unit=unit)
