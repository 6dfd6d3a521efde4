"""A study's settings: from its file, and overridden from the command line."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml

from smokedyn.errors import SmokedynError, shorten
from smokedyn.io.config.keys import Format, Keys, Real, key, whole
from smokedyn.io.config.validation import validated
from smokedyn.io.config.yaml_file import Source, load_yaml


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
    engine: Literal["auto", "runge-kutta", "scipy"] = key(
        "What runs ensembles; scipy is an older name for runge-kutta", "auto"
    )
    time_limit: Real = key("Seconds after which a symbolic job fails", 600.0)


OVERRIDABLE = [entry.name for entry in fields(Settings) if entry.name != "format"]


def load_overrides(path: Path, shown: str) -> Source:
    """The file may be for a study's own rules too, so only settings are held to our style."""
    try:
        source = load_yaml(path, shown)
    except SmokedynError as error:
        try:
            return Source(shown, data=as_typed(yaml.safe_load(path.read_bytes())))
        except yaml.YAMLError:
            raise error from None

    def is_in_a_setting(line: int) -> bool:
        heads = re.findall(r"^(\w+)", "\n".join(source.text[:line]), re.MULTILINE)
        return bool(heads) and heads[-1] in OVERRIDABLE

    source.problems = [problem for problem in source.problems if is_in_a_setting(problem.line)]
    return source


def read_settings(own: Source, overrides: Sequence[Source]) -> Settings:
    """Each source is checked alone, so that a fault is reported in its file. The last wins."""
    merged: dict[str, Any] = {}
    for source in (own, *overrides):
        data = source.data if source is own else _settings_in(source)
        if not (alone := validated(Settings, data, source)):
            continue
        if not 1e-13 <= alone.solver.rtol <= 1e-2:
            source.refuse(
                ("solver", "rtol"), "rtol is out of range. Choose 1e-13 to 1e-2.", "out-of-range"
            )
        for name, value in (data or {}).items():
            merged[name] = merged.get(name, {}) | value if isinstance(value, dict) else value
    if merged.get("engine") == "scipy":
        merged["engine"] = "runge-kutta"
    return validated(Settings, merged, own) or Settings()


def _settings_in(source: Source) -> dict[str, Any]:
    """Other keys are for a study's own rules, unless they look like a slip of the pen."""
    inner = {
        entry.name: kind.__name__.lower() for kind in (Figures, Solver) for entry in fields(kind)
    }
    data = source.data if isinstance(source.data, dict) else {}
    for word in data:
        if word in OVERRIDABLE:
            continue
        letters = re.split(r"[.:]", word.casefold())[0]
        close = [name for name in OVERRIDABLE if sorted(name) == sorted(letters)]
        if close := close or difflib.get_close_matches(letters, OVERRIDABLE, cutoff=0.82):
            message = f"unknown setting '{shorten(word)}'. Did you mean '{close[0]}'?"
            source.refuse(
                (word,), f"{message} If it is for a rule of your own, rename it.", "unknown-key"
            )
        elif word in inner:
            message = f"'{word}' alone is no setting. Write {inner[word]}={{{word}: ...}}."
            source.warn((word,), message, "no-effect")
    return {name: data[name] for name in OVERRIDABLE if name in data}


def as_typed(value: Any) -> Any:
    """What Snakemake has parsed, as the text that a file would hold."""
    if isinstance(value, dict):
        return {str(name): as_typed(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(as_typed, value))
    return None if value is None else str(value)
