"""The observed series of a fit."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from smokedyn import limits
from smokedyn.analyses.fit.spec import Fit, Series
from smokedyn.config.records import Schedule
from smokedyn.config.tables.grids import Cell, Stored, read_grids
from smokedyn.config.tables.layout import Row, Table, filtered, find_table, listed, matches, plain
from smokedyn.config.tables.numbers import is_bare_number, is_number, read_numbers, why_missing
from smokedyn.config.tables.times import bare, is_plain_number, read_dates, readings
from smokedyn.errors import SmokedynError, shorten


@dataclass(frozen=True)
class Observed:
    """Sorted by time, and already scaled. `notes` say what was left out or assumed."""

    times: list[float]
    values: list[float]
    errors: list[float] | None
    notes: list[str]


@dataclass(frozen=True)
class _Entry:
    """One observation's cells. `place` names it in notes."""

    row: Row
    place: str
    when: Cell
    value: str
    error: str = ""


def read_observations(fit: Fit, schedule: Schedule, folder: Path) -> dict[str, Observed]:
    grids = read_grids(folder / fit.data, fit.data, fit.sheet)
    found = {}
    for key, series in fit.observe.items():
        others = [name for name in (series.se, *series.where) if name]
        table = find_table(grids, fit.time or "year", series.column, others)
        found[key] = _Reader(table, fit, series, schedule).observed()
    return found


def _spread(cells: list[str]) -> list[str]:
    """A merged heading holds for the empty cells to its right."""
    last = ""
    return [last := cell or last for cell in cells]


class _Reader:
    def __init__(self, table: Table, fit: Fit, series: Series, schedule: Schedule) -> None:
        self.table, self.fit, self.series, self.schedule = table, fit, series, schedule
        self.notes, self.where = table.notes, table.where
        self.used: list[int] = []

    def observed(self) -> Observed:
        rows = filtered(self.table, self.series.where, self.notes)
        entries = self._present(list(self._wide(rows) if self.table.wide else self._long(rows)))
        by_time: dict[float, list[_Entry]] = defaultdict(list)
        for time, entry in self._timed(entries):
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
        values = self._numbers([Cell(entry.row.line, entry.value) for _, entry in timed])
        errors = self._errors([entry for _, entry in timed]) if self.series.se else None
        self._note_oddities(timed)
        return Observed(
            [time for time, _ in timed], values, errors, list(dict.fromkeys(self.notes))
        )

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
        }
        self.notes += [note for note, applies in notes.items() if applies]

    def _long(self, rows: list[Row]) -> Iterator[_Entry]:
        table, series = self.table, self.series
        when = table.column(self.fit.time or "year")
        if series.column is None:
            names = ", ".join(plain(cell) for cell in table.header.cells if cell)
            raise SmokedynError(
                f"{self.where.at(table.header.line)}: set `column` to one of: {names}."
            )
        self.used = [when, *(table.column(name) for name in (series.column, series.se) if name)]
        for row in rows:
            time, *numbers = (row.cells[i] for i in self.used)
            yield _Entry(row, f"row {row.line}", Cell(row.line, time), *numbers)

    def _wide(self, rows: list[Row]) -> Iterator[_Entry]:
        header, column = self.table.header, self.series.column
        if self.series.se:
            raise SmokedynError(
                f"{self.where.at()}: the table has one column a year, and no column for `se`. "
                "Remove `se`."
            )
        times, is_chosen = self._time_columns()
        self.used = [i for i, cell in enumerate(_spread(header.cells)) if readings(cell)]
        named = [row for row in rows if column and not is_chosen and matches(row.cells, column)]
        if column and not (named or is_chosen):
            self.notes.append(
                f"The table has one column a year, so `column: {column}` is not used."
            )
        for row in (row for row in named or rows if row.line >= self.table.rows[0].line):
            for i, time in times.items():
                yield _Entry(row, f"column {plain(time)}", Cell(header.line, time), row.cells[i])

    def _time_columns(self) -> tuple[dict[int, str], bool]:
        """Their headings, and whether `column` chose among them by a second row of headings."""
        table, cells = self.table, self.table.header.cells
        times = {i: cell for i, cell in enumerate(cells) if readings(cell)}
        first, below = min(times), table.rows[0].cells if table.rows else []
        words = [cell for cell in below[first:] if cell]
        is_split = (
            len({*words}) > 1
            and all(re.match(r"[^\W\d]", w) for w in words)
            and (len(times) < len(words) or len({*times.values()}) < len(times))
        )
        if is_split:
            table.rows.pop(0)
            times = {i: c for i, c in enumerate(_spread(cells)) if readings(c) and below[i]}
        labels = _spread(
            [""] * first + (below if is_split else table.above)[first:] + [""] * len(cells)
        )
        names = list(dict.fromkeys(labels[i] for i in times))
        chosen = [i for i in matches(labels, self.series.column or "\0") if i in times]
        if len(names) > 1 and not chosen:
            remedy = f"Set `column` to one of: {', '.join(map(plain, filter(None, names)))}."
            if is_split:
                raise SmokedynError(
                    f"{self.where.at(table.header.line)}: each time has several columns. {remedy}"
                )
            self.notes.append(
                f"The times stand under different headings, and all are read. {remedy}"
            )
        others = [
            f"'{shorten(cell)}'" if cell.strip("=") else i + 1
            for i, cell in enumerate(cells)
            if i > first and i not in times and any(is_number(row.cells[i]) for row in table.rows)
        ]
        if others:
            self.notes.append(
                f"Left out, for having no time as a heading: {listed(others, 'column')}."
            )
        return {i: times[i] for i in chosen or times}, bool(chosen)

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
        calendar = self.schedule.calendar
        texts = [entry.when.text for entry in entries if re.search(r"\d", entry.when.text)]
        # Where time counts from a date, 2005 is a year only if no cell is a mere count.
        years_are_dates = bool(calendar.origin and all(map(readings, texts)))
        if all(re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])", text) for text in texts) and texts[2:]:
            raise SmokedynError(
                f"{self.where.at(entries[0].when.line)}: '{texts[0]}' may be a month or a decimal "
                "year. Write months as 2020M01."
            )
        plain_times, dated = [], []
        for entry in entries:
            text = entry.when.text
            if is_plain_number(text) and not (years_are_dates and readings(text)):
                plain_times.append(entry)
            elif readings(text):
                dated.append(entry)
            elif re.match(r"\d", text):
                raise SmokedynError(
                    f"{self.where.at(entry.when.line)}: '{shorten(text)}' is not one time. Write a "
                    "number, a date such as 2020-03-01, or a period such as 2011-2012."
                )
            else:
                why = why_missing(text) or f"'{shorten(text)}' is no number or date"
                self._leave_out([entry], f"the time {why}")
        cells = [
            when if isinstance(when.text, Stored) else replace(when, text=bare(when.text))
            for when in (entry.when for entry in plain_times)
        ]
        times: list[float | None] = [*self._numbers(cells, 1.0)]
        if dated:
            years = [e.when for e in plain_times if readings(e.when.text) and not calendar.origin]
            cells = [entry.when for entry in dated] + years
            times += read_dates(cells, self.where, calendar, self.fit.dates, self.notes)[
                : len(dated)
            ]
        pairs = list(zip(times, [*plain_times, *dated], strict=True))
        self._leave_out([e for time, e in pairs if time is None], "the period spans other times")
        return [(time, entry) for time, entry in pairs if time is not None]

    def _numbers(self, cells: list[Cell], scale: float | None = None) -> list[float]:
        context = (cell for row in self.table.rows[:2_000] for cell in row.cells)
        decimal = {"point": ".", "comma": ","}.get(self.fit.decimal or "")
        found = read_numbers(cells, context, self.where, decimal, self.notes)
        scaled = [(scale or float(self.series.scale)) * value for value in found]
        for cell, value in zip(cells, scaled, strict=True):
            if abs(value) > limits.OBSERVATION:
                message = f"the value passes {limits.OBSERVATION:g}. Correct it, or set `scale`."
                raise SmokedynError(f"{self.where.at(cell.line)}: {message}")
        return scaled

    def _errors(self, entries: list[_Entry]) -> list[float]:
        cells = [Cell(e.row.line, "0" if why_missing(e.error) else e.error) for e in entries]
        errors = self._numbers(cells)
        for cell, error in zip(cells, errors, strict=True):
            if error <= 0:
                raise SmokedynError(
                    f"{self.where.at(cell.line)}: the standard error is missing or not positive. "
                    "Give one."
                )
        return errors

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
        for i, (name, a, b) in enumerate(
            zip(header.cells, first.cells, second.cells, strict=False)
        ):
            if i in self.used or plain(a) == plain(b):
                continue
            if not all(is_bare_number(cell) or not re.search(r"\w", cell) for cell in (a, b)):
                name, a, b = map(plain, (name, a, b))
                raise SmokedynError(
                    f"{both} They differ in '{name}' ('{a}', '{b}'): choose with "
                    f"`where: {{{name}: {a or chr(34) * 2}}}`."
                    if name
                    else f"{both} They differ in column {i + 1}. Name it, and choose with `where`."
                )
            columns.add(f"'{plain(name)}'")
        if first.heading != second.heading:
            raise SmokedynError(
                f"{both} The second stands under the heading '{second.heading}'. Give each group "
                "its own file, or a column that names it."
            )
        return columns
