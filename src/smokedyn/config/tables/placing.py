"""The cell and the time that each entry of a table is for."""

import itertools
from dataclasses import dataclass

from smokedyn import limits
from smokedyn.config.dates import Calendar
from smokedyn.config.strata import levels
from smokedyn.config.strata.levels import Strata, stratum_of
from smokedyn.config.tables.bands import Cover, band, covers
from smokedyn.config.tables.columns import Columns
from smokedyn.config.tables.grids import Cell
from smokedyn.config.tables.layout import Row, listed, plain
from smokedyn.config.tables.series import read_times
from smokedyn.config.tables.tabled import Tabled
from smokedyn.errors import SmokedynError, shorten


@dataclass(frozen=True)
class Placed:
    """Each of `parts` is an entry's index, its place among all times and cells, and its share."""

    times: list[float]
    parts: list[tuple[int, int, float]]
    whole: list[bool]
    notes: list[str]
    hint: str


def place_entries(layout: Columns, calendar: Calendar) -> Placed:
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
                row, cell = divmod(position, size)
                where = place_in_words(asked, strata, times[row], cell)
                raise _overlap(layout, pairs[first][0], pairs[index][0], where)
            parts.append((index, position, share))
    if not parts:
        raise SmokedynError(
            f"{table.where.at()}: no row is left. Check `column` and `where`.{hint}"
        )
    return Placed(times, parts, [part > 1 - 1e-9 for part in covered], table.notes[known:], hint)


def _note_bands(layout: Columns, axis: str, found: dict[str, Cover]) -> None:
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


def _overlap(layout: Columns, first: Row, second: Row, place: str) -> SmokedynError:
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


def place_in_words(asked: Tabled, strata: Strata, time: float, position: int) -> str:
    cell = next(itertools.islice(levels.cells(strata, asked.by), position, None))
    when = f"the time {time:g}" * asked.is_timed
    return " at ".join(filter(None, [levels.where(strata, cell), when])) or "it"
