"""The cell and the time that each entry of a table is for."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten, suggest
from smokedyn.io.tables.bands import Band, Cover, bands_of, covers, positions, totals_among
from smokedyn.io.tables.columns import Columns
from smokedyn.io.tables.grids import Cell
from smokedyn.io.tables.layout import Row, listed
from smokedyn.io.tables.series import read_times
from smokedyn.io.tables.times import readings
from smokedyn.model.dates import Calendar
from smokedyn.model.scenario import TableSource
from smokedyn.model.strata import levels
from smokedyn.model.strata.levels import PRIME, Strata, stratum_of


@dataclass(frozen=True)
class Placed:
    """Each of `parts` is an entry's index, its place among all times and cells, and its share.

    The times `are_dates` if all are written as dates or years.
    """

    times: list[float]
    are_dates: bool
    parts: list[tuple[int, int, float]]
    whole: list[bool]
    notes: list[str]
    hint: str


def place_entries(layout: Columns, calendar: Calendar) -> Placed:
    asked, strata, table = layout.asked, layout.strata, layout.table
    known, pairs = len(table.notes), list(itertools.product(layout.rows, layout.values))
    if layout.time is not None:
        whens = [Cell(row.line, row.cells[layout.time]) for row, _ in pairs]
    else:
        whens = [Cell(table.header.line, layout.values[i] or "0") for _, i in pairs]
    read = read_times(
        table, whens, calendar, asked.decimal, asked.dates, at_starts=True, shift=float(asked.shift)
    )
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
            table.notes.append(
                f"Left out, for being no level of {axis}: {listed(strays, 'label')}."
            )
            hint += f" {table.notes[-1]}"
        bands = layout.bands(axis, own)
        # A total that is itself a level, as 16+ may be, is needed.
        named = positions(stratum_of(strata, axis), [*found])
        if totals := {label for label in totals_among(bands) if found[label]} - {*named}:
            others = (labels[a] for a in labels if a != axis)
            groups = [*zip((read[when.text] for when in whens), *others, strict=True)]
            for index in _sums(own, groups, bands, totals):
                places[index] = []
            names = listed((f"'{shorten(k, 20)}'" for k in found if k in totals), "band")
            table.notes.append(f"Left out, where finer bands give the same: {names}.")
        _note_bands(layout, axis, {k: c for k, c in found.items() if k not in totals}, bands)
        places = [
            [(p * length + q, a * b, c * d) for p, a, c in place for q, b, d in found[label]]
            for place, label in zip(places, own, strict=True)
        ]
    covered, firsts, parts = [0.0] * (len(times) * size), dict[int, int](), []
    for index, place in enumerate(places):
        for position, share, part in place:
            first = firsts.setdefault(position, index)
            if pairs[first][0].nearness < pairs[index][0].nearness:
                continue  # another row for this cell matches `where` better
            covered[position] += part
            if covered[position] > 1 + 1e-9:
                row, cell = divmod(position, size)
                where = place_in_words(asked, strata, times[row], cell)
                raise _overlap(layout, pairs[first], pairs[index], where)
            parts.append((index, position, share))
    hint += " `codes` can give a label its level." if hint else ""
    if not parts:
        raise SmokedynError(
            f"{table.where.at()}: no row is left. Check `column` and `where`.{hint}"
        )
    are_dates = all(
        readings(text.rstrip("+")) for text, time in read.items() if isinstance(time, float)
    )
    whole = [part > 1 - 1e-9 for part in covered]
    return Placed(times, are_dates, parts, whole, table.notes[known:], hint)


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


def _check_codes(layout: Columns) -> None:
    for axis, codes in layout.asked.codes.items():
        stratum = layout.strata[axis]
        if axis not in layout.by:
            raise SmokedynError(
                f"{layout.asked.file}: `codes` is given for {axis}, and the table is not joined on "
                "it. Name its column under `columns`."
            )
        for level in codes.values():
            if level and not (bands_of([level]) or covers(stratum, [level], False)[level]):
                raise SmokedynError(
                    f"`codes` names '{shorten(level)}', which is no level of {axis}. "
                    f"{suggest(level, stratum.levels)}"
                )


def _note_bands(
    layout: Columns, axis: str, found: dict[str, Cover], bands: dict[str, Band]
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
                f"Give each level one row{remedy}."
            )
    for label, cover in found.items() if is_divided else ():
        if cover and sum(share for _, share, _ in cover) < 1 - 1e-9:
            table.notes.append(
                f"Part of '{shorten(label)}' lies outside the levels of {axis}, and is left out."
            )
    if stratum_of(layout.strata, axis).stays and is_divided:
        beyond = sorted((bands[label], label) for label in bands if found.get(label))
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
        if axis.endswith(PRIME) and not is_divided:
            table.notes.append(
                f"The contacts with '{shorten(wide)}' count once for each of its levels. Unless "
                "they are per partner, give the matrix one column a level."
            )


def _overlap(
    layout: Columns, earlier: tuple[Row, int], later: tuple[Row, int], place: str
) -> SmokedynError:
    table, (first, left), (second, right) = layout.table, earlier, later
    used, names = {layout.time, *layout.keys.values(), *layout.values}, table.names()
    cells = zip(names, first.cells, second.cells, strict=False)
    others = [name for i, (name, a, b) in enumerate(cells) if a != b and i not in used]
    both, remedy = (
        f"rows {first.line} and {second.line}",
        "Remove one, or add a column that tells them apart.",
    )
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
    return SmokedynError(f"{table.where.at(second.line)}: {both} overlap: {fault}. {remedy}")


def place_in_words(asked: TableSource, strata: Strata, time: float, position: int) -> str:
    cell = next(itertools.islice(levels.cells(strata, asked.by), position, None))
    when = f"the time {time:g}" if asked.is_timed else ""
    return " at ".join(filter(None, [levels.where(strata, cell), when])) or "it"
