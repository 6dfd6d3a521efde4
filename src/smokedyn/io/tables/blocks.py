"""Labels that are written once for many rows: in a merged cell, or as the title of a block."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from smokedyn.errors import SmokedynError, shorten
from smokedyn.io.tables.grids import Notes, listed
from smokedyn.io.tables.headings import is_datum, lists_times, matches, mentions
from smokedyn.io.tables.numbers import FOOTNOTE, is_number
from smokedyn.io.tables.table import DataTable, Row, check_width
from smokedyn.io.tables.times import readings, times_in

# The part of a title that labels its block, or "" if it has no such part.
Finder = Callable[[str], str]
_Block = tuple[list[str], list[Row]]
_NOTE = re.compile(r"sources?\b|notes?\b|footnotes?\b|\W|\d{1,2}\b", re.IGNORECASE)
_ISSUED = re.compile(r"\b(?:published|released|modified|updated|extracted)\b\D*\d.*", re.IGNORECASE)
_IDLE = re.compile(r"provisional|preliminary|projected|revised|final|(?<=\d)[a-z]\b|[\W\d_]")


def with_merged_labels(table: DataTable, labels: Collection[int]) -> DataTable:
    """Fills these columns downwards, where a workbook merges cells or a text file shows it did."""
    gaps = [column for column in sorted({*labels}) if not all(r.cells[column] for r in table.rows)]
    if not gaps:
        return table
    names = (i for i, cell in enumerate(table.own_tier) if cell and not readings(cell))
    keys = {*labels, *(names if table.wide else ())}
    merged = {column: table.grid.merged.get(column, {}) for column in gaps}
    texts = {i: merged[i] or _repeated(table.rows, i, [k for k in keys if k > i]) for i in gaps}
    rows = _filled(table.rows, texts)
    counts = Counter(tuple(row.cells[i] for i in keys) for row in rows)
    changed = (new for new, old in zip(rows, table.rows, strict=True) if new is not old)
    if any(counts[tuple(row.cells[i] for i in keys)] > 1 for row in changed):
        rows = _filled(table.rows, merged)  # an empty label that would repeat a row is a total
    for i in gaps:
        pairs = zip(rows, table.rows, strict=True)
        if lines := [new.line for new, old in pairs if new.cells[i] != old.cells[i]]:
            name = table.names()[i]
            table.notes.add(
                "table-merged-labels", f"The {name} above is taken to hold for {listed(lines)}."
            )
    return replace(table, rows=rows)


def _filled(rows: list[Row], texts: dict[int, dict[int, str]]) -> list[Row]:
    for column, own in texts.items():
        rows = [_with_cell(row, column, own.get(row.line)) for row in rows]
    return rows


def _with_cell(row: Row, column: int, text: str | None) -> Row:
    if not text or row.cells[column]:
        return row
    return row._replace(cells=[*row.cells[:column], text, *row.cells[column + 1 :]])


def _repeated(rows: list[Row], column: int, inner: Collection[int]) -> dict[int, str]:
    """An empty label repeats the one above if that is the rule, and `inner` labels go on."""
    rows = [row for row in rows if any(row.cells[i] for i in inner)]
    cells = [row.cells[column] for row in rows]
    followers = [(a, b) for a, b in itertools.pairwise([*cells, "\0"]) if a]
    if (
        not (cells and cells[0])
        or (len({*cells} - {""}) < 2 and not readings(cells[0]))
        or any(a == b for a, b in followers)
        or 2 * sum(not b for _, b in followers) <= len(followers)
    ):
        return {}
    last = ""
    return {row.line: (last := row.cells[column] or last) for row in rows}


def with_sections(table: DataTable, column: int, titles: Collection[str], name: str) -> DataTable:
    """With a last column, in which each of these labels holds down to the next."""
    title, rows = "", []
    for row in table.rows:
        title = row.cells[column] if row.cells[column] in titles else title
        rows.append(row._replace(cells=[*row.cells[: len(table.header.cells)], title]))
    table.notes.add("table-sections", f"The {name} is read from the rows that head its sections.")
    return _with_columns(table, [name], rows, table.notes)


def _with_columns(table: DataTable, names: list[str], rows: list[Row], notes: Notes) -> DataTable:
    return replace(
        table,
        header=Row(table.header.line, [*table.header.cells, *names]),
        tiers=[[*tier, *names] for tier in table.tiers],
        rows=rows,
        notes=notes,
    )


def time_in(title: str) -> str:
    return times[0] if len(times := times_in(_ISSUED.sub("", title))) == 1 else ""


def with_blocks(
    table: DataTable, where: Mapping[str, str], finders: Mapping[str, Finder]
) -> DataTable:
    """Titles stand in for the columns that the table lacks, be it to choose blocks or join them."""
    where = {name: value for name, value in where.items() if value and not table.find(name)}
    finders = {name: find for name, find in finders.items() if not table.find(name)}
    if not (where or finders):
        return table
    blocks, after = _blocks(table, [*where, *finders])
    if len(blocks) < 2:
        return _with_title(table, where.get("title", ""))
    are_captions = _are_captions(blocks[0][0], blocks[-1][0], after)
    blocks = [*_with_whole_titles(blocks, finders.values())]
    last = blocks[-1][1][-1].line
    for value in where.values():
        pattern = f"{re.escape(value.casefold())}s?"
        exact = [block for block in blocks if matches(block[0], value)]
        if not (blocks := exact or [b for b in blocks if mentions(pattern, " ".join(b[0]))]):
            return table
    joined = _labels(blocks, finders)
    if not (columns := {name: [value] * len(blocks) for name, value in where.items()} | joined):
        return table
    if are_captions:
        raise SmokedynError(
            f"{table.where.at(last)}: '{shorten(after[0])}' follows the last block, and the first "
            "has no such title, so each text may belong to the block above it. Put a title above "
            "every block.",
            "table-captions",
        )
    width, rows = len(table.header.cells), []
    for index, (titles, block) in enumerate(blocks):
        labels = [own[index] for own in columns.values()]
        heading = "" if joined else " ".join(titles[-1:])
        for row in block:
            check_width(table, row)
            rows.append(Row(row.line, (row.cells + [""] * width)[:width] + labels, heading))
    notes = Notes()
    for name, own in columns.items():
        shown = listed(map(repr, map(shorten, own)), "label")
        notes.add("table-blocks", f"The {name} is read from the titles of blocks: {shown}.")
    for title in (title for name in joined if finders[name] is time_in for title in joined[name]):
        if not readings(title):
            notes.warn(
                "table-another",
                f"'{shorten(title)}' names no one time, and is left out as another table.",
            )
    if any(sum(map(is_number, cells)) > 1 for line, cells in table.grid.rows if line > last):
        notes.warn("table-another", f"After row {last} comes another table, which is left out.")
    return _with_columns(table, [*columns], rows, notes)


def _with_title(table: DataTable, words: str) -> DataTable:
    """`where: {title: ...}` may also confirm the title of a table that is one block."""
    if not (words and mentions(f"{re.escape(words.casefold())}s?", table.title)):
        return table
    width = len(table.header.cells)
    rows = [row._replace(cells=[*row.cells[:width], words]) for row in table.rows]
    return _with_columns(table, ["title"], rows, table.notes)


def _are_captions(first: list[str], last: list[str], after: list[str]) -> bool:
    """From the text above the first block, above the last, and after that."""
    if not (last and after):
        return False
    word = last[-1].split()[:1]
    if after[0].split()[:1] == word:
        return not any(line.split()[:1] == word for line in first)
    return not first and not _NOTE.match(after[0])


def _labels(blocks: list[_Block], finders: Mapping[str, Finder]) -> dict[str, list[str]]:
    """Each block's, or none if the titles differ in more, as those of different measures do."""
    labels: dict[str, list[str]] = {}
    # The last lines of all titles, then the lines before those, and so on.
    for lines in itertools.zip_longest(*(reversed(own) for own, _ in blocks), fillvalue=""):
        compared = [line for line in lines if line and not _NOTE.match(line)]
        for name, find in finders.items():
            found = [find(line) for line in lines]
            if name not in labels and len({*found} - {""}) > 1:
                labels[name] = [label or line for label, line in zip(found, lines, strict=True)]
                compared = [line for label, line in zip(found, lines, strict=True) if label]
        if len({_rest(line, finders.values()) for line in compared}) > 1:
            return {}
    return labels


def _rest(title: str, finders: Collection[Finder]) -> str:
    """The words of a title, without its labels and its number."""
    title = _ISSUED.sub("", title)
    for label in filter(None, [find(title) for find in finders]):
        title = re.sub(rf"{re.escape(label)}s?", "", title, flags=re.IGNORECASE)
    return _IDLE.sub("", FOOTNOTE.sub("", title.casefold()))


def _blocks(table: DataTable, names: list[str]) -> tuple[list[_Block], list[str]]:
    """Each with the text above it, down to a table with other headings; and the text after all."""
    grid = table.grid.rows
    headings = [_trimmed(grid[at][1]) for at in table.top]
    body = (cells for _, cells in grid[table.top[-1] + 1 :])
    if all(len(c) - c.count("") not in (1, 2) and c[1:2] != headings[-1][1:2] for c in body):
        return [], []  # the quick way for large tables, which have no titles within
    repeats = (c for _, c in grid if c[1:] and c[1:2] == headings[-1][1:2])
    corners = {cells[0] for cells in repeats if _trimmed(cells)[1:] == headings[-1][1:]}
    blocks: list[_Block] = []
    lines: list[str] = []
    for at, (line, cells) in enumerate(grid):
        filled = [cell for cell in cells if cell]
        is_alone = len(filled) == 1 and (not is_number(filled[0]) or readings(filled[0]))
        if filled[1:] and any(_trimmed(cells)[1:] == own[1:] for own in headings):
            if len(corners) > 1 and cells[0] in corners:
                lines.append(cells[0])
        elif is_alone or (len(filled) == 2 and filled[0].casefold() in names) or at < table.top[0]:
            lines += [" ".join(filled)] if filled else []
        elif filled and _is_split_title(grid, at, headings[0]):
            lines.append(" ".join(filled))
        elif lists_times(filled) if table.wide else _is_header(table, filled, bool(lines)):
            break
        elif filled:
            if lines or not blocks:
                blocks.append((lines, []))
                lines = []
            blocks[-1][1].append(Row(line, cells))
    for own, _ in blocks[1:]:
        # What also follows the last block is a footnote of the block above.
        own[:] = [*itertools.dropwhile(lines.__contains__, own)] or own
    return blocks, lines


def _is_split_title(grid: list[tuple[int, list[str]]], at: int, headings: list[str]) -> bool:
    """Commas part a title into cells. It still stands between an empty line and the headings."""
    if any(grid[at - 1][1]) or at + 1 == len(grid):
        return False
    return grid[at][1][0][:1].isalpha() and _trimmed(grid[at + 1][1]) == headings


def _with_whole_titles(blocks: list[_Block], finders: Collection[Finder]) -> Iterator[_Block]:
    """New lines replace those of the title before that they resemble, or else its lowest."""
    titles: list[str] = []
    for lines, rows in blocks:
        rests = [_rest(title, finders) for title in titles]
        own = _rest(lines[0], finders) if lines else ""
        at = rests.index(own) if own and own in rests else max(len(titles) - len(lines), 0)
        titles = [*titles[:at], *lines, *titles[at + len(lines) :]]
        yield titles, rows


def _is_header(table: DataTable, filled: list[str], has_title: bool) -> bool:
    if len(filled) < 2 or any(map(is_datum, reversed(filled))):
        return False
    are_words = has_title and all(cell[0].isalpha() for cell in filled)
    return are_words or any(matches(table.header.cells, cell) for cell in filled)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
