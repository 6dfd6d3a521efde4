"""A table as a value for each cell of some strata, at each of its times."""

import bisect
import itertools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from smokedyn import limits
from smokedyn.cache import cached, code_of
from smokedyn.errors import SmokedynError
from smokedyn.io.tables.columns import Columns
from smokedyn.io.tables.grids import Cell, Uncomputed
from smokedyn.io.tables.layout import untimed
from smokedyn.io.tables.numbers import are_plain, why_missing
from smokedyn.io.tables.placing import Placed, place_entries, place_in_words
from smokedyn.io.tables.series import numbers_of, unit_doubts
from smokedyn.model.dates import DAYS, Calendar
from smokedyn.model.model import Model
from smokedyn.model.scenario import TableSource, Values
from smokedyn.model.strata import levels
from smokedyn.model.strata.levels import PRIME, Strata, Stratum, stratum_of

_LARGE_FILE = 50_000
_KEPT: dict[str, Any] = {}


def _kept(key: tuple[object, ...], make: Callable[[], Any]) -> Any:
    """The columns of one file share most of the work of reading it, as all scenarios do."""
    if len(_KEPT) > 500:
        _KEPT.clear()
    return _KEPT.get(text := repr(key)) or _KEPT.setdefault(text, make())


@dataclass(frozen=True)
class Joined:
    """Each of `rows` lists the cells in order, and holds from its time until the next.

    A gap is NaN. `hint` says what was left out, which may be why. `doubts` are the notes on what
    may be read wrongly.
    """

    asked: TableSource
    strata: Strata
    times: list[float]
    rows: list[list[float]]
    notes: list[str]
    hint: str
    doubts: list[str]

    @property
    def losses(self) -> list[str]:
        """The notes on values that are missing or not used, which may well be a mistake."""
        signs = ["another table", "lies outside", "are missing between", "start of a band"]
        signs += ["count once for each", "is not used", "has no end"]
        signs += ["being no level"] if self.asked.is_divided else []
        return [note for note in self.notes if any(sign in note for sign in signs)] + self.doubts

    def row_at(self, time: float) -> int:
        return bisect.bisect_right(self.times, time) - 1

    def first_value(self, time: float) -> float:
        """For a table without strata."""
        return next((x for (x,) in self.rows[self.row_at(time) :] if not math.isnan(x)), 0.0)

    def _place(self, row: int, position: int, start: float) -> str:
        return place_in_words(self.asked, self.strata, max(self.times[row], start), position)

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
                place = self._place(index, [*map(math.isnan, row)].index(True), start)
                raise SmokedynError(
                    f"{file}: there is a gap: {name} has no value for {place}. Add one.{self.hint}"
                )
            if min(row) < 0 and not is_signed:
                raise SmokedynError(
                    f"{file}: {name} is negative ({min(row):g}) for "
                    f"{self._place(index, row.index(min(row)), start)}. Correct it, or declare "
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


def _read(asked: TableSource, strata: Strata, what: object, make: Callable[[], object]) -> Any:
    """Every job needs the same numbers, so those of a large file are kept on disk."""
    key = what, asked, _levels_of(strata)

    def from_disk() -> Any:
        return json.loads(
            cached(
                (key, code_of("io", "model", "expressions")), lambda: json.dumps(make()).encode()
            )
        )

    return _kept(key, from_disk if asked.bytes > _LARGE_FILE else make)


def _levels_of(strata: Strata) -> object:
    return [(axis, s.levels, s.every, s.stays) for axis, s in strata.items()]


def with_shape(asked: TableSource, strata: Strata) -> TableSource:
    """With the strata that the table is joined on, and whether it has times."""
    by, is_timed = _read(asked, strata, "shape", lambda: Columns(asked, strata).shape)
    return replace(asked, by=tuple(by), is_timed=is_timed)


def joined(asked: TableSource, strata: Strata, calendar: Calendar) -> Joined:
    if cell := asked.cell:
        whole = joined(replace(asked, cell=None), cell.strata, calendar)
        rows = [[row[cell.position]] for row in whole.rows]
        return replace(whole, asked=replace(asked, by=()), strata={}, rows=rows)
    return Joined(
        asked, strata, *_read(asked, strata, calendar, lambda: _joined(asked, strata, calendar))
    )


def first_rows(model: Model, values: Values) -> dict[str, list[float]]:
    """The cells of each table at the start. A table over time may have gaps before that."""
    found = {}
    for key, source in values.tables.items():
        table = joined(source, model.strata, values.calendar or Calendar())
        row = table.rows[max(table.row_at(float(values.start)), 0)]
        found[key] = [0.0 if math.isnan(x) else x for x in row]
    return found


def _joined(asked: TableSource, strata: Strata, calendar: Calendar) -> tuple[object, ...]:
    layout = Columns(asked, strata)
    table, rows, columns = layout.table, layout.rows, layout.values
    shared = replace(asked, column=asked.column if table.wide else None, scale=1)  # type: ignore[arg-type]
    found = table.where, table.header, layout.time, layout.keys, layout.across
    key = (shared, found, [*columns] if layout.across else (), _levels_of(strata), calendar)
    placed: Placed = _kept(key, lambda: place_entries(layout, calendar))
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
    notes, lines = [*table.notes, *placed.notes], {cells[i].line for i, _, _ in placed.parts}
    if table.where.sheet:  # a row whose label is a formula with no value was placed nowhere
        lines |= {r.line for r in rows for i in layout.labels if type(r.cells[i]) is Uncomputed}
    doubts = table.doubts([row for row in rows if row.line in lines], columns, layout.labels)
    doubts += layout.doubts
    if layout.time is not None:
        doubts += untimed(sorted(rows), layout.time, columns)
        whens = (row.cells[layout.time] for row in rows)
        doubts += unit_doubts(table.header.cells[layout.time], whens, calendar)
    hint = " ".join([placed.hint, *doubts]).rstrip()
    if layout.is_by_cohort:
        notes.append(f"The times are birth cohorts, from {times[0]:g} to {times[-1]:g}.")
        times, values = _by_year(asked, strata, calendar, placed, values, doubts)
    elif table.wide:
        notes.append("The columns are calendar times. For birth cohorts, set `time: cohort`.")
    elif asked.is_timed and any(stratum_of(strata, axis).every for axis in asked.by):
        notes.append("The times are calendar times. For birth cohorts, call their column `cohort`.")
    return times, values, list(dict.fromkeys([*notes, *doubts])), hint, doubts


def _by_year(
    asked: TableSource,
    strata: Strata,
    calendar: Calendar,
    placed: Placed,
    rows: list[list[float]],
    doubts: list[str],
) -> tuple[list[float], list[list[float]]]:
    """Those of age a at time t were born at t - a."""
    axes = [axis for axis in asked.by if stratum_of(strata, axis).is_numeric]
    axes = [axis for axis in axes if axis.casefold() == "age"] or axes
    if len(axes) != 1:
        raise SmokedynError(
            f"{asked.file}: a table by birth cohort needs a column of ages, named like a numeric "
            "stratum. Add one, or name it under `columns`."
        )
    stratum = stratum_of(strata, axes[0])
    cohorts, unit = _cohorts_and_age_unit(asked.file, stratum, calendar, placed, doubts)
    numbers = [unit * age for age in stratum.numbers]
    ages = [numbers[cell[axes[0]]] for cell in levels.cells(strata, asked.by)]
    # Rounding joins the times that differ only by the order of their sums.
    times = sorted({round(cohort + age, 10) for cohort in cohorts for age in numbers})
    if len(times) * len(ages) > limits.TABLE_CELLS:
        raise SmokedynError(f"{asked.file}: it passes the limit of {limits.TABLE_CELLS} values.")
    rows = [[math.nan] * len(ages), *rows]
    born = [{age: bisect.bisect_right(cohorts, t - age + 1e-9) for age in numbers} for t in times]
    return times, [[rows[own[age]][i] for i, age in enumerate(ages)] for own in born]


def _cohorts_and_age_unit(
    file: str, ages: Stratum, calendar: Calendar, placed: Placed, doubts: list[str]
) -> tuple[list[float], float]:
    """The cohorts' times of birth, and the time in which age rises by 1."""
    cohorts, unit = placed.times, calendar.unit
    steps = {round(b - a, 9) for a, b in itertools.pairwise(ages.numbers)}
    pace = float(ages.every) / abs(min(steps)) if ages.every and len(steps) == 1 else None
    is_other_unit = unit in DAYS or (unit is None and pace not in (1, None))
    if placed.are_dates and is_other_unit and not calendar.origin:
        raise SmokedynError(
            f"{file}: the birth cohorts are calendar years, and the model's time is not. Count "
            "time in years, or in days, weeks or months from a date as `time.start`."
        )
    gaps = [b - a for a, b in itertools.pairwise(cohorts)]
    if ages.every and min(gaps, default=math.inf) < 0.9 * ages.every:
        doubts.append(
            f"The birth cohorts are closer than the ageing step of {float(ages.every):g}, so a "
            "level takes several in turn while it holds the same people. Give one cohort a step."
        )
    if unit not in DAYS:
        return cohorts, pace or 1.0
    if placed.are_dates:
        year = float(12 * DAYS["month"] / DAYS[unit])
        start, *years = (calendar.year(time) for time in (0.0, *cohorts))
        if abs(pace / year - 1) < 0.02 if pace else all(y % 1 == 0 for y in years):
            # Leap years must not part a change of cohort from the ageing step that it belongs to.
            return [(y - start) * (pace or year) for y in years], pace or year
    if not pace:
        doubts.append(
            f"The ages of the birth cohorts are taken to be in {unit}s, as time is. If they are "
            "not, give the stratum `every` and `step`."
        )
    return cohorts, pace or 1.0
