"""The record that says which table gives a value, and how it is read."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from smokedyn.config.strata.levels import Shape


@dataclass(frozen=True)
class Tabled:
    """Where a value is read. A band `is_divided` among its levels, or else repeated."""

    file: str
    checksum: str
    bytes: int
    column: str | None = None
    time: str | None = None
    sheet: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, str]] = field(default_factory=dict, metadata={"if_any": True})
    scale: Fraction = Fraction(1)
    decimal: str | None = None
    dates: str | None = None
    is_divided: bool = False
    by: Shape = ()
    is_timed: bool = False
    # Added to times that are plain numbers, if they count from the start of a parent scenario.
    shift: Fraction = field(default=Fraction(0), metadata={"if_any": True})
    folder: Path = field(default=Path(), compare=False, repr=False)
