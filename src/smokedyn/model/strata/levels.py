"""A stratum's levels, and the names of cells, such as beta[young]."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from smokedyn.errors import SmokedynError, shorten, suggest
from smokedyn.expressions.parser import normalise
from smokedyn.expressions.tree import Expr

# The strata that something has, in the model's order. Those of a contact matrix end with the
# partner's stratum, which is marked with a prime.
Shape = tuple[str, ...]
Cell = dict[str, int]  # the levels that are picked, by their positions
PRIME = "'"


@dataclass(frozen=True)
class Stratum:
    """People age a level `every` so often. It `is_partial` if it splits only some compartments."""

    levels: tuple[str, ...]
    is_numeric: bool = False
    every: Fraction | None = None
    stays: bool = False
    is_partial: bool = False
    newborn: dict[str, Expr] = field(default_factory=dict)

    @cached_property
    def numbers(self) -> list[float]:
        return [float(text) for text in self.levels]

    @cached_property
    def _positions(self) -> dict[str | float, int]:
        keys: Iterable[str | float] = (
            self.numbers if self.is_numeric else map(spelling, self.levels)
        )
        return {key: index for index, key in enumerate(keys)}

    def position(self, text: str) -> int | None:
        with suppress(ValueError):
            return self._positions.get(float(text) if self.is_numeric else spelling(text))
        return None

    def __str__(self) -> str:
        if self.is_numeric and len(self.levels) > 4:
            return f"{self.levels[0]} to {self.levels[-1]}"
        return shorten(", ".join(self.levels), 200)


Strata = Mapping[str, Stratum]


def spelling(text: str) -> str:
    return "".join(normalise(text).split()).casefold()


def stratum_of(strata: Strata, axis: str) -> Stratum:
    return strata[axis.removesuffix(PRIME)]


def ordered(strata: Strata, axes: Iterable[str]) -> Shape:
    present = {*axes}
    return tuple(a for a in (*strata, *(key + PRIME for key in strata)) if a in present)


def sizes(strata: Strata, shape: Shape) -> tuple[int, ...]:
    return tuple(len(stratum_of(strata, axis).levels) for axis in shape)


def count(strata: Strata, shape: Shape) -> int:
    return math.prod(sizes(strata, shape))


def cells(strata: Strata, shape: Shape) -> Iterator[Cell]:
    for index in itertools.product(*map(range, sizes(strata, shape))):
        yield dict(zip(shape, index, strict=True))


def base_of(word: str) -> str:
    return word.partition("[")[0].strip()


def levels_in(word: str) -> list[str]:
    return word.partition("[")[2].removesuffix("]").split(",") if "[" in word else []


def narrowness(word: str) -> int:
    """Of entries that stand side by side, the narrower goes over the wider."""
    return len(levels_in(word))


def find_cell(strata: Strata, owner: str, shape: Shape, levels: list[str]) -> Cell:
    """Each level is `young` or `group=young`. If there is one for each stratum, they go in turn."""
    cell: Cell = {}
    for place, text in enumerate(levels):
        named, _, level = (part.strip() for part in text.rpartition("="))
        axes = [a for a in shape if a not in cell and named in ("", a.removesuffix(PRIME))]
        if not axes:
            has = f"is by {described(shape)}" if shape else "has no strata"
            raise SmokedynError(
                f"{owner} {has}, so '{shorten(text.removeprefix('='))}' picks nothing. Correct "
                "it, or give the parameter `by` in the model.",
                "strata-mismatch",
            )
        found = {a: i for a in axes if (i := stratum_of(strata, a).position(level)) is not None}
        if not found:
            known = [text for axis in axes for text in stratum_of(strata, axis).levels]
            raise SmokedynError(
                f"{owner} has no level '{shorten(level)}'. {suggest(level, known)}", "unknown-name"
            )
        in_turn = len(levels) == len(shape) and shape[place] in found
        axis = shape[place] if in_turn else next(iter(found))
        if not in_turn and len({a.removesuffix(PRIME) for a in found}) > 1:
            raise SmokedynError(
                f"'{level}' is a level of {described(found)}. Write {owner}[{axis}={level}].",
                "needs-level",
            )
        cell[axis] = found[axis]
    return {axis: cell[axis] for axis in shape if axis in cell}


def cell_name(strata: Strata, owner: str, shape: Shape, cell: Cell) -> str:
    """The one spelling under which a cell, or a slice of cells, is stored and shown."""
    texts = []
    for axis in (axis for axis in shape if axis in cell):
        level = stratum_of(strata, axis).levels[cell[axis]]
        others = (strata[a] for a in shape if a in strata and a != axis.removesuffix(PRIME))
        is_clear = len(cell) == len(shape) or all(s.position(level) is None for s in others)
        texts.append(level if is_clear else f"{axis}={level}")
    return f"{owner}[{','.join(texts)}]" if texts else owner


def described(shape: Iterable[str]) -> str:
    return " and ".join(axis.removesuffix(PRIME) for axis in shape)


def where(strata: Strata, cell: Cell) -> str:
    return ", ".join(
        f"{axis.removesuffix(PRIME)} = {stratum_of(strata, axis).levels[index]}"
        for axis, index in cell.items()
    )
