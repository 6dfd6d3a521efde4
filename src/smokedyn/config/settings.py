"""A study's settings: from its file, and overridden from the command line."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

from smokedyn.config.keys import Format, Keys, Real, key, whole
from smokedyn.config.validation import validated
from smokedyn.config.yaml_file import Source
from smokedyn.errors import shorten


@dataclass(frozen=True)
class Figures(Keys):
    formats: tuple[Literal["png", "pdf", "svg"], ...] = key("PNG is always made", ("png", "pdf"))
    dpi: Annotated[int, whole(30, 1200)] = key("PNG resolution", 200)

    @property
    def endings(self) -> list[str]:
        return list(dict.fromkeys(["png", *sorted(self.formats)]))


@dataclass(frozen=True)
class Solver(Keys):
    rtol: Real = key("Relative tolerance of a step", 1e-11)
    atol: Real | None = key("Absolute tolerance; negligible unless set")


@dataclass(frozen=True)
class Settings(Keys):
    format: Format = key("Format version", 1)
    title: str = key("The report's title", "Smoking model analysis")
    seed: Annotated[int, whole(0, 2**64)] = key("Seeds sampling", 1)
    figures: Figures = key("Figure files", Figures())
    solver: Solver = key("Tolerances of single trajectories", Solver())
    engine: Literal["auto", "scipy"] = key("What runs ensembles", "auto")
    time_limit: Real = key("Seconds after which a symbolic job fails", 600.0)


def read_settings(own: Source, overrides: Sequence[Source]) -> Settings:
    """Each source is checked alone, so that a fault is told where it stands. The last one wins."""
    merged: dict[str, Any] = {}
    for source in (own, *overrides):
        data = source.data if source is own else _settings_in(source)
        if not (alone := validated(Settings, data, source)):
            continue
        if not 1e-13 <= alone.solver.rtol <= 1e-2:
            source.refuse(("solver", "rtol"), "rtol is out of range. Choose 1e-13 to 1e-2.")
        for name, value in (data or {}).items():
            merged[name] = merged.get(name, {}) | value if isinstance(value, dict) else value
    return validated(Settings, merged, own) or Settings()


def _settings_in(source: Source) -> dict[str, Any]:
    """Other keys are for a study's own rules, unless they look like a slip of the pen."""
    names = [entry.name for entry in fields(Settings) if entry.name != "format"]
    inner = {
        entry.name: kind.__name__.lower() for kind in (Figures, Solver) for entry in fields(kind)
    }
    data = source.data if isinstance(source.data, dict) else {}
    for word in (word for word in data if word not in names):
        letters = re.split(r"[.:]", word.casefold())[0]
        close = [name for name in names if sorted(name) == sorted(letters)]
        if close := close or difflib.get_close_matches(letters, names, cutoff=0.8):
            source.refuse((word,), f"unknown setting '{shorten(word)}'. Did you mean '{close[0]}'?")
        elif word in inner:
            message = f"'{word}' alone is no setting. Write {inner[word]}={{{word}: ...}}."
            source.warnings.append(source.at((word,), message))
    return {name: data[name] for name in names if name in data}


def as_typed(value: Any) -> Any:
    """What Snakemake has parsed, as the text that a file would hold."""
    if isinstance(value, dict):
        return {str(name): as_typed(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(as_typed, value))
    return None if value is None else str(value)
