"""The parts of a document, which become HTML and LaTeX alike. Plain strings are users' text."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from smokedyn.expressions.tree import Expr, rounded


@dataclass(frozen=True)
class Math:
    latex: str


@dataclass(frozen=True)
class Equation:
    """`parts` are the pieces of the right side, between which a line may break."""

    left: str
    parts: list[str]
    relation: str = "="


@dataclass(frozen=True)
class Listing:
    """A table. Cells are text, numbers, Math or None; `prose` lists the columns that wrap."""

    caption: str
    columns: Sequence[str | Math]
    rows: Sequence[Sequence[Any]]
    prose: tuple[int, ...] = ()
    note: str = ""
    files: tuple[str, ...] = ()


Blocks = Iterator[str | Equation | Listing]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[str | Equation | Listing] = field(default_factory=list)


def shown(value: Any, digits: int = 6) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return "–" if value is None else str(rounded(value) if isinstance(value, Expr) else value)


def joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def assigned(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())
