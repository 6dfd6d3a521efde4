"""The sheets of an xlsx file, with each cell as a spreadsheet shows it."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from smokedyn import limits
from smokedyn.errors import SmokedynError, suggest
from smokedyn.io.tables.grids import DayShownAsPeriod, Grid, Stored, Uncomputed, Where, ZeroFormula
from smokedyn.io.tables.times import MONTHS

_RAISED = re.compile(
    rb"(\d</t>\s*</r>\s*<r>\s*<rPr>(?:\s*<[^<>/]*/>){0,20}?\s*<vertAlign val=.superscript. ?/>"
    rb"(?:\s*<[^<>/]*/>){0,20}\s*</rPr>\s*<t[^<>]*>)([\d, -]+)(?=<)"
)
_MARKS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", ", ")
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_HIDDEN = rb"""<(?:\w+:)?%b\b(?=[^<>]*\bhidden=["'](?:1|true))(?=[^<>]*\b%b=.(\d+))[^<>]*"""


def worksheets(raw: bytes, shown: str, sheet: str | None) -> list[Grid]:
    try:
        with warnings.catch_warnings(action="ignore"):
            grids = _Workbook(raw, shown).grids(sheet)
    except SmokedynError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise SmokedynError(
            f"{shown}: this is no readable xlsx file ({error}). Save it again as xlsx or CSV.",
            "table-unreadable",
        ) from None
    if not grids:
        raise SmokedynError(
            f"{shown}: no sheet of cells is found. Save the table as xlsx or CSV.",
            "table-unreadable",
        )
    return grids


class _Workbook:
    def __init__(self, raw: bytes, shown: str) -> None:
        self.shown = shown
        self.cells = 0
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if sum(part.file_size for part in archive.infolist()) > 5 * limits.TABLE_BYTES:
            raise self._too_large()
        self.parts = {name: archive.read(name) for name in archive.namelist()}
        mended = io.BytesIO()
        with zipfile.ZipFile(mended, "w") as copy:
            for name, part in self.parts.items():
                copy.writestr(name, _as_openpyxl_needs(part))
        self.values, self.formulas = (
            openpyxl.load_workbook(io.BytesIO(mended.getvalue()), read_only=True, data_only=only)
            for only in (True, False)
        )
        # A program that computes no formulas leaves that to the spreadsheet that opens the file.
        settings = re.search(rb"calcPr\b[^<>]*>", self.parts.get("xl/workbook.xml", b""))
        self.is_computed = bool(settings and not re.search(rb"fullCalcOnLoad=.[1t]", settings[0]))

    def _too_large(self) -> SmokedynError:
        return SmokedynError(
            f"{self.shown}: the workbook passes the limit of {limits.TABLE_CELLS} cells. Save the "
            "table alone.",
            "table-too-large",
        )

    def _count(self, cells: int) -> None:
        self.cells += cells
        if self.cells > limits.TABLE_CELLS:
            raise self._too_large()

    def grids(self, sheet: str | None) -> list[Grid]:
        names = self.values.sheetnames
        if sheet is not None and sheet not in names:
            raise SmokedynError(
                f"{self.shown}: there is no sheet '{sheet}'. {suggest(sheet, names)}",
                "table-no-sheet",
            )
        return [self._grid(page) for page in self.values.worksheets if sheet in (None, page.title)]

    def _grid(self, page: Any) -> Grid:
        rows = self._rows(page)
        # A sheet that is read row by row tells neither what is merged nor what is hidden.
        xml = self.parts[page._worksheet_path]
        merged: dict[int, dict[int, str]] = defaultdict(dict)
        for area in re.findall(rb"mergeCell ref=.(\w+:\w+)", xml):
            left, top, _, bottom = (n or 0 for n in range_boundaries(area.decode()))
            if 0 < top <= len(rows) and 0 < left <= len(rows[top - 1]):
                lines = range(top + 1, min(bottom, len(rows)) + 1)
                self._count(len(lines))
                merged[left - 1] |= dict.fromkeys(lines, rows[top - 1][left - 1])
        hidden = map(int, re.findall(_HIDDEN % (b"row", b"r"), xml))
        firsts, lasts = (re.findall(_HIDDEN % (b"col", end), xml) for end in (b"min", b"max"))
        width = max(map(len, rows), default=0)
        spans = (range(int(a) - 1, min(int(b), width)) for a, b in zip(firsts, lasts, strict=True))
        return Grid(
            Where(self.shown, page.title),
            [*enumerate(rows, 1)],
            merged,
            frozenset(hidden if page.sheet_state == "visible" else range(1, len(rows) + 1)),
            frozenset().union(*spans),
        )

    def _rows(self, page: Any) -> list[list[str]]:
        twin = self.formulas[page.title]
        page.reset_dimensions()  # some programs store a wrong size
        twin.reset_dimensions()
        rows: list[list[str]] = []
        formulas, periods = defaultdict(list), defaultdict(list)
        for row, typed in zip(page.rows, twin.values, strict=True):
            self._count(1 + len(row))
            rows.append(texts := list(map(_cell_text, row, typed)))
            for column, (cell, source) in enumerate(zip(row, typed, strict=False)):
                if cell.value != source:
                    formulas[column].append(texts)
                if isinstance(cell.value, datetime.date) and (period := _shown_period(cell)):
                    periods[column].append((texts, period))
        for column, own in formulas.items():
            if all(texts[column] in ("0", "0.0", "0%", "=", "") for texts in own):
                for texts in own:
                    if texts[column] and not self.is_computed:
                        texts[column] = Uncomputed("=")
                    elif isinstance(texts[column], Stored):
                        texts[column] = ZeroFormula(texts[column])
        for column, dated in periods.items():
            days = {texts[column] for texts, _ in dated}
            are_days = len(days) != len({period for _, period in dated})
            for texts, period in dated:
                texts[column] = DayShownAsPeriod(texts[column]) if are_days else period
        return rows


def _as_openpyxl_needs(part: bytes) -> bytes:
    """It knows no Strict Open XML, and it reads 1970 with a raised 1 as 19701."""
    part = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", part)
    if b"superscript" not in part:
        return part
    return _RAISED.sub(lambda m: m[1] + m[2].decode().translate(_MARKS).encode(), part)


def _style(cell: Any) -> str:
    """The format's codes, without what is quoted, escaped or only a spacer."""
    return re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", cell.number_format).partition(";")[0].lower()


def _shown_period(cell: Any) -> str:
    """The month or the year, if the cell shows no more of its date."""
    style, date = _style(cell), cell.value
    if "y" not in style or re.search("[dh]", style):
        return ""
    return f"{MONTHS[date.month - 1].title()} {date.year}" if "m" in style else str(date.year)


def _cell_text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that gave an empty text has that type; one that was never run has none.
        return Uncomputed("=") if typed is not None and cell.data_type == "n" else ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:19].removesuffix("T00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    return Stored(f"{100 * value:.15g}%" if "%" in _style(cell) else value)
