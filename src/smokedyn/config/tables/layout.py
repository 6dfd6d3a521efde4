"""Where a table lies in a file: its header, its own rows, and those that a filter keeps."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from smokedyn.config.tables.grids import Grid, Uncomputed, Where
from smokedyn.config.tables.numbers import FOOTNOTE, PLAIN, REMARK, is_number, without_remarks
from smokedyn.config.tables.times import is_plain_number, readings
from smokedyn.errors import SmokedynError, shorten, suggest

_HEADER_ROWS = 500


def plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).split())


# From the strictest way to compare two cells to the most lenient.
_FOLDS: tuple[Callable[[str], str], ...] = (
    plain,
    lambda cell: plain(cell).casefold(),
    lambda cell: re.sub(r"^(\d+)\.0+$", r"\1", plain(FOOTNOTE.sub("", cell.casefold()))),
    lambda cell: without_remarks(plain(cell)).casefold(),
)


@lru_cache(maxsize=4096)
def _nearness(cell: str, wanted: str) -> int | None:
    """The first of the folds that makes them equal. One bracket never stands for another."""
    ours, theirs = (set(REMARK.findall(plain(text).casefold())) for text in (wanted, cell))
    if theirs and not ours <= theirs:
        return None
    return next((n for n, fold in enumerate(_FOLDS) if fold(cell) == fold(wanted)), None)


class Row(NamedTuple):
    """`heading` is the last line of words above it. `nearness` is 0 if filters match it exactly."""

    line: int
    cells: list[str]
    heading: str = ""
    nearness: int = 0


@dataclass(frozen=True)
class Table:
    """In a wide table each time has a column, and `above` is the row over the times.

    `title` is all the text above the header.
    """

    where: Where
    header: Row
    rows: list[Row]
    wide: bool
    notes: list[str]
    above: list[str]
    title: str

    def column(self, wanted: str) -> int:
        found, at = matches(self.header.cells, wanted), self.where.at(self.header.line)
        if len(found) > 1:
            places = " and ".join(str(i + 1) for i in found)
            raise SmokedynError(f"{at}: columns {places} are both called '{wanted}'. Rename one.")
        if not found:
            names = [plain(c) for c in self.header.cells if c and not (self.wide and readings(c))]
            raise SmokedynError(f"{at}: there is no column '{wanted}'. {suggest(wanted, names)}")
        if _nearness(name := self.header.cells[found[0]], wanted) == len(_FOLDS) - 1:
            self.notes.append(f"The column '{shorten(name)}' is taken as '{wanted}'.")
        return found[0]


def matches(cells: Sequence[str], wanted: str) -> list[int]:
    """Those that match exactly; else but for case; else but for what is in brackets."""
    is_word = wanted[:1].isalpha()
    others = ((i, c) for i, c in enumerate(cells) if c and not (is_word and PLAIN.fullmatch(c)))
    found = {i: min(n, 2) for i, c in others if (n := _nearness(c, wanted)) is not None}
    return [i for i, n in found.items() if n == min(found.values())]


def listed(lines: Iterable[object], word: str = "row") -> str:
    """'row 4', or 'rows 4, 7 and 12 more'."""
    names = list(dict.fromkeys(map(str, lines)))
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"{word}{'s' * (len(names) > 1)} {', '.join(names[:8])}{more}"


def _is_datum(cell: str) -> bool:
    if cell.isalpha():
        return False
    return isinstance(cell, Uncomputed) or is_number(cell) or bool(readings(cell))


def _lists_times(filled: list[str]) -> bool:
    dated = sum(bool(readings(cell)) for cell in filled)
    numbers = (cell for cell in filled if is_plain_number(cell))
    return dated >= 2 and 2 * dated >= len(filled) - 4 and all(map(readings, numbers))


def find_table(grids: list[Grid], time: str, value: str | None, others: list[str]) -> Table:
    """The header is the first row that names the most wanted columns, or that lists times."""
    wanted = [name for name in (time, value, *others) if name]
    scored = []
    for grid in grids:
        options = []
        for index, (_, cells) in enumerate(grid.rows[:_HEADER_ROWS]):
            filled = [cell for cell in cells if cell]
            named = sum(bool(matches(cells, name)) for name in wanted) if len(filled) > 1 else 0
            has_both = bool(value and matches(cells, value) and matches(cells, time))
            wide = _lists_times(filled) and not has_both
            # A title such as "Published, 2023-09-05, Next, 2024-09-03" has words between its dates.
            is_run = wide and "10" not in "".join(
                str(int(bool(readings(c)))) for c in filled
            ).rstrip("0")
            score = (has_both, named + wide, len(filled) > 1 and not _is_datum(cells[0]), is_run)
            options.append((score, grid, index, wide))
            if score[:3] == (True, len(wanted), True):
                break
        scored += [max(options, key=lambda option: option[0])] if options else []
    if not scored:
        raise SmokedynError(f"{grids[0].where.file}: the file is empty. Put the table in it.")
    score, grid, index, wide = max(scored, key=lambda option: option[0])
    sheets = [other.where.sheet for rival, other, _, _ in scored if rival == score]
    if len(sheets) > 1 and all(sheets):
        raise SmokedynError(
            f"{grid.where.file}: the table could be on sheet {' or '.join(sheets)}. Set `sheet`."
        )
    table = _table_at(grid, index, wide)
    return replace(table, rows=[*table.rows], notes=[*table.notes])


@lru_cache(maxsize=8)
def _table_at(grid: Grid, index: int, wide: bool) -> Table:
    header, body = Row(*grid.rows[index]), [Row(*row) for row in grid.rows[index + 1 :]]
    if grid.where.delimiter == "\t" and "\\" in header.cells[0]:
        # Eurostat joins its keys in the first column: unit,geo\TIME_PERIOD.
        header = Row(
            header.line, [*header.cells[0].partition("\\")[0].split(","), *header.cells[1:]]
        )
        body = [Row(row.line, [*"".join(row.cells[:1]).split(","), *row.cells[1:]]) for row in body]
    if grid.where.delimiter != ",":  # where cells beyond the header are no sign of a split number
        width = max(len(row.cells) for row in (header, *body))
        header = Row(header.line, header.cells + [""] * (width - len(header.cells)))
    title = " ".join(cell for _, cells in grid.rows[:index] for cell in cells)
    table = Table(grid.where, header, [], wide, [], grid.rows[index - 1][1] if index else [], title)
    table.rows.extend(_own_rows(table, body))
    return table


def _own_rows(table: Table, body: list[Row]) -> list[Row]:
    """Down to the next header: a repeat of the first, or a row of words after a gap."""
    rows: list[Row] = []
    words: list[tuple[int, str]] = []
    width, after_gap = len(table.header.cells), False
    for index, row in enumerate(body):
        cells = row.cells + [""] * (width - len(row.cells))
        filled = [cell for cell in cells if cell]
        has_data = any(map(_is_datum, filled))
        if table.wide:
            is_header = after_gap and _lists_times(filled)
        elif is_header := not has_data:
            repeats = sum(bool(matches(table.header.cells, cell)) for cell in filled)
            is_header = repeats > 1 or (after_gap and len(filled) > 1)
        if "\n" in "".join(filled):
            _refuse_swallowed_rows(table, row)
        if cells == table.header.cells or (rows and is_header):
            if any(_is_datum(cell) for later in body[index + 1 :] for cell in later.cells):
                table.notes.append(f"Row {row.line} starts another table, which is left out.")
                break
        elif any(cells[width:]) and sum(map(_is_datum, filled)) > 1:
            raise SmokedynError(
                f"{table.where.at(row.line)}: the row has more cells than the header. If a "
                "decimal comma splits a number, save the table with semicolons or decimal points."
            )
        if has_data or (table.wide and filled[1:]):
            is_as_read = not words and len(cells) == len(row.cells)
            rows.append(row if is_as_read else Row(row.line, cells, words[-1][1] if words else ""))
        elif filled:
            words.append((row.line, shorten(" ".join(filled), 40)))
        after_gap = not filled or (len(filled) == 1 and (after_gap or table.wide))
    if words:
        table.notes.append(
            f"Left out, for holding no number: {listed(line for line, _ in words)} "
            f"('{words[0][1]}')."
        )
    return rows


def _refuse_swallowed_rows(table: Table, row: Row) -> None:
    mark = table.where.delimiter
    for line in (line for cell in row.cells if mark for line in cell.split("\n")[1:]):
        if sum(map(_is_datum, line.split(mark))) > 1:
            raise SmokedynError(
                f"{table.where.at(row.line)}: a quote in this row is not closed, and takes in the "
                "rows below. Close or remove it."
            )


def filtered(table: Table, where: Mapping[str, str], notes: list[str]) -> list[Row]:
    """Case and footnote marks are ignored; a remark in brackets only if nothing else matches."""
    rows = table.rows
    for name, value in where.items():
        column = table.column(name)
        cells = dict.fromkeys(row.cells[column] for row in rows)
        nearness = {c: _nearness(c, value) for c in cells if bool(c) == bool(value.strip())}
        found = {cell: n for cell, n in nearness.items() if n is not None}
        kept = {cell: n for cell, n in found.items() if n < len(_FOLDS) - 1} or found
        if not kept:
            raise SmokedynError(
                f"{table.where.at()}: no row has {name} = '{value}'. "
                f"{suggest(value, dict.fromkeys(map(plain, cells)))}"
            )
        alike = [c for c in cells if c not in kept and (c in found or _has_mark(c, value))]
        for others, fate in (
            ([c for c in kept if kept[c]], "taken as"),
            (alike, "left out, unlike"),
        ):
            if others:
                names = " or ".join(f"'{shorten(cell)}'" for cell in others[:4])
                notes.append(f"Rows whose {name} is {names} are {fate} '{value}'.")
        if value and (blank := sum(not row.cells[column] for row in rows)):
            notes.append(
                f"{blank} rows have no {name} and are left out. If the cells are merged, fill "
                "them in."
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
