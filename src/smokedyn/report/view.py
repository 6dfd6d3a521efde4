"""What an analysis's `show.py` is given.

It may define `findings(view)`, which yields sentences, in which names may be `marked`;
`blocks(view)`, which yields the text, equations and tables of its section `TITLE`; and `CAPTIONS`,
by the kind of figure.
"""

from dataclasses import dataclass
from functools import cached_property

from smokedyn.expressions.latex import Notation
from smokedyn.io.results import Results
from smokedyn.model.dates import time_text
from smokedyn.model.labels import Label, Labels
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario, Values
from smokedyn.report.blocks import Math
from smokedyn.report.words import marked, spoken

_TIME_UNITS = ("day", "week", "month", "year")
_UNSPOKEN = ("", "1", "proportion", "share", "fraction")


@dataclass(frozen=True)
class View:
    """`is_pinned_down` is false if the scenario runs at estimates that the data leave open."""

    name: str
    scenario: Scenario
    model: Model
    labels: Labels
    values: Values
    results: Results
    is_pinned_down: bool

    @cached_property
    def notation(self) -> Notation:
        return Notation(self.labels.symbols)

    def symbol(self, name: str) -> Math | str:
        """A cell stays text: there may be thousands, and mathematics is slow to draw."""
        return name if "[" in name else Math(self.notation.symbol(name))

    def label(self, name: str) -> Label:
        return self.labels.of(name)

    def named(self, name: str) -> str:
        """For a sentence: the symbol, and what it means."""
        text = self.label(name).description
        text = text[:1].lower() + text[1:] if text.partition(" ")[0][1:].islower() else text
        return marked(name) + (f" ({text})" if text else "")

    def amount(self, name: str, value: float | None, digits: int = 4) -> str:
        unit = self.label(name).unit
        return spoken(value, digits) + (f" {unit}" if unit.casefold() not in _UNSPOKEN else "")

    def summed_unit(self, name: str) -> str:
        """Of its integral over time, with a space before it; or nothing, if that is not known."""
        unit, time = self.label(name).unit.casefold(), self.scenario.time_unit.removesuffix("s")
        if time not in _TIME_UNITS or unit in _UNSPOKEN:
            return ""
        return f" person-{time}s" if unit in ("people", "persons") else f" {unit} × {time}s"

    def when(self, time: float) -> str:
        """To four digits of the scenario's length, be its start 0 or 1965."""
        schedule, unit = self.scenario.schedule, self.scenario.time_unit.removesuffix("s")
        moment = time_text(time, float(schedule.end - schedule.start))
        return f"{unit if unit in _TIME_UNITS else 't ='} {moment}"

    def duration(self, length: float) -> str:
        unit = self.scenario.time_unit
        return f"{spoken(length)} {f'{unit}s' if unit in _TIME_UNITS else unit}".strip()
