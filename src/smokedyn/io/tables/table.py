"""Where a table lies in a file: its header, its own rows, and those that a filter keeps."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten, suggest
from smokedyn.io.tables.grids import (
    DayShownAsPeriod,
    Grid,
    Notes,
    Uncomputed,
    Where,
    ZeroFormula,
    listed,
    text_grids,
)
from smokedyn.io.tables.headings import (
    LENIENT,
    Tier,
    columns_under,
    heading_rows,
    is_datum,
    lists_times,
    matches,
    names_of,
    nearness,
    plain,
    tiers_of,
)
from smokedyn.io.tables.numbers import is_number
from smokedyn.io.tables.times import readings
from smokedyn.io.text_file import read_bytes

_HEADER_ROWS = 500
_PLACE = re.compile(r"column ([1-9]\d{0,4})")
_FOOTNOTES = re.compile(r"(?:foot)?notes?:?", re.IGNORECASE)
_RECALCULATE = "Open the workbook in a spreadsheet, recalculate it and save it."


class Row(NamedTuple):
    """`heading` is the last line of words above it. `nearness` is 0 if filters match it exactly."""

    line: int
    cells: list[str]
    heading: str = ""
    nearness: int = 0


@dataclass(frozen=True)
class DataTable:
    """In a wide table each time has a column. `title` is all the text above the header.

    The `header` is the row of headings that names most. All of them give the `tiers`, and lie in
    the grid at the indices `top`.
    """

    grid: Grid
    header: Row
    rows: list[Row]
    wide: bool
    notes: Notes
    tiers: list[Tier]
    top: list[int]
    title: str

    @property
    def where(self) -> Where:
        return self.grid.where

    @property
    def own_tier(self) -> Tier:
        return self.tiers[[self.grid.rows[at][0] for at in self.top].index(self.header.line)]

    def names(self, columns: Iterable[int] | None = None) -> list[str]:
        """What to call these columns in the config, by the headings that tell them apart."""
        columns = [*(range(len(self.header.cells)) if columns is None else columns)]
        tiers = [t for t in self.tiers if t is self.own_tier or len({t[i] for i in columns}) > 1]
        names = names_of(tiers)
        own = [names[i] for i in columns]
        return [
            name if name and own.count(name) == 1 else f"column {i + 1}"
            for i, name in zip(columns, own, strict=True)
        ]

    def find(self, wanted: str) -> list[int]:
        """The columns under a heading. `column 3` is the third, whatever its heading."""
        found = matches(self.own_tier, wanted)
        found = found if len(found) == 1 else columns_under(self.tiers, wanted)
        if not found and (place := _PLACE.fullmatch(wanted)):
            return [int(place[1]) - 1] if int(place[1]) <= len(self.header.cells) else []
        if self.wide and not (found[1:] and self._are_alike(found)):
            found = [i for i in found if not readings(self.own_tier[i])]
        return found

    def _are_alike(self, columns: list[int]) -> bool:
        """As the labels of blocks that stand side by side are."""
        return all(len({row.cells[i] for i in columns}) == 1 for row in self.rows)

    def label(self, wanted: str) -> int | None:
        """The column of such labels, unless there is none or the heading spans the values."""
        found = self.find(wanted)
        is_span = len(found) > 1 and found[-1] - found[0] < len(found) and len(self.tiers) > 1
        return None if not found or is_span else self.column(wanted)

    def column(self, wanted: str) -> int:
        found, at = self.find(wanted), self.where.at(self.header.line)
        if not found:
            names = [n for n in names_of(self.tiers) if n and not (self.wide and readings(n))]
            remedy = suggest(wanted, names)
            if not self.wide and all(map(is_number, self.header.cells)):
                remedy = "The table has no headings. Add them, or name a place, such as `column 2`."
            raise SmokedynError(f"{at}: there is no column '{wanted}'. {remedy}", "table-no-column")
        if len(self.tiers) > 1 and len(found) > 1:
            # A span may take in a column of flags.
            used = [i for i in found if any(is_number(row.cells[i]) for row in self.rows)] or found
            if self._are_alike(used):
                if used != found:
                    self.notes.add(
                        "table-span", f"Under '{wanted}', only column {used[0] + 1} has numbers."
                    )
                found = used[:1]
        if len(found) > 1:
            raise SmokedynError(
                f"{at}: '{wanted}' stands over {listed((i + 1 for i in found), 'column')}. "
                f"Name one of them: {', '.join(self.names(found))}.",
                "table-column-ambiguous",
            )
        if nearness(name := self.header.cells[found[0]], wanted) == LENIENT:
            self.notes.add(
                "table-column-lenient", f"The column '{shorten(name)}' is taken as '{wanted}'."
            )
        return found[0]

    def warn_of_cells(self, rows: list[Row], values: list[int], labels: list[int]) -> None:
        """For these rows and columns, which may not be read as a reader sees them."""
        names, read = names_of(self.tiers), [*values, *labels]
        if self.where.sheet:
            self._warn_of_hidden(rows, values)
            self._warn_of_stored([self.header, *rows], read)
        for i in (i for i in values if names[i] and names[i + 1 : i + 2] == [""]):
            if i + 1 not in read and 2 * sum(is_number(r.cells[i + 1]) for r in rows) > len(rows):
                self.notes.warn(
                    "table-heading-may-span",
                    f"'{shorten(names[i])}' may also stand over column {i + 2}, which has no "
                    f"heading. Column {i + 1} is read. If that is right, give the next a heading.",
                )
                break

    def _warn_of_hidden(self, rows: list[Row], values: list[int]) -> None:
        hidden = []
        if lines := [row.line for row in rows if row.line in self.grid.hidden_rows]:
            hidden.append(listed(lines))
        if columns := [i + 1 for i in values if i in self.grid.hidden_columns]:
            hidden.append(listed(columns, "column"))
        if hidden:
            self.notes.warn(
                "table-hidden",
                f"Read, although hidden in the workbook: {' and '.join(hidden)}. To leave them "
                "out, delete them, or use `where`.",
            )

    def _warn_of_stored(self, rows: list[Row], columns: list[int]) -> None:
        lines = defaultdict(list)
        for row, i in itertools.product(rows, columns):
            lines[type(row.cells[i])].append(row.line)
        if found := lines[Uncomputed]:
            self.notes.warn(
                "table-uncomputed",
                f"Left out, for being a formula with no stored value: {listed(found)}. "
                f"{_RECALCULATE}",
            )
        if found := lines[ZeroFormula]:
            self.notes.warn(
                "table-zero-formulas",
                "Read as 0, which is stored for every formula in its column, so perhaps none was "
                f"computed: {listed(found)}. {_RECALCULATE} If 0 is right, type it in.",
            )
        if found := lines[DayShownAsPeriod]:
            self.notes.warn(
                "table-days-shown-as-periods",
                "Read as days, since two that are shown as one month or year differ: "
                f"{listed(found)}. Show the days, or give each period one date.",
            )


def read_grids(path: Path, shown: str, sheet: str | None) -> list[Grid]:
    raw = read_bytes(path, shown, limits.TABLE_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        from smokedyn.io.tables.workbook import worksheets  # openpyxl is slow to import

        return worksheets(raw, shown, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise SmokedynError(
            f"{shown}: this is an old or encrypted Excel file. Save it as xlsx or CSV.",
            "table-unreadable",
        )
    return text_grids(raw, shown)


def find_table(grids: list[Grid], time: str, value: str | None, others: list[str]) -> DataTable:
    """The header is the first row that names the most wanted columns, or that lists times."""
    wanted = [name for name in (time, value, *others) if name]
    scored = []
    for grid in grids:
        options, header = [], list[str]()
        for index, (_, cells) in enumerate(grid.rows[:_HEADER_ROWS]):
            filled = [cell for cell in cells if cell]
            # A lone cell is a title, unless it follows columns of labels that have no heading.
            is_title = len(filled) < 2 and not (value and matches(cells[1:], value))
            named = 0 if is_title else sum(bool(matches(cells, name)) for name in wanted)
            has_both = bool(value and matches(cells, value) and matches(cells, time))
            # Counts such as 1950 and 2010 look like years, but they stand under headings.
            is_row = not named and _stands_under(header, cells, time)
            wide = _divides_times(filled, value) and not (has_both or is_row)
            if not is_row:
                header = filled if named and not wide and len({*filled}) == len(filled) else []
            # A title such as "Published, 2023-09-05, Next, 2024-09-03" has words between its dates.
            runs = itertools.groupby(bool(readings(cell)) for cell in filled)
            is_run = wide and sum(are_dates for are_dates, _ in runs) <= 1
            score = (has_both, named + wide, len(filled) > 1 and not is_datum(cells[0]), is_run)
            options.append((score, grid, index, wide))
            if score[:3] == (True, len(wanted), True):
                break
        scored += [max(options, key=lambda option: option[0])] if options else []
    if not scored:
        raise SmokedynError(
            f"{grids[0].where.file}: the file is empty. Put the table in it.", "table-empty"
        )
    score, grid, index, wide = max(scored, key=lambda option: option[0])
    sheets = [other.where.sheet for rival, other, _, _ in scored if rival == score]
    if len(sheets) > 1 and all(sheets):
        raise SmokedynError(
            f"{grid.where.file}: the table could be on sheet {' or '.join(sheets)}. Set `sheet`.",
            "table-sheet-needed",
        )
    first = grid.rows[index][1]
    if not wide and _PLACE.fullmatch(value or "") and first and all(map(is_datum, first)):
        places = (0, [f"column {i + 1}" for i in range(len(first))])
        grid = replace(grid, rows=[*grid.rows[:index], places, *grid.rows[index:]])
    table = _table_at(grid, index, wide)
    # Times over or under other headings divide the columns, if those alone do not.
    own = [name for name in table.own_tier if name]
    if not wide and len({*own}) < len(own):
        times = (i for i in table.top if _divides_times([*filter(None, grid.rows[i][1])], value))
        table = next((_table_at(grid, at, True) for at in times), table)
    return replace(table, rows=[*table.rows], notes=Notes(table.notes))


def _stands_under(header: list[str], cells: list[str], time: str) -> bool:
    if not (header and cells and cells[0]):
        return False
    size = len(cells) - cells.count("")
    if re.search(r"\d", cells[0]):
        return size <= len(header)
    return size == len(header) and not matches(header[:1], time)


def _divides_times(filled: list[str], value: str | None) -> bool:
    """Whether these headings are times, unless `column` picks one, as in `2021` or `2021 Male`."""
    words = [value, *value.split()[:1], *value.split()[-1:]] if value else []
    return lists_times(filled) and not any(readings(w) and matches(filled, w) for w in words)


@lru_cache(maxsize=8)
def _table_at(grid: Grid, index: int, wide: bool) -> DataTable:
    top = heading_rows(grid.rows, index, wide)
    header, body = Row(*grid.rows[index]), [Row(*row) for row in grid.rows[top[-1] + 1 :]]
    headings = [grid.rows[at][1] for at in top]
    width = max(map(len, headings))
    if grid.where.delimiter != ",":  # where cells beyond the header are no sign of a split number
        width = max([width, *(len(row.cells) for row in body)])
    header = Row(header.line, header.cells + [""] * (width - len(header.cells)))
    title = " ".join(cell for _, cells in grid.rows[:index] for cell in cells)
    table = DataTable(grid, header, [], wide, Notes(), tiers_of(headings, width), top, title)
    table.rows.extend(_own_rows(table, body))
    return table


def _own_rows(table: DataTable, body: list[Row]) -> list[Row]:
    """Down to the next header: a repeat of the first, or a row of words after a gap."""
    rows: list[Row] = []
    words: list[tuple[int, str]] = []
    width = len(table.header.cells)
    after_gap = in_footnotes = False
    for index, row in enumerate(body):
        cells = row.cells + [""] * (width - len(row.cells))
        filled = [cell for cell in cells if cell]
        has_data = any(map(is_datum, filled))
        if len(filled) == 1 and _FOOTNOTES.fullmatch(filled[0]):
            in_footnotes = True
        elif in_footnotes and _is_numbered_note(filled):
            words.append((row.line, shorten(" ".join(filled), 40)))
            continue
        if table.wide:
            is_header = after_gap and lists_times(filled)
        elif is_header := not has_data:
            repeats = sum(bool(matches(table.header.cells, cell)) for cell in filled)
            is_header = repeats > 1 or (after_gap and len(filled) > 1)
        if table.where.delimiter == " " and len(row.cells) == 1:
            _refuse_short_line(table, row, after_gap)
        if "\n" in "".join(filled):
            _refuse_swallowed_rows(table, row)
        if cells == table.header.cells or (rows and is_header):
            if any(is_datum(cell) for later in body[index + 1 :] for cell in later.cells):
                table.notes.warn(
                    "table-another", f"Row {row.line} starts another table, which is left out."
                )
                break
        elif len(cells) > width:
            check_width(table, row)
        if has_data or (table.wide and filled[1:]):
            is_as_read = not words and len(cells) == len(row.cells)
            rows.append(row if is_as_read else Row(row.line, cells, words[-1][1] if words else ""))
        elif filled:
            words.append((row.line, shorten(" ".join(filled), 40)))
        after_gap = not filled or (len(filled) == 1 and (after_gap or table.wide))
    if words:
        table.notes.add(
            "table-left-out",
            f"Left out, for holding no number: {listed(line for line, _ in words)} "
            f"('{words[0][1]}').",
        )
    return rows


def _is_numbered_note(filled: list[str]) -> bool:
    return len(filled) == 2 and filled[0].isdigit() and " " in filled[1] and not is_datum(filled[1])


def check_width(table: DataTable, row: Row) -> None:
    if any(row.cells[len(table.header.cells) :]) and sum(map(is_datum, row.cells)) > 1:
        raise SmokedynError(
            f"{table.where.at(row.line)}: the row has more cells than the header. If a decimal "
            "comma splits a number, save the table with semicolons or decimal points.",
            "table-row-too-long",
        )


def _refuse_short_line(table: DataTable, row: Row, after_gap: bool) -> None:
    """Spaces do not show which cell is empty. Titles and notes after a gap may hold numbers."""
    words = row.cells[0].split()
    numbers = [word for word in words if is_number(word) and not readings(word)]
    if numbers and words[1:] and (not after_gap or 2 * len(numbers) > len(words)):
        raise SmokedynError(
            f"{table.where.at(row.line)}: spaces do not part this line into "
            f"{len(table.header.cells)} cells. Put a point in each empty cell, and two spaces "
            "between cells; or save the table as CSV.",
            "table-row-too-short",
        )


def _refuse_swallowed_rows(table: DataTable, row: Row) -> None:
    mark = table.where.delimiter
    for line in (line for cell in row.cells if mark for line in cell.split("\n")[1:]):
        if sum(map(is_datum, line.split(mark))) > 1:
            raise SmokedynError(
                f"{table.where.at(row.line)}: a quote in this row is not closed, and takes in the "
                "rows below. Close or remove it.",
                "table-open-quote",
            )


def filtered(table: DataTable, where: Mapping[str, str]) -> list[Row]:
    """Case and footnote marks are ignored; a remark in brackets only if nothing else matches."""
    rows = table.rows
    for name, value in where.items():
        column = table.column(name)
        cells = dict.fromkeys(row.cells[column] for row in rows)
        ranks = {c: nearness(c, value) for c in cells if bool(c) == bool(value.strip())}
        found = {cell: n for cell, n in ranks.items() if n is not None}
        kept = {cell: n for cell, n in found.items() if n < LENIENT} or found
        if not kept:
            raise SmokedynError(
                f"{table.where.at()}: no row has {name} = '{value}'. "
                f"{suggest(value, dict.fromkeys(map(plain, cells)))}",
                "table-no-rows",
            )
        alike = [c for c in cells if c not in kept and (c in found or _has_mark(c, value))]
        for others, fate in (
            ([c for c in kept if kept[c]], "taken as"),
            (alike, "left out, unlike"),
        ):
            if others:
                names = " or ".join(f"'{shorten(cell)}'" for cell in others[:4])
                table.notes.add(
                    "table-filter-lenient", f"Rows whose {name} is {names} are {fate} '{value}'."
                )
        if value and (blank := sum(not row.cells[column] for row in rows)):
            table.notes.add(
                "table-left-out",
                f"{blank} rows have no {name} and are left out. If the cells are merged, fill "
                "them in.",
            )
        rows = [
            Row(row.line, row.cells, row.heading, row.nearness + kept[row.cells[column]])
            for row in rows
            if row.cells[column] in kept
        ]
    return rows


def _has_mark(cell: str, value: str) -> bool:
    """Whether the cell is the value but for punctuation, a plural or a footnote's bare number."""
    ours, theirs = (re.sub(r"[\W_]", "", text.casefold()) for text in (value, cell))
    is_word = ours[-1:].isalpha()
    return is_word and re.sub(r"s?\d?$", "", theirs) == ours.removesuffix("s")


def wide_cells(
    table: DataTable, rows: list[Row], column: str | None
) -> tuple[list[Row], dict[int, str]]:
    """Of a table with one column a time: the rows that `column` keeps, and the times' columns."""
    times = {i: cell for i, cell in enumerate(table.own_tier) if readings(cell)}
    tiers = [tier for tier in table.tiers if tier is not table.own_tier]
    chosen = [i for i in columns_under(tiers, column) if i in times] if column else []
    named = [row for row in rows if column and not chosen and matches(row.cells, column)]
    if column and not (named or chosen):
        table.notes.warn(
            "table-column-unused",
            f"The table has one column a year, so `column: {column}` is not used.",
        )
    headings = table.header.cells
    if formulas := [i + 1 for i, cell in enumerate(headings) if type(cell) is Uncomputed]:
        table.notes.warn(
            "table-uncomputed",
            "Left out, for a heading that is a formula with no stored value: "
            f"{listed(formulas, 'column')}. {_RECALCULATE}",
        )
    others = [
        f"'{shorten(cell)}'" if cell else i + 1
        for i, cell in enumerate(headings)
        if i > min(times)
        and i not in times
        and i + 1 not in formulas
        and any(is_number(r.cells[i]) for r in table.rows)
    ]
    if others:
        table.notes.add(
            "table-left-out",
            f"Left out, for having no time as a heading: {listed(others, 'column')}.",
        )
    return named or rows, {i: times[i] for i in chosen or times}


def check_columns(table: DataTable, columns: Collection[int], known: list[Tier]) -> None:
    """The `known` tiers give each column's time and levels. The others may be its measure."""
    tiers = [t for t in table.tiers if t not in known and len({t[i] for i in columns}) > 1]
    if not tiers:
        return
    names = names_of(tiers)
    choices = ", ".join(dict.fromkeys(filter(None, (names[i] for i in columns))))
    if len({tuple(tier[i] for tier in known) for i in columns}) < len(columns):
        raise SmokedynError(
            f"{table.where.at(table.header.line)}: each {'time' if table.wide else 'level'} has "
            f"several columns. Set `column` to one of: {choices}.",
            "table-column-ambiguous",
        )
    table.notes.add(
        "table-mixed-headings",
        f"The columns stand under different headings, and all are read. `column` can choose one "
        f"of: {choices}.",
    )
