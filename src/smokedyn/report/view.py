"""What an analysis's `show.py` is given.

It may define `findings(view)`, which yields sentences; `blocks(view)`, which yields the text,
equations and tables of its section `TITLE`; and `CAPTIONS`, by the kind of figure.
"""

from dataclasses import dataclass
from functools import cached_property

from smokedyn.config.records import Labels, Model, Scenario, Values
from smokedyn.expressions.latex import Notation
from smokedyn.report.blocks import Math
from smokedyn.store.files import Results

OUTCOMES = {
    "free": "Smoking dies out",
    "endemic": "Smoking persists",
    "bistable": "The outcome depends on the start",
    "oscillating": "Smoking rises and falls for ever",
    "unbounded": "The model grows without bound",
    "undecided": "The long-run outcome is undecided",
}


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
