"""CSV, TSV and xlsx files as grids of text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from smokedyn import limits
from smokedyn.config.text_file import decode, read_bytes
from smokedyn.errors import SmokedynError, suggest

_RAISED = re.compile(
    rb"(\d</t>\s*</r>\s*<r>\s*<rPr>(?:\s*<[^<>/]*/>){0,20}?\s*<vertAlign val=.superscript. ?/>"
    rb"(?:\s*<[^<>/]*/>){0,20}\s*</rPr>\s*<t[^<>]*>)([\d, -]+)(?=<)"
)
_MARKS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", ", ")


class Stored(str):
    """A number that a workbook holds as one, so that its point is a decimal point."""


class Uncomputed(str):
    """A formula whose value the workbook does not hold."""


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
        return self.file + f" (sheet {self.sheet})" * bool(self.sheet) + f":{line}" * bool(line)


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows are numbered as a spreadsheet shows them."""

    where: Where
    rows: list[tuple[int, list[str]]]


def read_grids(path: Path, shown: str, sheet: str | None) -> list[Grid]:
    raw = read_bytes(path, shown, limits.TABLE_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        return _worksheets(raw, shown, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise SmokedynError(
            f"{shown}: this is an old or encrypted Excel file. Save it as xlsx or CSV."
        )
    text, _ = decode(raw, shown)
    grids = []
    for delimiter in (d for d in "\t;,|" if d in text or d == ","):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(n, [cell.strip() for cell in row]) for n, row in enumerate(reader, 1)]
            grids.append(Grid(Where(shown, delimiter=delimiter), rows))
        except csv.Error as error:
            raise SmokedynError(
                f"{shown}:{reader.line_num}: {error}. Look for an unclosed quote above."
            ) from None
    return grids


def _worksheets(raw: bytes, shown: str, sheet: str | None) -> list[Grid]:
    import openpyxl  # it imports NumPy, which reading the config must not

    too_large = SmokedynError(
        f"{shown}: the workbook passes the limit of {limits.TABLE_CELLS} cells. Save the "
        "table alone."
    )
    grids, cells = [], 0
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            > 5 * limits.TABLE_BYTES
        ):
            raise too_large
        raw = _with_raised_marks(raw)
        with warnings.catch_warnings(action="ignore"):
            book, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
                for values in (True, False)
            )
            if sheet is not None and sheet not in book.sheetnames:
                raise SmokedynError(
                    f"{shown}: there is no sheet '{sheet}'. {suggest(sheet, book.sheetnames)}"
                )
            for page in (page for page in book.worksheets if sheet in (None, page.title)):
                twin = formulas[page.title]
                page.reset_dimensions()  # some programs store a wrong size
                twin.reset_dimensions()
                grids.append(Grid(Where(shown, page.title), []))
                for line, (row, typed) in enumerate(zip(page.rows, twin.values, strict=True), 1):
                    if (cells := cells + 1 + len(row)) > limits.TABLE_CELLS:
                        raise too_large
                    grids[-1].rows.append((line, list(map(_cell_text, row, typed))))
    except SmokedynError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise SmokedynError(
            f"{shown}: this is no readable xlsx file ({error}). Save it again as xlsx or CSV."
        ) from None
    return grids


def _with_raised_marks(raw: bytes) -> bytes:
    """openpyxl drops a cell's formats, and so reads 1970 with a raised 1 as 19701."""
    given, changed = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    parts = {name: given.read(name) for name in given.namelist()}
    if not any(b"superscript" in part for part in parts.values()):
        return raw
    with zipfile.ZipFile(changed, "w") as book:
        for name, part in parts.items():
            book.writestr(
                name, _RAISED.sub(lambda m: m[1] + m[2].decode().translate(_MARKS).encode(), part)
            )
    return changed.getvalue()


def _cell_text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that gave an empty text has that type; one that was never run has none.
        return Uncomputed("=") if typed is not None and cell.data_type == "n" else ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:19].removesuffix("T00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    # A per cent sign that is quoted, escaped or only a spacer does not scale the number.
    style = re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", cell.number_format)
    return Stored(f"{100 * value:.15g}%" if "%" in style.partition(";")[0] else value)
