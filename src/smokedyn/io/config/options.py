"""How an analysis adds keys to scenarios, and the checks that it can apply to them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, make_dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from smokedyn import limits
from smokedyn.io.config import schema
from smokedyn.io.config.keys import Keys
from smokedyn.io.config.strata import cell_word
from smokedyn.io.config.validation import check_sign, is_known
from smokedyn.io.config.values import check_lagged_rows
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.io.tables.by_strata import first_rows, joined
from smokedyn.model.labels import Labels
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario, Values, value_fault
from smokedyn.model.strata.expansion import can_expand, expansion_of
from smokedyn.model.strata.levels import described
from smokedyn.model.traits import Scope, obstacle

T = TypeVar("T")


@dataclass
class Checks:
    """One scenario while it is read. Places are counted from its name."""

    name: str
    source: Source
    model: Model
    labels: Labels
    scenario: Scenario
    folder: Path
    given: Collection[str]  # the parameters and initial values that it sets itself
    inherited_changes: int  # how many of the schedule's changes come before its own
    # The analyses that run it past its own end, and the time that each reaches.
    longer_runs: dict[str, float] = field(default_factory=dict)

    def refuse(self, place: Place, message: str, code: str = "") -> None:
        if self.source.intact((self.name, *place)):
            self.source.refuse((self.name, *place), message, code)

    def warn(self, place: Place, message: str, code: str = "") -> None:
        self.source.warn((self.name, *place), message, code)

    def supports(self, scope: Scope, place: Place) -> bool:
        """For a key that cannot end as undecided: it is refused if the analysis declines."""
        scenario = self.scenario
        if reason := obstacle(scope, self.model, scenario.values, scenario.schedule):
            self.refuse(place, f"{reason}. Remove it from this scenario.", reason.code)
        return not reason

    def written_out(self) -> tuple[Model, Values]:
        """The model and its values, without strata if it has few enough cells."""
        model, values = self.model, self.scenario.values
        if not can_expand(model):
            return model, values
        expansion = expansion_of(model)
        return expansion.model, expansion.values(values, first_rows(model, values))

    def runs_to_its_end(self, other: "Checks", place: Place, analysis: str) -> None:
        """For an analysis that runs the `other` scenario for as long as this one."""
        end = float(self.scenario.schedule.end)
        schedule = other.scenario.schedule
        if end > schedule.end:
            other.longer_runs[analysis] = end
            with self.source.errors_at((self.name, *place), "over-limit"):
                schedule.reaching(end).require_few_events(other.model.ageing_step)

    def most_runs(self) -> int:
        """How many trajectories one analysis may ask for, by their cells and their stages."""
        model, values, schedule = self.model, self.scenario.values, self.scenario.schedule
        stages = min(schedule.event_count(model.ageing_step), limits.STAGES)
        if self.source.intact((self.name,)):
            for key in values.timed:
                times = joined(values.tables[key], model.strata, schedule.calendar).times
                stages = max(stages, sum(schedule.start < time <= schedule.end for time in times))
        return limits.ENSEMBLE_WORK * 100 // (model.size(*model.roles) * max(stages, 100))

    def is_known(self, place: Place, word: str, known: Collection[str], what: str) -> bool:
        return is_known(self.source, (self.name, *place), word, known, what)

    def entries(
        self, place: Place, entries: Mapping[str, T], known: Collection[str], what: str
    ) -> dict[str, T]:
        """A key may also be one level of a `known` name."""
        found = {self.cell((*place, word), word, known, what): v for word, v in entries.items()}
        return {key: value for key, value in found.items() if key}

    def cell(self, place: Place, word: str, known: Collection[str], what: str) -> str | None:
        return cell_word(self.source, (self.name, *place), self.model, word, known, what)

    def output(self, place: Place, word: str, also: tuple[str, ...] = ()) -> str | None:
        """A total, a definition without strata, or one cell of either."""
        model = self.model
        key = self.cell(place, word, (*also, *model.roles, *model.definitions), "output")
        owner, cell = model.cell(key or "")
        if owner in model.definitions and len(cell) < len(model.by.get(owner, ())):
            self.refuse(
                place,
                f"{owner} is by {described(model.by[owner])}, and is never summed for you. Pick "
                f'one cell, such as "{model.cell_names(owner)[0]}", or define a sum(...).',
                "needs-level",
            )
        return key

    def check_sign(self, place: Place, word: str, value: Fraction) -> None:
        check_sign(self.source, (self.name, *place), word, value, self.model.signed)

    def lists(
        self, place: Place, entries: Mapping[str, list[Fraction]], also: tuple[str, ...] = ()
    ) -> dict[str, list[Fraction]]:
        """Lists of values for parameters, or for the names in `also`."""
        kept = self.entries(place, entries, self.model.parameters + also, "parameter")
        for word, numbers in kept.items():
            self.check_values((*place, word), word, numbers)
        return kept

    def check_values(self, place: Place, word: str, numbers: Collection[Fraction]) -> None:
        model, schedule = self.model, self.scenario.schedule
        least = min(numbers, default=Fraction(0))
        self.check_sign(place, word, least)
        if word not in model.signed and (least < 0 or not model.why_not_ordinary):
            return
        for number in numbers:
            values = self.scenario.values.overridden({word: number})
            if fault := value_fault(model, values):
                self.refuse(place, fault, "out-of-range")
                return
            if any(word in lag.args[1].names for lag in model.lags) and self.source.intact(
                (self.name,)
            ):
                check_lagged_rows(self.source, (self.name, *place), model, values, schedule)


Others = Mapping[str, Checks | None]


@dataclass(frozen=True)
class Options:
    """`check` returns the `keys` as jobs get them. `relate` runs once all scenarios are read."""

    keys: type[Keys]
    check: Callable[[Checks, Any], Keys]
    relate: Callable[[Checks, Others], None] | None = None


@cache
def scenario_keys(options: tuple[Options, ...]) -> type[schema.ScenarioKeys]:
    bases = (*(entry.keys for entry in reversed(options)), schema.ScenarioKeys)
    return make_dataclass("Scenario", [], bases=bases, frozen=True, kw_only=True)
