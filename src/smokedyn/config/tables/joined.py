"""A table as a value for each cell of some strata, at each of its times."""

import bisect
import itertools
import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from smokedyn import limits
from smokedyn.cache import cached, code_of
from smokedyn.config.dates import Calendar
from smokedyn.config.records import Tabled
from smokedyn.config.strata import levels
from smokedyn.config.strata.levels import PRIME, Strata, stratum_of
from smokedyn.config.tables.bands import Cover, band, covers
from smokedyn.config.tables.grids import Cell, Grid, read_grids
from smokedyn.config.tables.layout import Row, filtered, find_table, listed, matches, plain
from smokedyn.config.tables.numbers import are_plain, why_missing
from smokedyn.config.tables.series import numbers_of, read_times, wide_cells
from smokedyn.errors import SmokedynError, shorten

_COHORT = r"cohorts?|birth[ _-]?(?:cohort|year)s?|years?[ _-]of[ _-]birth|yob|born"
_BY_COHORT = r"birth[ _-]?(?:cohort|year)s?|years? of birth|(?:by|and) cohort"
_BY_YEAR = r"calendar|period|(?:by|and) year(?! of birth)"
_LARGE_FILE = 50_000
_KEPT: dict[str, Any] = {}


def _mentions(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text.casefold()))


def _kept(key: tuple[object, ...], make: Callable[[], Any]) -> Any:
    """The columns of one file share most of the work of reading it, as all scenarios do."""
    if len(_KEPT) > 500:
        _KEPT.clear()
    return _KEPT.get(text := repr(key)) or _KEPT.setdefault(text, make())


@dataclass(frozen=True)
class Joined:
    """Each of `rows` lists the cells in order, and holds from its time until the next.

    A gap is NaN. `hint` says what was left out, which may be why.
    """

    asked: Tabled
    strata: Strata
    times: list[float]
    rows: list[list[float]]
    notes: list[str]
    hint: str

    @property
    def losses(self) -> list[str]:
        """The notes on values that are not used, which may well be a mistake."""
        signs = ("another table", "lies outside", *["being no level"] * self.asked.is_divided)
        return [note for note in self.notes if any(sign in note for sign in signs)]

    def row_at(self, time: float) -> int:
        return bisect.bisect_right(self.times, time) - 1

    def first_value(self, time: float) -> float:
        """For a table without strata."""
        return next((x for (x,) in self.rows[self.row_at(time) :] if not math.isnan(x)), 0.0)

    def place(self, row: int, position: int, start: float = -math.inf) -> str:
        cell = next(itertools.islice(levels.cells(self.strata, self.asked.by), position, None))
        when = f"the time {max(self.times[row], start):g}" * self.asked.is_timed
        return " at ".join(filter(None, [levels.where(self.strata, cell), when])) or "it"

    def require(self, name: str, start: float, end: float, is_signed: bool) -> None:
        file = self.asked.file
        if start < self.times[0]:
            raise SmokedynError(
                f"{file}: {name} starts at {self.times[0]:g}, and is needed from {start:g}. Start "
                "the scenario later, or add a row."
            )
        for index in range(self.row_at(start), self.row_at(end) + 1):
            row = self.rows[index]
            if math.isnan(sum(row)):
                place = self.place(index, [*map(math.isnan, row)].index(True), start)
                raise SmokedynError(
                    f"{file}: there is a gap: {name} has no value for {place}. Add one.{self.hint}"
                )
            if min(row) < 0 and not is_signed:
                raise SmokedynError(
                    f"{file}: {name} is negative ({min(row):g}) for "
                    f"{self.place(index, row.index(min(row)), start)}. Correct it, or declare "
                    f"{name} with `signed: true` in the model."
                )

    def __str__(self) -> str:
        parts = [
            f"{axis.removesuffix(PRIME)} ({size})"
            for axis, size in zip(
                self.asked.by, levels.sizes(self.strata, self.asked.by), strict=True
            )
        ]
        if self.asked.is_timed:
            parts.append(f"time ({len(self.times)}, from {self.times[0]:g} to {self.times[-1]:g})")
        known = [x for row in self.rows for x in row if not math.isnan(x)] or [math.nan]
        shape = f"by {' x '.join(parts)}" if parts else "one value"
        return f"{self.asked.file}, {shape}, ranging from {min(known):g} to {max(known):g}"


@lru_cache(maxsize=8)
def _grids(path: Path, shown: str, sheet: str | None, checksum: str) -> list[Grid]:
    return read_grids(path, shown, sheet)


class _Layout:
    """Where the strata, the times and the values stand. `across` has one column a level."""

    def __init__(self, asked: Tabled, strata: Strata) -> None:
        self.asked, self.strata = asked, strata
        grids = _grids(asked.folder / asked.file, asked.file, asked.sheet, asked.checksum)
        names = {axis: asked.columns.get(axis, axis) for axis in strata}
        wanted = [*names.values(), *asked.where]
        self.table = table = find_table(grids, asked.time or "year", asked.column, wanted)
        headings = table.header.cells
        self.keys = {
            axis: table.column(name)
            for axis, name in names.items()
            if axis in asked.columns or (name not in asked.where and matches(headings, name))
        }
        self.across, self.time = "", None
        if table.wide:
            self.is_by_cohort = self._lists_cohorts()
        else:
            self.value = table.column(asked.column) if asked.column else None
            self.time = table.column(asked.time) if asked.time else self._usual_time()
            heading = "" if self.time is None else headings[self.time]
            self.is_by_cohort = _mentions(_COHORT, heading)
            self.across = "" if asked.column else self._across()
        self._refuse_blocks()
        self.by = levels.ordered(strata, {*self.keys, self.across})
        if missing := [axis for axis in asked.by if axis not in self.by]:
            table.column(names[missing[0].removesuffix(PRIME)])
            raise SmokedynError(
                f"{table.where.at()}: a matrix has one column a level, and no `column`."
            )

    @property
    def shape(self) -> tuple[levels.Shape, bool]:
        return self.by, self.table.wide or self.time is not None

    def _refuse_blocks(self) -> None:
        """A block for men above one for women would give everybody the men's values."""
        table = self.table
        words = " ".join([table.title, *{row.heading for row in table.rows}])
        for axis, stratum in (
            self.strata.items() if "another table" in " ".join(table.notes) else ()
        ):
            names = "|".join(re.escape(level.casefold()) for level in stratum.levels[:100])
            if (
                axis not in self.keys
                and not stratum.is_numeric
                and _mentions(f"(?:{names})s?", words)
            ):
                raise SmokedynError(
                    f"{table.where.at()}: the levels of {axis} seem to stand in tables of their "
                    f"own. Join them into one, with a column {axis}."
                )

    def _usual_time(self) -> int | None:
        taken = {self.value, *self.keys.values(), *map(self.table.column, self.asked.where)}
        headings = ["" if i in taken else cell for i, cell in enumerate(self.table.header.cells)]
        found = [i for name in ("year", "time", "date") for i in matches(headings, name)]
        found += [
            i for i, cell in enumerate(headings) if re.fullmatch(_COHORT, cell, re.IGNORECASE)
        ]
        return next(iter(found), None)

    def _lists_cohorts(self) -> bool:
        headings, title = " ".join(self.table.header.cells), f"{self.table.title} {self.asked.file}"
        if self.asked.time or _mentions(_COHORT, headings):
            return _mentions(_COHORT, self.asked.time or headings)
        is_told = _mentions(_BY_COHORT, self.table.title) and not _mentions(_BY_YEAR, title)
        if _mentions(_COHORT, title) and not is_told:
            raise SmokedynError(
                f"{self.table.where.at(self.table.header.line)}: the columns may be years or birth "
                "cohorts. Set `time: year` or `time: cohort`."
            )
        return is_told

    def _across(self) -> str:
        header = self.table.header
        for axis, stratum in self.strata.items():
            found = covers(stratum, header.cells, is_divided=False)
            if sum(map(bool, found.values())) > 1:
                if axis + PRIME in self.asked.by and axis not in self.keys:
                    self.keys[axis] = 0  # the corner of a matrix is often blank
                return axis + PRIME * (axis in self.keys)
        names = ", ".join(plain(cell) for cell in header.cells if cell)
        raise SmokedynError(f"{self.table.where.at(header.line)}: set `column` to one of: {names}.")

    @cached_property
    def entries(self) -> tuple[list[Row], dict[int, str]]:
        """The rows, and the heading of each column of values."""
        table, header = self.table, self.table.header.cells
        rows = filtered(table, self.asked.where, table.notes)
        rows = sorted(rows, key=lambda row: row.nearness)
        if table.wide:
            return wide_cells(table, rows, self.asked.column)
        if self.value is not None:
            return rows, {self.value: ""}
        return rows, {
            i: c for i, c in enumerate(header) if i not in (self.time, *self.keys.values())
        }


@dataclass(frozen=True)
class _Placed:
    """Each of `parts` is an entry's index, its place among all times and cells, and its share."""

    times: list[float]
    parts: list[tuple[int, int, float]]
    whole: list[bool]
    notes: list[str]
    hint: str


def _placed(layout: _Layout, calendar: Calendar) -> _Placed:
    asked, strata, table, (rows, columns) = (
        layout.asked,
        layout.strata,
        layout.table,
        layout.entries,
    )
    known, pairs = len(table.notes), list(itertools.product(rows, columns.values()))
    if layout.time is not None:
        whens = [Cell(row.line, row.cells[layout.time]) for row, _ in pairs]
    else:
        whens = [Cell(table.header.line, heading if table.wide else "0") for _, heading in pairs]
    read = read_times(table, whens, calendar, asked.decimal, asked.dates, at_starts=True)
    times = sorted({time for time in read.values() if isinstance(time, float)})
    table.notes.extend(
        f"Rows are left out where {why}." for why in read.values() if isinstance(why, str)
    )
    size, hint = levels.count(strata, layout.by), ""
    if len(times) * size > limits.TABLE_CELLS:
        raise SmokedynError(
            f"{asked.file}: {len(times)} times of {size} cells pass the limit of "
            f"{limits.TABLE_CELLS} values. Use fewer."
        )
    starts = {time: index for index, time in enumerate(times)}
    # Each entry's covers, as positions that grow by one stratum at a time.
    places: list[Cover] = [
        [(starts[time], 1.0, 1.0)] if isinstance(time := read[when.text], float) else []
        for when in whens
    ]
    for axis in layout.by:
        stratum, column = stratum_of(strata, axis), layout.keys.get(axis)
        labels = [heading if column is None else row.cells[column] for row, heading in pairs]
        found, length = (
            covers(stratum, dict.fromkeys(labels), asked.is_divided),
            len(stratum.levels),
        )
        if strays := [f"'{shorten(label, 20)}'" for label, cover in found.items() if not cover]:
            table.notes.append(
                f"Left out, for being no level of {axis}: {listed(strays, 'label')}."
            )
            hint += f" {table.notes[-1]}"
        _note_bands(layout, axis, found)
        places = [
            [(p * length + q, a * b, c * d) for p, a, c in place for q, b, d in found[label]]
            for place, label in zip(places, labels, strict=True)
        ]
    covered, firsts, parts = [0.0] * (len(times) * size), dict[int, int](), []
    for index, place in enumerate(places):
        for position, share, part in place:
            first = firsts.setdefault(position, index)
            if pairs[first][0].nearness < pairs[index][0].nearness:
                continue  # another row for this cell matches `where` better
            covered[position] += part
            if covered[position] > 1 + 1e-9:
                shape = Joined(layout.asked, strata, times, [], [], "")
                raise _overlap(
                    layout, pairs[first][0], pairs[index][0], shape.place(*divmod(position, size))
                )
            parts.append((index, position, share))
    if not parts:
        raise SmokedynError(
            f"{table.where.at()}: no row is left. Check `column` and `where`.{hint}"
        )
    return _Placed(times, parts, [part > 1 - 1e-9 for part in covered], table.notes[known:], hint)


def _note_bands(layout: _Layout, axis: str, found: dict[str, Cover]) -> None:
    is_divided, table = layout.asked.is_divided, layout.table
    for label, cover in found.items():
        if not is_divided and any(part < 1 for _, _, part in cover):
            raise SmokedynError(
                f"{table.where.at()}: '{shorten(label)}' covers only part of a level of {axis}. "
                "Give each level one row; or, for counts that add up, set `bands: divide`."
            )
    for label, cover in found.items() if is_divided else ():
        if cover and sum(share for _, share, _ in cover) < 1 - 1e-9:
            table.notes.append(
                f"Part of '{shorten(label)}' lies outside the levels of {axis}, and is left out."
            )
    if stratum_of(layout.strata, axis).stays and is_divided:
        beyond = sorted(
            (ends, label) for label, cover in found.items() if cover and (ends := band(label))
        )
        for (first, a), (second, b) in itertools.pairwise(beyond):
            if second[0] < first[1] and not found[b][0][2]:
                raise SmokedynError(
                    f"{table.where.at()}: '{shorten(a)}' and '{shorten(b)}' overlap. Remove one."
                )
    if wide := next((label for label, cover in found.items() if len(cover) > 1), None):
        table.notes.append(
            f"A band such as '{shorten(wide)}' is shared evenly among its levels."
            if is_divided
            else f"Each level in a band such as '{shorten(wide)}' takes its whole value. For "
            "counts, set `bands: divide`."
        )


def _overlap(layout: _Layout, first: Row, second: Row, place: str) -> SmokedynError:
    table = layout.table
    used = {layout.time, *layout.keys.values(), *layout.entries[1]}
    cells = zip(table.header.cells, first.cells, second.cells, strict=False)
    others = [plain(name) for i, (name, a, b) in enumerate(cells) if a != b and i not in used]
    remedy = (
        f"They differ in '{others[0]}': choose with `where`, or name that column under `time` "
        "or `columns`."
        if others
        else "Remove one."
    )
    both = "two columns" if first is second else f"rows {first.line} and {second.line}"
    return SmokedynError(
        f"{table.where.at(second.line)}: {both} overlap: both are for {place}. {remedy}"
    )


def _read(asked: Tabled, strata: Strata, what: object, make: Callable[[], object]) -> Any:
    """Every job needs the same numbers, so those of a large file are kept on disk."""
    key = what, asked, _levels_of(strata)

    def from_disk() -> Any:
        return json.loads(
            cached((key, code_of("config", "expressions")), lambda: json.dumps(make()).encode())
        )

    return _kept(key, from_disk if asked.bytes > _LARGE_FILE else make)


def _levels_of(strata: Strata) -> object:
    return [(axis, stratum.levels, stratum.stays) for axis, stratum in strata.items()]


def with_shape(asked: Tabled, strata: Strata) -> Tabled:
    """With the strata that the table is joined on, and whether it has times."""
    by, is_timed = _read(asked, strata, "shape", lambda: _Layout(asked, strata).shape)
    return replace(asked, by=tuple(by), is_timed=is_timed)


def joined(asked: Tabled, strata: Strata, calendar: Calendar) -> Joined:
    return Joined(
        asked, strata, *_read(asked, strata, calendar, lambda: _joined(asked, strata, calendar))
    )


def _joined(asked: Tabled, strata: Strata, calendar: Calendar) -> tuple[object, ...]:
    layout = _Layout(asked, strata)
    table, (rows, columns) = layout.table, layout.entries
    shared = replace(asked, column=asked.column if table.wide else None, scale=1)  # type: ignore[arg-type]
    key = (shared, table.where, table.header, layout.time, _levels_of(strata), calendar)
    placed: _Placed = _kept(key, lambda: _placed(layout, calendar))
    cells = [Cell(row.line, row.cells[i]) for row in rows for i in columns]
    present = {index: cells[index] for index, _, _ in placed.parts}
    if not are_plain(present.values()):
        present = {index: cell for index, cell in present.items() if not why_missing(cell.text)}
    numbers = numbers_of(table, [*present.values()], asked.decimal, float(asked.scale))
    read = dict(zip(present, numbers, strict=True))
    flat = [0.0 if is_whole else math.nan for is_whole in placed.whole]
    for index, position, share in placed.parts:
        flat[position] += share * read.get(index, math.nan)
    size = levels.count(strata, asked.by)
    times = placed.times if asked.is_timed else [-math.inf]
    values = [flat[first : first + size] for first in range(0, len(flat), size)]
    notes = [*table.notes, *placed.notes]
    if layout.is_by_cohort:
        notes.append(f"The times are birth cohorts, from {times[0]:g} to {times[-1]:g}.")
        times, values = _by_year(asked, strata, times, values)
    elif table.wide:
        notes.append("The columns are calendar times. For birth cohorts, set `time: cohort`.")
    return times, values, list(dict.fromkeys(notes)), placed.hint


def _by_year(
    asked: Tabled, strata: Strata, cohorts: list[float], rows: list[list[float]]
) -> tuple[list[float], list[list[float]]]:
    """Those of age a at time t were born at t - a."""
    axes = [axis for axis in asked.by if stratum_of(strata, axis).is_numeric]
    axes = [axis for axis in axes if axis.casefold() == "age"] or axes
    if len(axes) != 1:
        raise SmokedynError(
            f"{asked.file}: a table by birth cohort needs a column of ages, named like a numeric "
            "stratum. Add one, or name it under `columns`."
        )
    numbers = stratum_of(strata, axes[0]).numbers
    ages = [numbers[cell[axes[0]]] for cell in levels.cells(strata, asked.by)]
    times = sorted({cohort + age for cohort in cohorts for age in numbers})
    if len(times) * len(ages) > limits.TABLE_CELLS:
        raise SmokedynError(f"{asked.file}: it passes the limit of {limits.TABLE_CELLS} values.")
    rows = [[math.nan] * len(ages), *rows]
    born = [{age: bisect.bisect_right(cohorts, t - age + 1e-9) for age in numbers} for t in times]
    return times, [[rows[own[age]][i] for i, age in enumerate(ages)] for own in born]
