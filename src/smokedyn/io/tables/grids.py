"""Grids of cells, and the ways to split a text file into one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from smokedyn.errors import Note, SmokedynError
from smokedyn.io.text_file import decode

_DELIMITED = re.compile(r"[\t;|]|(?<!\d),|,(?!\d)")
_WORD = re.compile(r'"[^"]*"|\S+')


class Stored(str):
    """A number that a workbook holds as one, so that its point is a decimal point."""


class Uncomputed(str):
    """A formula whose value the workbook does not hold."""


class ZeroFormula(Stored):
    """The 0 that a workbook holds for every formula in a column, so maybe none was computed."""


class DayShownAsPeriod(str):
    """A date that is shown as its month or year, as another day in its column is too."""


class Notes(list[Note]):
    """What was left out or assumed. A warning is for what may well be a mistake."""

    def add(self, code: str, text: str) -> None:
        self.append(Note(code, text))

    def warn(self, code: str, text: str) -> None:
        self.append(Note(code, text, "warning"))


class Cell(NamedTuple):
    line: int
    text: str


@dataclass(frozen=True)
class Where:
    """One worksheet, or one way to split a text file."""

    file: str
    sheet: str = ""
    delimiter: str = ""

    def at(self, line: int | None = None) -> str:
        place = f"{self.file} (sheet {self.sheet})" if self.sheet else self.file
        return f"{place}:{line}" if line else place


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows are numbered as a spreadsheet shows them.

    `merged` gives, by column and line, the text of a cell that is merged with one above it.
    """

    where: Where
    rows: list[tuple[int, list[str]]]
    merged: dict[int, dict[int, str]] = field(default_factory=dict)
    hidden_rows: frozenset[int] = frozenset()
    hidden_columns: frozenset[int] = frozenset()


def text_grids(raw: bytes, shown: str) -> list[Grid]:
    text = _with_corner(decode(raw, shown)[0])
    grids = []
    for delimiter in (d for d in "\t;,|" if d in text or d == ","):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(n, [cell.strip() for cell in row]) for n, row in enumerate(reader, 1)]
        except csv.Error as error:
            raise SmokedynError(
                f"{shown}:{reader.line_num}: {error}. Look for an unclosed quote above.",
                "table-open-quote",
            ) from None
        rows = _with_split_keys(rows) if delimiter == "\t" else rows
        grids.append(Grid(Where(shown, delimiter=delimiter), rows))
    if aligned := _split_at_spaces(text.split("\n")):
        # Of equally good grids the first is read, and the comma in [0,5) parts no cells.
        has_only_bands = "," in text and "," not in re.sub(r"[\[(]\d+,\w+[\])]", "", text)
        grid = Grid(Where(shown, delimiter=" "), [*enumerate(aligned, 1)])
        grids.insert(0 if has_only_bands else len(grids), grid)
    return grids


def _with_corner(text: str) -> str:
    """R's write.table leaves out the heading of the rows' names, which shifts all the others."""
    found = re.match(r'("[^"\n]+"|[^\s;,]+)([\t;, ]).*\n(?:"1"|\1)\2.*', text[:100_000])
    if not found:
        return text
    header, row = (next(csv.reader([line], delimiter=found[2])) for line in found[0].split("\n"))
    return f'""{found[2]}{text}' if len(row) == len(header) + 1 and row[-1] else text


def _with_split_keys(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Eurostat joins its keys in the first column: unit,geo\\TIME_PERIOD."""
    for index, (line, cells) in enumerate(rows[:50]):
        if any(cells[1:]) and re.fullmatch(r"[^\\:]+\\[^\\]+", cells[0]):
            keys = cells[0].partition("\\")[0].split(",")
            body = [
                (n, [*row[0].split(",", len(keys) - 1), *row[1:]] if row else [])
                for n, row in rows[index + 1 :]
            ]
            return [*rows[:index], (line, [*keys, *cells[1:]]), *body]
    return rows


def _split_at_spaces(lines: list[str]) -> list[list[str]]:
    """No rows unless spaces part the columns. A line with too few or many cells stays whole."""

    def splits(line: str) -> list[list[str]]:
        line = line.removeprefix("# ")  # as NumPy writes a header
        ways = re.split(" {2,}", line.strip()), _WORD.findall(line)
        return [[cell.strip('"') for cell in cells] for cells in ways]

    sample = [line for line in lines[:200] if line.strip()]
    free = [splits(line) for line in sample if not _DELIMITED.search(line)]
    # Wide gaps are tried first, since they let a label hold a space.
    widths = Counter((way, len(own[way])) for way in (0, 1) for own in free if own[way][1:])
    (_, width), count = widths.most_common(1)[0] if widths else ((0, 0), 0)
    if count <= max(sum(bool(re.search(r"[\t;|]|,\S", line)) for line in sample) - count, 1):
        return []
    rows = [
        next((cells for cells in splits(line) if len(cells) == width), [line.strip()])
        for line in lines
    ]
    first = next((at for at, row in enumerate(rows) if row[1:] and row[-1][:1].isdigit()), 0)
    for at in reversed(range(len(rows) - 1)):
        is_on_top = at < first or rows[at + 1] in rows[:first]  # of the table, or of a later block
        if is_on_top and len(rows[at]) == 1 < len(rows[at + 1]):
            indent, own = (len(text) - len(text.lstrip()) for text in (lines[at + 1], lines[at]))
            rows[at] = _as_headings(splits(lines[at]), rows[at + 1], own > indent) or rows[at]
    return rows


def _as_headings(ways: list[list[str]], below: list[str], is_indented: bool) -> list[str]:
    """A short line that has a heading for each group of columns below, or lacks only its corner."""
    repeated = [cell for cell in below if cell[:1].isalpha() and below.count(cell) > 1]
    if not repeated:
        return next((["", *own] for own in ways if is_indented and len(own) == len(below) - 1), [])
    starts = [i for i, cell in enumerate(below) if cell == repeated[0]]
    starts = [0, *starts] if starts[0] and len(ways[0]) > len(starts) else starts
    if len(ways[0]) != len(starts):
        return []
    placed = dict(zip(starts, ways[0], strict=True))
    return [placed.get(i, "") for i in range(len(below))]


def listed(lines: Iterable[object], word: str = "row") -> str:
    """'row 4', or 'rows 4, 7 and 12 more'."""
    names = list(dict.fromkeys(map(str, lines)))
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    plural = "s" if len(names) > 1 else ""
    return f"{word}{plural} {', '.join(names[:8])}{more}"
