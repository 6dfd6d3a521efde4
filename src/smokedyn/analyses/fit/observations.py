"""The observed series of a fit."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from smokedyn.analyses.fit.spec import Fit, Series
from smokedyn.errors import SmokedynError, shorten
from smokedyn.io.tables.blocks import time_in, with_blocks, with_merged_labels
from smokedyn.io.tables.grids import Cell
from smokedyn.io.tables.headings import mentions, plain
from smokedyn.io.tables.layout import (
    DataTable,
    Row,
    filtered,
    find_table,
    listed,
    read_grids,
    untimed,
)
from smokedyn.io.tables.numbers import is_bare_number, why_missing
from smokedyn.io.tables.series import (
    check_columns,
    numbers_of,
    read_times,
    unit_doubts,
    wide_cells,
)
from smokedyn.io.tables.times import readings
from smokedyn.model.schedule import Schedule

# Headings of columns whose numbers are codes, and tell groups apart.
_GROUPS = "age|agegrp|sex|gender|race|region|state|quarter|month|week"


@dataclass(frozen=True)
class Observed:
    """Sorted by time, and already scaled. `notes` say what was left out or assumed.

    `sizes` are sample sizes, and each increase counts from its time in `since`.
    """

    times: list[float]
    values: list[float]
    errors: list[float] | None
    notes: list[str]
    sizes: list[float] | None = None
    since: list[float] | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Entry:
    """One observation's cells. `place` names it in notes; `error` is its `se` or its `n`."""

    row: Row
    place: str
    when: Cell
    value: str
    error: str = ""


def read_observations(fit: Fit, schedule: Schedule, folder: Path) -> dict[str, Observed]:
    grids = read_grids(folder / fit.data, fit.data, fit.sheet)
    found = {}
    for key, series in fit.observe.items():
        others = [name for name in (series.se, series.n, *series.where) if name]
        time = fit.time or "year"
        table = find_table(grids, time, series.column, others)
        finders = {} if table.wide else {time: time_in}
        table = with_blocks(table, series.where, finders)
        labels = [*finders, *(name for name, value in series.where.items() if value)]
        table = with_merged_labels(table, [*map(table.column, labels)])
        found[key] = _Reader(table, fit, series, schedule).observed()
    return found


class _Reader:
    def __init__(self, table: DataTable, fit: Fit, series: Series, schedule: Schedule) -> None:
        self.table, self.fit, self.series, self.schedule = table, fit, series, schedule
        self.notes, self.where = table.notes, table.where
        self.used: list[int] = []
        self.warnings: list[str] = []

    def observed(self) -> Observed:
        rows = filtered(self.table, self.series.where, self.notes)
        entries = list(self._wide(rows) if self.table.wide else self._long(rows))
        by_time: dict[float, list[_Entry]] = defaultdict(list)
        present = self._present(entries)
        timed, starts = (
            self._periods(entries) if self.series.increase else (self._timed(present), {})
        )
        for time, entry in timed:
            by_time[time].append(entry)
        if not by_time:
            raise SmokedynError(
                " ".join(
                    [
                        f"{self.where.at()}: the chosen rows and columns hold no numbers. Check "
                        "`column` and `where`.",
                        *self.notes,
                    ]
                )
            )
        timed = self._replicates(dict(sorted(by_time.items())))
        times, entries = [time for time, _ in timed], [entry for _, entry in timed]
        values, series = self._values(entries), self.series
        errors = self._positive(entries, "standard error", series.scale) if series.se else None
        sizes = self._positive(entries, "sample size", Fraction(1)) if series.n else None
        since = [starts[time] for time in times] if starts else None
        self._note_oddities(timed)
        notes = list(dict.fromkeys(self.notes))
        return Observed(times, values, errors, notes, sizes, since, (*self.warnings,))

    def _note_oddities(self, timed: list[tuple[float, _Entry]]) -> None:
        start, end = float(self.schedule.start), float(self.schedule.end)
        early, late = sum(t < start for t, _ in timed), sum(t > end for t, _ in timed)
        headings = list(dict.fromkeys(entry.row.heading for _, entry in timed))
        marks = [
            {"%" in text for text in column}
            for column in zip(*((e.value, e.error) for _, e in timed), strict=True)
        ]
        notes = {
            f"{early} observations come before the scenario's start and are left out.": early,
            f"{late} observations, up to the time {timed[-1][0]:g}, come after `time.end`. "
            "They are used all the same.": late,
            f"Rows under different headings, such as '{headings[-1]}', are read as one "
            "series.": len(headings) > 1,
            "Of the values and their standard errors, only one column has per cent signs. Both are "
            "taken in one unit, as they are shown.": self.series.se and marks[0] != marks[1],
            f"The counts are the values times {float(self.series.scale):g}, and are taken as "
            "exact.": self.series.scale != 1 and self.series.errors not in ("normal", "binomial"),
        }
        self.notes += [note for note, applies in notes.items() if applies]

    def _long(self, rows: list[Row]) -> Iterator[_Entry]:
        table, series = self.table, self.series
        when = table.column(self.fit.time or "year")
        if series.column is None:
            names = ", ".join(table.names(i for i, c in enumerate(table.own_tier) if c))
            raise SmokedynError(
                f"{self.where.at(table.header.line)}: set `column` to one of: {names}."
            )
        columns = series.column, series.se or series.n
        self.used = [when, *(table.column(name) for name in columns if name)]
        self.warnings += table.doubts(rows, self.used[1:2], self.used)
        self.warnings += untimed(rows, when, self.used[1:2])
        whens = (row.cells[when] for row in rows)
        self.warnings += unit_doubts(table.header.cells[when], whens, self.schedule.calendar)
        for row in rows:
            time, *numbers = (row.cells[i] for i in self.used)
            yield _Entry(row, f"row {row.line}", Cell(row.line, time), *numbers)

    def _wide(self, rows: list[Row]) -> Iterator[_Entry]:
        header = self.table.header
        if self.series.se or self.series.n:
            word, remedy = ("se", "Remove `se`") if self.series.se else ("n", "Give one row a year")
            raise SmokedynError(
                f"{self.where.at()}: the table has one column a year, and no column for `{word}`. "
                f"{remedy}."
            )
        rows, times = wide_cells(self.table, rows, self.series.column)
        check_columns(self.table, times, [self.table.own_tier])
        self.used = [i for i, cell in enumerate(self.table.own_tier) if readings(cell)]
        self.warnings += self.table.doubts(rows, times, ())
        for row in rows:
            for i, time in times.items():
                yield _Entry(row, f"column {plain(time)}", Cell(header.line, time), row.cells[i])

    def _leave_out(self, entries: list[_Entry], because: str) -> None:
        if entries:
            word = entries[0].place.split()[0]
            places = listed((entry.place.partition(" ")[2] for entry in entries), word)
            self.notes.append(f"Left out, because {because}: {places}.")

    def _present(self, entries: list[_Entry]) -> list[_Entry]:
        reasons: dict[str, list[_Entry]] = defaultdict(list)
        for entry in entries:
            reasons[why_missing(entry.value)].append(entry)
        present = reasons.pop("", [])
        for reason, missing in reasons.items():
            self._leave_out(missing, f"the value {reason}")
        return present

    def _timed(self, entries: list[_Entry]) -> list[tuple[float, _Entry]]:
        fit, whens = self.fit, (entry.when for entry in entries)
        times = read_times(self.table, whens, self.schedule.calendar, fit.decimal, fit.dates)
        for why in dict.fromkeys(time for time in times.values() if isinstance(time, str)):
            self._leave_out([entry for entry in entries if times[entry.when.text] == why], why)
        return [(time, e) for e in entries if isinstance(time := times[e.when.text], float)]

    def _periods(
        self, entries: list[_Entry]
    ) -> tuple[list[tuple[float, _Entry]], dict[float, float]]:
        """The increases by the ends of their periods, and for each end its start."""
        fit, first = self.fit, float(self.schedule.start)
        # A row without a value ends a period too.
        timed = self._timed(entries)
        whens = [entry.when for _, entry in timed]
        if whens and all(any(r.kind == "years" for r in readings(w.text)) for w in whens):
            raise SmokedynError(
                f"{self.where.at(whens[0].line)}: '{shorten(whens[0].text)}' does not tell when "
                "its period ends, which `increase` needs. Write that year or date."
            )
        table, calendar = replace(self.table, notes=[]), self.schedule.calendar
        opens = read_times(table, whens, calendar, fit.decimal, fit.dates, at_starts=True)
        times = sorted({time for time, _ in timed})
        before = {end: start for start, end in itertools.pairwise([first, *times])}
        # The last period that a row starts is as long as the one before it.
        last = [2 * times[-1] - before[times[-1]]] if times else []
        after = dict(itertools.pairwise([*times, *last]))
        kept, starts, early = [], {}, []
        for time, entry in timed:
            start, end = float(opens[entry.when.text]), time
            if start == time:
                is_ahead = self.series.dated == "start"
                start, end = (time, after[time]) if is_ahead else (before[time], time)
            else:  # a week, a month or a quarter counts over itself
                end = 2 * time - start
                marks = (fit.last_fitted, float(self.schedule.end))
                end = next((m for m in marks if m is not None and abs(m - end) < 1e-9), end)
                self.notes[:] = [n for n in self.notes if "at their middles" not in n]
            if why_missing(entry.value):
                continue
            if first <= start < end:
                kept.append((end, entry))
                starts[end] = start
            else:
                early.append(entry)
        self._leave_out(early, "the period of the increase begins before `time.start`")
        if first in times and self.series.dated == "end" and early:
            self.warnings.append(
                "Each time is read as the end of its period, so the row at `time.start` is left "
                "out. If the times start their periods, as calendar years do, set `dated: start`."
            )
        lengths = [end - start for end, start in starts.items()]
        if lengths and max(lengths) > 1.2 * min(lengths):
            self.warnings.append(
                f"The periods of the increases last from {min(lengths):g} to {max(lengths):g}. If "
                "they should be alike, add a row with no value where one begins."
            )
        return kept, starts

    def _values(self, entries: list[_Entry]) -> list[float]:
        cells, kind = [Cell(e.row.line, e.value) for e in entries], self.series.errors
        values = numbers_of(self.table, cells, self.fit.decimal, float(self.series.scale))
        if kind == "normal":
            return values
        is_share = kind == "binomial"
        proper = [min(max(x, 0.0), 1.0) if is_share else float(max(round(x), 0)) for x in values]
        for cell, value, nearest in zip(cells, values, proper, strict=True):
            if abs(value - nearest) > 1e-12 * max(nearest, 1):
                fault = (
                    "shares from 0 to 1. Correct it, or set `scale: 0.01` for per cent"
                    if is_share
                    else "counts of 0 or more. Correct or empty the cell"
                    if value < 0
                    else "whole counts. Set `scale` so that it gives the number counted, and "
                    "observe an output in that unit; or use normal errors"
                )
                raise SmokedynError(
                    f"{self.where.at(cell.line)}: the value is {value:.12g}"
                    f"{' after `scale`' * (self.series.scale != 1)}, but {kind} errors need "
                    f"{fault}."
                )
        return proper

    def _positive(self, entries: list[_Entry], what: str, scale: Fraction) -> list[float]:
        cells = [Cell(e.row.line, "0" if why_missing(e.error) else e.error) for e in entries]
        numbers = numbers_of(self.table, cells, self.fit.decimal, float(scale))
        for cell, number in zip(cells, numbers, strict=True):
            if number <= 0:
                raise SmokedynError(
                    f"{self.where.at(cell.line)}: the {what} is missing or not positive. "
                    "Give one, or empty the row's value."
                )
        return numbers

    def _replicates(self, by_time: dict[float, list[_Entry]]) -> list[tuple[float, _Entry]]:
        """Rows at one time must differ in numbers alone. The nearest match of a filter wins."""
        timed, repeated, differing = [], [], set()
        for time, entries in by_time.items():
            nearest = min(entry.row.nearness for entry in entries)
            first, *others = (entry for entry in entries if entry.row.nearness == nearest)
            worse = [entry for entry in entries if entry.row.nearness > nearest]
            self._leave_out(worse, f"another row for {time:g} matches `where` better")
            for other in others:
                differing |= self._numbers_that_differ(time, first.row, other.row)
            timed += [(time, entry) for entry in (first, *others)]
            repeated += [entry.row.line for entry in (first, *others) if others]
        if repeated:
            hint = f" They differ in {listed(sorted(differing), 'column')}; `where` can choose."
            self.notes.append(
                f"Taken as replicates, since they share their times: {listed(repeated)}."
                + hint * bool(differing)
            )
        if groups := sorted(name for name in differing if mentions(_GROUPS, name)):
            self.warnings.append(
                f"Rows that differ in {groups[0]} are fitted as replicates at one time. Choose "
                "some with `where`, or give each its own time."
            )
        return timed

    def _numbers_that_differ(self, time: float, first: Row, second: Row) -> set[str]:
        header = self.table.header
        if first is second:
            raise SmokedynError(
                f"{self.where.at(header.line)}: two columns are both for {time:g}. Remove one."
            )
        at = self.where.at(second.line)
        both = f"{at}: rows {first.line} and {second.line} are both for {time:g}."
        columns = set()
        cells = zip(self.table.names(), first.cells, second.cells, strict=False)
        for i, (name, a, b) in enumerate(cells):
            if i in self.used or plain(a) == plain(b):
                continue
            if not all(is_bare_number(cell) or not re.search(r"\w", cell) for cell in (a, b)):
                name, a, b = map(plain, (name, a, b))
                raise SmokedynError(
                    f"{both} They differ in '{name}' ('{a}', '{b}'): choose with "
                    f"`where: {{{name}: {a or chr(34) * 2}}}`."
                )
            columns.add(f"'{plain(name)}'")
        if first.heading != second.heading:
            raise SmokedynError(
                f"{both} The second stands under the heading '{second.heading}'. Choose with "
                f"`where: {{title: {second.heading}}}`, or add a column that names each group."
            )
        return columns
