"""A table as a value for each cell of some strata, at each of its times."""

import bisect
import itertools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from smokedyn import limits
from smokedyn.cache import cached, code_of
from smokedyn.errors import Note, SmokedynError, shorten, suggest
from smokedyn.io.tables.bands import Band, Cover, bands_of, covers, positions, totals_among
from smokedyn.io.tables.grids import Cell, Notes, Uncomputed, listed
from smokedyn.io.tables.layout import TableLayout
from smokedyn.io.tables.numbers import are_plain, why_missing
from smokedyn.io.tables.table import Row
from smokedyn.io.tables.times import readings
from smokedyn.model.dates import DAYS, Calendar
from smokedyn.model.model import Model
from smokedyn.model.scenario import TableSource, Values
from smokedyn.model.strata import levels
from smokedyn.model.strata.levels import PRIME, Strata, Stratum, stratum_of

_LARGE_FILE = 50_000
_KEPT: dict[str, Any] = {}


def _kept(key: tuple[object, ...], make: Callable[[], Any]) -> Any:
    """The columns of one file weight most of the work of reading it, as all scenarios do."""
    if len(_KEPT) > 500:
        _KEPT.clear()
    return _KEPT.get(text := repr(key)) or _KEPT.setdefault(text, make())


@dataclass(frozen=True)
class Joined:
    """Each of `rows` lists the cells in order, and holds from its time until the next.

    A gap is NaN. A table by birth cohort has the `ageing_step` of its ages, if they have one.
    """

    asked: TableSource
    strata: Strata
    times: list[float]
    rows: list[list[float]]
    notes: list[Note]
    ageing_step: float | None

    def warnings(self, start: float) -> Notes:
        """For a run from `start`, which is also when the ageing steps begin."""
        found = Notes(note for note in self.notes if note.severity == "warning")
        step = self.ageing_step
        if not step or any(note.code == "table-cohorts-close" for note in found):
            return found
        between = (
            t
            for t in self.times
            if t > start and abs(math.remainder(t - start, step)) > 1e-6 * step
        )
        if (time := next(between, None)) is not None:
            found.warn(
                "table-cohorts-between-steps",
                f"People take the next birth cohort's values at the time {time:g}, between two "
                "ageing steps, and their own again at the next step. Start the scenario at a "
                "time at which a cohort starts.",
            )
        return found

    def row_at(self, time: float) -> int:
        return bisect.bisect_right(self.times, time) - 1

    def first_value(self, time: float) -> float:
        """For a table without strata."""
        return next((x for (x,) in self.rows[self.row_at(time) :] if not math.isnan(x)), 0.0)

    def _place(self, row: int, position: int, start: float) -> str:
        return _place_in_words(self.asked, self.strata, max(self.times[row], start), position)

    def require(self, name: str, start: float, end: float, is_signed: bool) -> None:
        file = self.asked.file
        if start < self.times[0]:
            raise SmokedynError(
                f"{file}: {name} starts at {self.times[0]:g}, and is needed from {start:g}. Start "
                "the scenario later, or add a row.",
                "table-starts-late",
            )
        for index in range(self.row_at(start), self.row_at(end) + 1):
            row = self.rows[index]
            if math.isnan(sum(row)):
                place = self._place(index, [*map(math.isnan, row)].index(True), start)
                raise SmokedynError(
                    f"{file}: there is a gap: {name} has no value for {place}. Add one."
                    + _hint(self.notes),
                    "table-gap",
                )
            if min(row) < 0 and not is_signed:
                raise SmokedynError(
                    f"{file}: {name} is negative ({min(row):g}) for "
                    f"{self._place(index, row.index(min(row)), start)}. Correct it, or declare "
                    f"{name} with `signed: true` in the model.",
                    "table-negative",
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


@dataclass(frozen=True)
class _Placed:
    """Each of `parts` is an entry's index, its place among all times and cells, and its weight.

    The times `are_dates` if all are written as dates or years.
    """

    times: list[float]
    are_dates: bool
    parts: list[tuple[int, int, float]]
    whole: list[bool]
    notes: list[Note]


def _hint(notes: list[Note]) -> str:
    """What was left out, which may be why a value is missing."""
    strays = [note.text for note in notes if note.code == "table-stray-labels"]
    if strays:
        strays.append("`codes` can give a label its level.")
    warnings = [note.text for note in notes if note.severity == "warning"]
    return "".join(f" {text}" for text in dict.fromkeys([*strays, *warnings]))


def _read(asked: TableSource, strata: Strata, what: object, make: Callable[[], object]) -> Any:
    """Every job needs the same numbers, so those of a large file are kept on disk."""
    key = what, asked, _levels_of(strata)

    def from_disk() -> Any:
        code = code_of("io", "model", "expressions"), limits.TABLE_CELLS, limits.OBSERVATION
        return json.loads(cached((key, code), lambda: json.dumps(make()).encode()))

    return _kept(key, from_disk if asked.bytes > _LARGE_FILE else make)


def _levels_of(strata: Strata) -> object:
    return [(axis, replace(stratum, newborn={})) for axis, stratum in strata.items()]


def with_shape(asked: TableSource, strata: Strata) -> TableSource:
    """With the strata that the table is joined on, and whether it has times."""
    by, is_timed = _read(asked, strata, "shape", lambda: TableLayout(asked, strata).shape)
    return replace(asked, by=tuple(by), is_timed=is_timed)


def joined(asked: TableSource, strata: Strata, calendar: Calendar) -> Joined:
    if cell := asked.cell:
        whole = joined(replace(asked, cell=None), cell.strata, calendar)
        rows = [[row[cell.position]] for row in whole.rows]
        return replace(whole, asked=replace(asked, by=()), strata={}, rows=rows)
    times, rows, notes, step = _read(
        asked, strata, calendar, lambda: _joined(asked, strata, calendar)
    )
    return Joined(asked, strata, times, rows, [Note(*note) for note in notes], step)


def first_rows(model: Model, values: Values) -> dict[str, list[float]]:
    """The cells of each table at the start. A table over time may have gaps before that."""
    found = {}
    for key, source in values.tables.items():
        table = joined(source, model.strata, values.calendar or Calendar())
        row = table.rows[max(table.row_at(float(values.start)), 0)]
        found[key] = [0.0 if math.isnan(x) else x for x in row]
    return found


def _joined(asked: TableSource, strata: Strata, calendar: Calendar) -> tuple[object, ...]:
    """In types that JSON holds, for the cache."""
    layout = TableLayout(asked, strata)
    table, rows, columns, notes = layout.table, layout.rows, layout.values, layout.table.notes
    is_by_cohort = layout.is_by_cohort()
    if table.wide:
        layout.refuse_lost_years()
    shared = replace(asked, column=asked.column if table.wide else None, scale=1)  # type: ignore[arg-type]
    found = table.where, table.header, layout.time, layout.keys, layout.across
    key = (shared, found, [*columns] if layout.across else (), _levels_of(strata), calendar)
    placed: _Placed = _kept(key, lambda: _place_entries(layout, calendar))
    notes += placed.notes
    cells = [Cell(row.line, row.cells[i]) for row in rows for i in columns]
    present = {index: cells[index] for index, _, _ in placed.parts}
    if not are_plain(present.values()):
        present = {index: cell for index, cell in present.items() if not why_missing(cell.text)}
    numbers = layout.numbers([*present.values()], float(asked.scale))
    read = dict(zip(present, numbers, strict=True))
    flat = [0.0 if is_whole else math.nan for is_whole in placed.whole]
    for index, position, weight in placed.parts:
        flat[position] += weight * read.get(index, math.nan)
    size = levels.count(strata, asked.by)
    times = placed.times if asked.is_timed else [-math.inf]
    values = [flat[first : first + size] for first in range(0, len(flat), size)]
    lines = {cells[i].line for i, _, _ in placed.parts}
    if table.where.sheet:  # a row whose label is a formula with no value was placed nowhere
        lines |= {r.line for i in layout.labels for r in rows if type(r.cells[i]) is Uncomputed}
    layout.warn_of_doubts([row for row in rows if row.line in lines], calendar)
    step = None
    if is_by_cohort:
        notes.add(
            "table-cohorts", f"The times are birth cohorts, from {times[0]:g} to {times[-1]:g}."
        )
        axis = _age_axis(asked, strata)
        times, values = _by_year(layout, axis, calendar, placed, values)
        step = float(stratum_of(strata, axis).every or 0)
    elif table.wide:
        notes.add(
            "table-calendar-times",
            "The columns are calendar times. For birth cohorts, set `time: cohort`.",
        )
    elif asked.is_timed and any(stratum_of(strata, axis).every for axis in asked.by):
        notes.add(
            "table-calendar-times",
            "The times are calendar times. For birth cohorts, call their column `cohort`.",
        )
    return times, values, [(n.code, n.text, n.severity) for n in dict.fromkeys(notes)], step


def _age_axis(asked: TableSource, strata: Strata) -> str:
    axes = [axis for axis in asked.by if stratum_of(strata, axis).is_numeric]
    axes = [axis for axis in axes if axis.casefold() == "age"] or axes
    if len(axes) != 1:
        raise SmokedynError(
            f"{asked.file}: a table by birth cohort needs a column of ages, named like a numeric "
            "stratum. Add one, or name it under `columns`.",
            "table-cohorts-without-ages",
        )
    return axes[0]


def _by_year(
    layout: TableLayout, axis: str, calendar: Calendar, placed: _Placed, rows: list[list[float]]
) -> tuple[list[float], list[list[float]]]:
    """Those of age a at time t were born at t - a."""
    asked, strata = layout.asked, layout.strata
    stratum = stratum_of(strata, axis)
    cohorts, unit = _cohorts_and_age_unit(asked.file, stratum, calendar, placed, layout.table.notes)
    numbers = [unit * age for age in stratum.numbers]
    ages = [numbers[cell[axis]] for cell in levels.cells(strata, asked.by)]
    # Rounding joins the times that differ only by the order of their sums.
    times = sorted({round(cohort + age, 10) for cohort in cohorts for age in numbers})
    if len(times) * len(ages) > limits.TABLE_CELLS:
        raise SmokedynError(
            f"{asked.file}: it passes the limit of {limits.TABLE_CELLS} values.", "table-too-large"
        )
    rows = [[math.nan] * len(ages), *rows]
    born = [{age: bisect.bisect_right(cohorts, t - age + 1e-9) for age in numbers} for t in times]
    return times, [[rows[own[age]][i] for i, age in enumerate(ages)] for own in born]


def _cohorts_and_age_unit(
    file: str, ages: Stratum, calendar: Calendar, placed: _Placed, notes: Notes
) -> tuple[list[float], float]:
    """The cohorts' times of birth, and the time in which age rises by 1."""
    cohorts, unit = placed.times, calendar.unit
    steps = {round(b - a, 9) for a, b in itertools.pairwise(ages.numbers)}
    pace = float(ages.every) / abs(min(steps)) if ages.every and len(steps) == 1 else None
    is_other_unit = unit in DAYS or (unit is None and pace not in (1, None))
    if placed.are_dates and is_other_unit and not calendar.origin:
        raise SmokedynError(
            f"{file}: the birth cohorts are calendar years, and the model's time is not. Count "
            "time in years, or in days, weeks or months from a date as `time.start`.",
            "table-cohorts-without-calendar",
        )
    gaps = [b - a for a, b in itertools.pairwise(cohorts)]
    if ages.every and min(gaps, default=math.inf) < 0.9 * ages.every:
        notes.warn(
            "table-cohorts-close",
            f"The birth cohorts are closer than the ageing step of {float(ages.every):g}, so a "
            "level takes several in turn while it holds the same people. Give one cohort a step.",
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
        notes.warn(
            "table-cohorts-unit",
            f"The ages of the birth cohorts are taken to be in {unit}s, as time is. If they are "
            "not, give the stratum `every` and `step`.",
        )
    return cohorts, pace or 1.0


def _place_entries(layout: TableLayout, calendar: Calendar) -> _Placed:
    asked, strata, table = layout.asked, layout.strata, layout.table
    known, pairs, whens = len(table.notes), layout.entries(), layout.time_cells()
    read = layout.times(whens, calendar, table.notes, at_starts=True)
    times = sorted({time for time in read.values() if isinstance(time, float)})
    for why in (why for why in read.values() if isinstance(why, str)):
        table.notes.add("table-left-out", f"Rows are left out where {why}.")
    size = levels.count(strata, layout.by)
    if len(times) * size > limits.TABLE_CELLS:
        raise SmokedynError(
            f"{asked.file}: {len(times)} times of {size} cells pass the limit of "
            f"{limits.TABLE_CELLS} values. Use fewer.",
            "table-too-large",
        )
    starts = {time: index for index, time in enumerate(times)}
    # Each entry's covers, as positions that grow by one stratum at a time.
    places: list[Cover] = [
        [(starts[time], 1.0, 1.0)] if isinstance(time := read[when.text], float) else []
        for when in whens
    ]
    _check_codes(layout)
    labels = {
        axis: [row.cells[layout.keys[axis]] for row, _ in pairs]
        if axis in layout.keys
        else [layout.across[axis][i] for _, i in pairs]
        for axis in layout.by
    }
    for axis, own in labels.items():
        found, length = layout.covers(axis, own, table.notes), levels.count(strata, (axis,))
        unused = (label for label, cover in found.items() if not cover)
        if strays := [f"'{shorten(k, 20)}'" for k in unused if asked.codes.get(axis, {}).get(k, 1)]:
            tell = table.notes.warn if asked.is_divided else table.notes.add  # counts lose people
            tell(
                "table-stray-labels",
                f"Left out, for being no level of {axis}: {listed(strays, 'label')}.",
            )
        bands = layout.bands(axis, own)
        # A total that is itself a level, as 16+ may be, is needed.
        named = positions(stratum_of(strata, axis), [*found])
        if totals := {label for label in totals_among(bands) if found[label]} - {*named}:
            others = (labels[a] for a in labels if a != axis)
            groups = [*zip((read[when.text] for when in whens), *others, strict=True)]
            for index in _sums(own, groups, bands, totals):
                places[index] = []
            names = listed((f"'{shorten(k, 20)}'" for k in found if k in totals), "band")
            table.notes.add(
                "table-left-out", f"Left out, where finer bands give the same: {names}."
            )
        _note_bands(layout, axis, {k: c for k, c in found.items() if k not in totals}, bands)
        places = [
            [(p * length + q, a * b, c * d) for p, a, c in place for q, b, d in found[label]]
            for place, label in zip(places, own, strict=True)
        ]
    covered = [0.0] * (len(times) * size)
    firsts: dict[int, int] = {}
    parts = []
    for index, place in enumerate(places):
        for position, weight, part in place:
            first = firsts.setdefault(position, index)
            if pairs[first][0].nearness < pairs[index][0].nearness:
                continue  # another row for this cell matches `where` better
            covered[position] += part
            if covered[position] > 1 + 1e-9:
                row, cell = divmod(position, size)
                where = _place_in_words(asked, strata, times[row], cell)
                raise _overlap(layout, pairs[first], pairs[index], where)
            parts.append((index, position, weight))
    if not parts:
        raise SmokedynError(
            f"{table.where.at()}: no row is left. Check `column` and `where`.{_hint(table.notes)}",
            "table-no-rows",
        )
    are_dates = all(
        readings(text.rstrip("+")) for text, time in read.items() if isinstance(time, float)
    )
    whole = [part > 1 - 1e-9 for part in covered]
    return _Placed(times, are_dates, parts, whole, table.notes[known:])


def _sums(
    labels: list[str], groups: Sequence[object], bands: dict[str, Band], totals: set[str]
) -> list[int]:
    """The entries whose band is filled by others of their group, as 16+ is by 16-24 and 25+."""
    present: dict[object, dict[str, Band]] = defaultdict(dict)
    for label, group in zip(labels, groups, strict=True):
        if label in bands:
            present[group][label] = bands[label]
    filled = {group: totals_among(own) & totals for group, own in present.items()}
    return [i for i, label in enumerate(labels) if label in filled.get(groups[i], ())]


def _check_codes(layout: TableLayout) -> None:
    for axis, codes in layout.asked.codes.items():
        stratum = layout.strata[axis]
        if axis not in layout.by:
            raise SmokedynError(
                f"{layout.asked.file}: `codes` is given for {axis}, and the table is not joined on "
                "it. Name its column under `columns`.",
                "table-codes",
            )
        for level in codes.values():
            if level and not (bands_of([level]) or covers(stratum, [level], False)[level]):
                raise SmokedynError(
                    f"`codes` names '{shorten(level)}', which is no level of {axis}. "
                    f"{suggest(level, stratum.levels)}",
                    "table-codes",
                )


def _note_bands(
    layout: TableLayout, axis: str, found: dict[str, Cover], bands: dict[str, Band]
) -> None:
    is_divided, table = layout.asked.is_divided, layout.table
    for label, cover in found.items():
        if not is_divided and any(part < 1 for _, _, part in cover):
            # Contacts for each person do not add up over the persons' levels.
            remedy = (
                "; or, for counts that add up, set `bands: divide`" if not layout.paired else ""
            )
            raise SmokedynError(
                f"{table.where.at()}: '{shorten(label)}' covers only part of a level of {axis}. "
                f"Give each level one row{remedy}.",
                "table-part-of-level",
            )
        if is_divided and cover and sum(weight for _, weight, _ in cover) < 1 - 1e-9:
            table.notes.warn(
                "table-band-outside",
                f"Part of '{shorten(label)}' lies outside the levels of {axis}, and is left out.",
            )
    if stratum_of(layout.strata, axis).stays and is_divided:
        beyond = sorted((bands[label], label) for label in bands if found.get(label))
        for (first, a), (second, b) in itertools.pairwise(beyond):
            if second[0] < first[1] and not found[b][0][2]:
                raise SmokedynError(
                    f"{table.where.at()}: '{shorten(a)}' and '{shorten(b)}' overlap. Remove one.",
                    "table-overlap",
                )
    if wide := next((label for label, cover in found.items() if len(cover) > 1), None):
        table.notes.add(
            "table-band",
            f"A band such as '{shorten(wide)}' is shared evenly among its levels."
            if is_divided
            else f"Each level in a band such as '{shorten(wide)}' takes its whole value. For "
            "counts, set `bands: divide`.",
        )
        if axis.endswith(PRIME) and not is_divided:
            table.notes.warn(
                "table-contacts-repeated",
                f"The contacts with '{shorten(wide)}' count once for each of its levels. Unless "
                "they are per partner, give the matrix one column a level.",
            )


def _overlap(
    layout: TableLayout, earlier: tuple[Row, int], later: tuple[Row, int], place: str
) -> SmokedynError:
    table, (first, left), (second, right) = layout.table, earlier, later
    used, names = {layout.time, *layout.keys.values(), *layout.values}, table.names()
    cells = zip(names, first.cells, second.cells, strict=False)
    others = [name for i, (name, a, b) in enumerate(cells) if a != b and i not in used]
    both = f"rows {first.line} and {second.line}"
    remedy = "Remove one, or add a column that tells them apart."
    if first is second:
        both, remedy = f"the columns '{names[left]}' and '{names[right]}'", "Remove one."
    elif first.heading != second.heading:
        remedy = (
            f"The second stands under '{second.heading}': choose with "
            f"`where: {{title: {second.heading}}}`, or add a column that tells them apart."
        )
    elif others:
        remedy = (
            f"They differ in '{others[0]}': choose with `where`, or name that column under `time` "
            "or `columns`."
        )
    fault = f"both are for {place}" if place != "it" else "no stratum or time tells them apart"
    return SmokedynError(
        f"{table.where.at(second.line)}: {both} overlap: {fault}. {remedy}", "table-overlap"
    )


def _place_in_words(asked: TableSource, strata: Strata, time: float, position: int) -> str:
    cell = next(itertools.islice(levels.cells(strata, asked.by), position, None))
    when = f"the time {time:g}" if asked.is_timed else ""
    return " at ".join(filter(None, [levels.where(strata, cell), when])) or "it"
