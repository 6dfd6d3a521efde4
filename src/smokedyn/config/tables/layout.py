"""Where a table lies in a file: its header, its own rows, and those that a filter keeps."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from smokedyn.config.tables.grids import Grid, Uncomputed, Where
from smokedyn.config.tables.numbers import FOOTNOTE, is_number, without_remarks
from smokedyn.config.tables.times import is_plain_number, readings
from smokedyn.errors import SmokedynError, shorten, suggest

_HEADER_ROWS = 500


def plain(cell: str) -> str:
    return " ".join(cell.split())


# From the strictest way to compare two cells to the most lenient.
_FOLDS: tuple[Callable[[str], str], ...] = (
    plain,
    lambda cell: plain(cell).casefold(),
    lambda cell: re.sub(r"^(\d+)\.0+$", r"\1", plain(FOOTNOTE.sub("", cell.casefold()))),
    lambda cell: without_remarks(cell).casefold(),
)


@dataclass(frozen=True)
class Row:
    """`heading` is the last line of words above it. `nearness` is 0 if filters match it exactly."""

    line: int
    cells: list[str]
    heading: str = ""
    nearness: int = 0


@dataclass(frozen=True)
class Table:
    """In a wide table, each time has a column."""

    where: Where
    header: Row
    rows: list[Row]
    wide: bool
    notes: list[str]

    def column(self, wanted: str) -> int:
        found, at = matches(self.header.cells, wanted), self.where.at(self.header.line)
        if len(found) > 1:
            places = " and ".join(str(i + 1) for i in found)
            raise SmokedynError(f"{at}: columns {places} are both called '{wanted}'. Rename one.")
        if not found:
            names = [plain(c) for c in self.header.cells if c and not (self.wide and readings(c))]
            raise SmokedynError(f"{at}: there is no column '{wanted}'. {suggest(wanted, names)}")
        return found[0]


def matches(cells: Sequence[str], wanted: str) -> list[int]:
    """Those that match by the strictest comparison that finds any."""
    for fold in _FOLDS:
        if found := [i for i, cell in enumerate(cells) if cell and fold(cell) == fold(wanted)]:
            return found
    return []


def listed(lines: Iterable[object], word: str = "row") -> str:
    """'row 4', or 'rows 4, 7 and 12 more'."""
    names = list(dict.fromkeys(map(str, lines)))
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"{word}{'s' * (len(names) > 1)} {', '.join(names[:8])}{more}"


def _is_datum(cell: str) -> bool:
    return isinstance(cell, Uncomputed) or is_number(cell) or bool(readings(cell))


def find_table(grids: list[Grid], time: str, value: str | None, others: list[str]) -> Table:
    """The header is the first row that names the most wanted columns, or that lists times."""
    wanted = [name for name in (time, value, *others) if name]
    scored = []
    for grid in grids:
        options = []
        for index, (_, cells) in enumerate(grid.rows[:_HEADER_ROWS]):
            filled = [cell for cell in cells if cell]
            dated = sum(bool(readings(cell)) for cell in filled)
            named = sum(bool(matches(cells, name)) for name in wanted) if len(filled) > 1 else 0
            has_both = bool(value and matches(cells, value) and matches(cells, time))
            wide = dated >= 2 and 2 * dated >= len(filled) - 4 and not has_both
            wide = wide and all(readings(cell) for cell in filled if is_plain_number(cell))
            score = (has_both, named + wide, len(filled) > 1 and not _is_datum(filled[0]))
            options.append((score, grid, index, wide))
        scored += [max(options, key=lambda option: option[0])] if options else []
    if not scored:
        raise SmokedynError(f"{grids[0].where.file}: the file is empty. Put the table in it.")
    score, grid, index, wide = max(scored, key=lambda option: option[0])
    sheets = [other.where.sheet for rival, other, _, _ in scored if rival == score]
    if len(sheets) > 1 and all(sheets):
        raise SmokedynError(
            f"{grid.where.file}: the table could be on sheet {' or '.join(sheets)}. Set `sheet`."
        )
    header, body = Row(*grid.rows[index]), [Row(*row) for row in grid.rows[index + 1 :]]
    if grid.where.delimiter == "\t" and "\\" in header.cells[0]:
        # Eurostat joins its keys in the first column: unit,geo\TIME_PERIOD.
        header = Row(
            header.line, [*header.cells[0].partition("\\")[0].split(","), *header.cells[1:]]
        )
        body = [Row(row.line, [*"".join(row.cells[:1]).split(","), *row.cells[1:]]) for row in body]
    table = Table(grid.where, header, [], wide, [])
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
        if cells == table.header.cells or (rows and after_gap and filled[1:] and not has_data):
            if any(_is_datum(cell) for later in body[index + 1 :] for cell in later.cells):
                table.notes.append(f"Row {row.line} starts another table, which is left out.")
                break
        elif any(cells[width:]) and sum(map(_is_datum, filled)) > 1:
            raise SmokedynError(
                f"{table.where.at(row.line)}: the row has more cells than the header. If a "
                "decimal comma splits a number, save the table with semicolons or decimal points."
            )
        if has_data or (table.wide and filled[1:]):
            rows.append(Row(row.line, cells, words[-1][1] if words else ""))
        elif filled:
            words.append((row.line, shorten(" ".join(filled), 40)))
        after_gap = not filled or (after_gap and len(filled) == 1)
    if words:
        table.notes.append(
            f"Left out, for holding no number: {listed(line for line, _ in words)} "
            f"('{words[0][1]}')."
        )
    return rows


def filtered(table: Table, where: Mapping[str, str], notes: list[str]) -> list[Row]:
    """Case and footnote marks are ignored; a remark in brackets only if nothing else matches."""
    rows = table.rows
    for name, value in where.items():
        column = table.column(name)
        cells = dict.fromkeys(row.cells[column] for row in rows)
        nearness = {
            cell: next((n for n, fold in enumerate(_FOLDS) if fold(cell) == fold(value)), None)
            for cell in cells
            if bool(cell) == bool(value.strip())
        }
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
