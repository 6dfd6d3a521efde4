"""The observed series of a fit."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from smokedyn.analyses.fit.spec import Fit, Series
from smokedyn.errors import Note, SmokedynError, shorten
from smokedyn.io.results import checksum
from smokedyn.io.tables.grids import Cell, Notes, listed
from smokedyn.io.tables.headings import mentions, plain
from smokedyn.io.tables.layout import TableLayout
from smokedyn.io.tables.numbers import is_bare_number, why_missing
from smokedyn.io.tables.table import Row
from smokedyn.io.tables.times import readings
from smokedyn.model.scenario import TableSource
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
    notes: list[Note]
    sizes: list[float] | None = None
    since: list[float] | None = None
    warnings: tuple[Note, ...] = ()


@dataclass(frozen=True)
class _Entry:
    """One observation's cells. `error` is its `se` or its `n`."""

    row: Row
    when: Cell
    value: str
    error: str = ""


def read_observations(
    fit: Fit, schedule: Schedule, folder: Path, ageing_step: Fraction | None = None
) -> dict[str, Observed]:
    found, digest = {}, checksum(folder / fit.data)
    for key, series in fit.observe.items():
        source = TableSource(
            fit.data,
            digest,
            (folder / fit.data).stat().st_size,
            column=series.column,
            time=fit.time or "year",
            sheet=fit.sheet,
            where=series.where,
            decimal=fit.decimal,
            dates=fit.dates,
            folder=folder,
        )
        layout = TableLayout(source, {}, beside=series.se or series.n)
        found[key] = _Reader(layout, fit, series, schedule).observed()
    end = max(series.times[-1] for series in found.values())
    try:
        schedule.reaching(end).require_few_events(ageing_step)
    except SmokedynError as error:
        message = f"{fit.data}: the fit runs to the last row, at the time {end:g}, and so {error}"
        raise SmokedynError(message, "fit-too-many-events") from None
    return found


class _Reader:
    def __init__(self, layout: TableLayout, fit: Fit, series: Series, schedule: Schedule) -> None:
        self.layout, self.fit, self.series, self.schedule = layout, fit, series, schedule
        self.table, self.notes, self.where = layout.table, layout.table.notes, layout.table.where

    def observed(self) -> Observed:
        layout, series = self.layout, self.series
        entries = self._entries()
        layout.warn_of_doubts(layout.rows, self.schedule.calendar)
        present = self._present(entries)
        timed, starts = self._periods(entries) if series.increase else (self._timed(present), {})
        if not timed:
            fault = "the chosen rows and columns hold no numbers. Check `column` and `where`."
            notes = map(str, dict.fromkeys(self.notes))
            raise SmokedynError(" ".join([f"{self.where.at()}: {fault}", *notes]), "table-no-rows")
        timed = self._replicates(timed)
        times, entries = [time for time, _ in timed], [entry for _, entry in timed]
        values = self._values(entries)
        errors = self._positive(entries, "standard error", series.scale) if series.se else None
        sizes = self._positive(entries, "sample size", Fraction(1)) if series.n else None
        since = [starts[time] for time in times] if starts else None
        self._note_oddities(times, entries)
        infos = [note for note in dict.fromkeys(self.notes) if note.severity == "info"]
        warnings = tuple(note for note in dict.fromkeys(self.notes) if note.severity == "warning")
        return Observed(times, values, errors, infos, sizes, since, warnings)

    def _entries(self) -> list[_Entry]:
        layout, series = self.layout, self.series
        if self.table.wide and (series.se or series.n):
            word, remedy = ("se", "Remove `se`") if series.se else ("n", "Give one row a year")
            raise SmokedynError(
                f"{self.where.at()}: the table has one column a year, and no column for `{word}`. "
                f"{remedy}.",
                "table-no-column",
            )
        return [
            _Entry(row, when, *(row.cells[i] for i in (column, *layout.beside)))
            for (row, column), when in zip(layout.entries(), layout.time_cells(), strict=True)
        ]

    def _note_oddities(self, times: list[float], entries: list[_Entry]) -> None:
        notes, series = self.notes, self.series
        start, end = float(self.schedule.start), float(self.schedule.end)
        if early := sum(time < start for time in times):
            notes.add(
                "fit-rows-before-start",
                f"{early} observations come before the scenario's start and are left out.",
            )
        if late := sum(time > end for time in times):
            notes.add(
                "fit-rows-after-end",
                f"{late} observations, up to the time {times[-1]:g}, come after `time.end`. "
                "They are used all the same.",
            )
        if len(headings := [*dict.fromkeys(entry.row.heading for entry in entries)]) > 1:
            notes.add(
                "table-mixed-headings",
                f"Rows under different headings, such as '{headings[-1]}', are read as one series.",
            )
        if series.se and {"%" in e.value for e in entries} != {"%" in e.error for e in entries}:
            notes.add(
                "fit-se-unit",
                "Of the values and their standard errors, only one column has per cent signs. "
                "Both are taken in one unit, as they are shown.",
            )
        if series.scale != 1 and series.errors not in ("normal", "binomial"):
            notes.add(
                "fit-scaled-counts",
                f"The counts are the values times {float(series.scale):g}, and are taken as exact.",
            )

    def _leave_out(self, entries: list[_Entry], because: str) -> None:
        if not entries:
            return
        if self.table.wide:
            places = listed((plain(entry.when.text) for entry in entries), "column")
        else:
            places = listed(entry.row.line for entry in entries)
        self.notes.add("table-left-out", f"Left out, because {because}: {places}.")

    def _present(self, entries: list[_Entry]) -> list[_Entry]:
        reasons: dict[str, list[_Entry]] = defaultdict(list)
        for entry in entries:
            reasons[why_missing(entry.value)].append(entry)
        present = reasons.pop("", [])
        for reason, missing in reasons.items():
            self._leave_out(missing, f"the value {reason}")
        return present

    def _timed(self, entries: list[_Entry]) -> list[tuple[float, _Entry]]:
        whens = [entry.when for entry in entries]
        times = self.layout.times(whens, self.schedule.calendar, self.notes)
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
                "its period ends, which `increase` needs. Write that year or date.",
                "fit-period-without-end",
            )
        opens = self.layout.times(whens, self.schedule.calendar, Notes(), at_starts=True)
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
                self.notes[:] = [n for n in self.notes if n.code != "table-periods"]
            if why_missing(entry.value):
                continue
            if first <= start < end:
                kept.append((end, entry))
                starts[end] = start
            else:
                early.append(entry)
        self._leave_out(early, "the period of the increase begins before `time.start`")
        if first in times and self.series.dated == "end" and early:
            self.notes.warn(
                "fit-dated-end",
                "Each time is read as the end of its period, so the row at `time.start` is left "
                "out. If the times start their periods, as calendar years do, set `dated: start`.",
            )
        lengths = [end - start for end, start in starts.items()]
        if lengths and max(lengths) > 1.2 * min(lengths):
            self.notes.warn(
                "fit-uneven-periods",
                f"The periods of the increases last from {min(lengths):g} to {max(lengths):g}. If "
                "they should be alike, add a row with no value where one begins.",
            )
        return kept, starts

    def _values(self, entries: list[_Entry]) -> list[float]:
        cells, kind = [Cell(e.row.line, e.value) for e in entries], self.series.errors
        values = self.layout.numbers(cells, float(self.series.scale))
        if kind == "normal":
            return values
        if kind == "binomial":
            proper = [min(max(x, 0.0), 1.0) for x in values]
        else:
            proper = [float(max(round(x), 0)) for x in values]
        for cell, value, nearest in zip(cells, values, proper, strict=True):
            if abs(value - nearest) <= 1e-12 * max(nearest, 1):
                continue
            if kind == "binomial":
                code = "fit-not-a-proportion"
                need = "shares from 0 to 1. Correct it, or set `scale: 0.01` for per cent"
            elif value < 0:
                code = "fit-negative-count"
                need = "counts of 0 or more. Correct or empty the cell"
            else:
                code = "fit-fractional-count"
                need = (
                    "whole counts. Set `scale` so that it gives the number counted, and observe "
                    "an output in that unit; or use normal errors"
                )
            scaled = " after `scale`" if self.series.scale != 1 else ""
            raise SmokedynError(
                f"{self.where.at(cell.line)}: the value is {value:.12g}{scaled}, but {kind} errors "
                f"need {need}.",
                code,
            )
        return proper

    def _positive(self, entries: list[_Entry], what: str, scale: Fraction) -> list[float]:
        cells = [Cell(e.row.line, "0" if why_missing(e.error) else e.error) for e in entries]
        numbers = self.layout.numbers(cells, float(scale))
        for cell, number in zip(cells, numbers, strict=True):
            if number <= 0:
                raise SmokedynError(
                    f"{self.where.at(cell.line)}: the {what} is missing or not positive. "
                    "Give one, or empty the row's value.",
                    "fit-not-positive",
                )
        return numbers

    def _replicates(self, found: list[tuple[float, _Entry]]) -> list[tuple[float, _Entry]]:
        """Rows at one time must differ in numbers alone. The nearest match of a filter wins."""
        by_time = defaultdict(list)
        for time, entry in found:
            by_time[time].append(entry)
        timed, repeated, differing = [], [], set()
        for time, entries in sorted(by_time.items()):
            nearest = min(entry.row.nearness for entry in entries)
            first, *others = (entry for entry in entries if entry.row.nearness == nearest)
            worse = [entry for entry in entries if entry.row.nearness > nearest]
            self._leave_out(worse, f"another row for {time:g} matches `where` better")
            for other in others:
                differing |= self._numbers_that_differ(time, first.row, other.row)
            timed += [(time, entry) for entry in (first, *others)]
            repeated += [entry.row.line for entry in (first, *others) if others]
        if repeated:
            text = f"Taken as replicates, since they share their times: {listed(repeated)}."
            if differing:
                text += (
                    f" They differ in {listed(sorted(differing), 'column')}; `where` can choose."
                )
            self.notes.add("fit-replicates", text)
        if groups := sorted(name for name in differing if mentions(_GROUPS, name)):
            self.notes.warn(
                "fit-groups-pooled",
                f"Rows that differ in {groups[0]} are fitted as replicates at one time. Choose "
                "some with `where`, or give each its own time.",
            )
        return timed

    def _numbers_that_differ(self, time: float, first: Row, second: Row) -> set[str]:
        header = self.table.header
        if first is second:
            raise SmokedynError(
                f"{self.where.at(header.line)}: two columns are both for {time:g}. Remove one.",
                "table-overlap",
            )
        at = self.where.at(second.line)
        both = f"{at}: rows {first.line} and {second.line} are both for {time:g}."
        columns, used = set(), {self.layout.time, *self.layout.values, *self.layout.beside}
        if self.table.wide:
            used |= {i for i, cell in enumerate(self.table.own_tier) if readings(cell)}
        cells = zip(self.table.names(), first.cells, second.cells, strict=False)
        for i, (name, a, b) in enumerate(cells):
            if i in used or plain(a) == plain(b):
                continue
            if not all(is_bare_number(cell) or not re.search(r"\w", cell) for cell in (a, b)):
                name, a, b = map(plain, (name, a, b))
                value = a or '""'
                raise SmokedynError(
                    f"{both} They differ in '{name}' ('{a}', '{b}'): choose with "
                    f"`where: {{{name}: {value}}}`.",
                    "table-overlap",
                )
            columns.add(f"'{plain(name)}'")
        if first.heading != second.heading:
            raise SmokedynError(
                f"{both} The second stands under the heading '{second.heading}'. Choose with "
                f"`where: {{title: {second.heading}}}`, or add a column that names each group.",
                "table-overlap",
            )
        return columns
