"""A model's words: its titles, units and symbols."""

from dataclasses import dataclass

from smokedyn.model.strata.levels import base_of


@dataclass(frozen=True)
class Label:
    description: str = ""
    latex: str | None = None
    unit: str = ""
    assumed: bool = False


@dataclass(frozen=True)
class Labels:
    """A model's words: what only figures and documents need."""

    title: str
    description: str
    source: str
    time_unit: str
    unit: str
    names: dict[str, Label]

    def of(self, name: str) -> Label:
        """A cell has the label of its owner."""
        return self.names.get(base_of(name), Label())

    @property
    def symbols(self) -> dict[str, str]:
        return {key: label.latex for key, label in self.names.items() if label.latex}
