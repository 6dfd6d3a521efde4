"""What a workbook holds beyond the values of its cells."""

import datetime
import io
import re
import zipfile

import openpyxl
import pytest

from smokedyn.errors import SmokedynError
from tests.io.test_rate_tables import row_of, study, warnings_of
from tests.io.test_tables import read, saved
from tests.support import codes, raises

ROWS = [["year", "smokers"], [2000, 3], [2001, 2], [2002, 1]]


def book_of(rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def as_bytes(book, edits=()):
    """With each pattern replaced in the workbook's XML."""
    whole, edited = io.BytesIO(), io.BytesIO()
    book.save(whole)
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(edited, "w") as copy:
        for name in source.namelist():
            text = source.read(name).decode()
            for pattern, replacement in edits:
                text = re.sub(pattern, replacement, text)
            copy.writestr(name, text)
    return edited.getvalue()


def test_strict_open_xml(tmp_path):
    strict = (
        r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/",
        r"purl.oclc.org/ooxml/\1/",
    )
    content = as_bytes(book_of(), [strict, ("<workbook ", '<workbook conformance="strict" ')])
    assert read(saved(tmp_path, content)) == {2000: 3, 2001: 2, 2002: 1}


def test_a_workbook_without_sheets_is_refused(tmp_path):
    with raises("table-unreadable"):
        read(saved(tmp_path, as_bytes(book_of(), [("<sheet [^>]*>", "")])))


def with_formulas(first, second, *edits):
    rows = [*ROWS[:2], [2001, "=B2-1"], [2002, "=B2-3"]]
    stored = [
        (rf"(B2-{n}</f>)<v ?(/>|></v>)", rf"\1<v>{x}</v>") for n, x in ((1, first), (3, second))
    ]
    return as_bytes(book_of(rows), [*stored, *edits])


def test_zeros_that_stand_for_uncomputed_formulas_are_no_values(tmp_path):
    found = read(saved(tmp_path, with_formulas(0, 0)), se=None)
    assert found.values == [3] and codes(found.warnings) == ["table-uncomputed"]
    assert "rows 3, 4" in found.warnings[0].text
    with pytest.raises(SmokedynError, match=r"gap.*formula with no stored value"):
        study(tmp_path, with_formulas(0, 0), "column: smokers", strata="")


def test_computed_zeros_are_values(tmp_path):
    found = read(saved(tmp_path, with_formulas(2, 0)), se=None)
    assert found.values == [3, 2, 0] and not found.warnings
    found = read(saved(tmp_path, with_formulas(0, 0, (' fullCalcOnLoad="1"', ""))), se=None)
    assert found.values == [3, 0, 0] and codes(found.warnings) == ["table-zero-formulas"]


@pytest.mark.parametrize("edits", [[], [(r"</f><v ?(/>|></v>)", "</f><v>0</v>")]])
def test_an_uncomputed_year_in_a_heading_gets_a_warning(tmp_path, edits):
    content = as_bytes(book_of([["land", 2000, 2001, "=C1+1"], ["UK", 1, 2, 3]]), edits)
    assert codes(warnings_of(study(tmp_path, content, "", ""))) == ["table-uncomputed"]
    assert codes(read(saved(tmp_path, content), None, se=None).warnings) == ["table-uncomputed"]


@pytest.mark.parametrize(
    ("style", "days", "times"),
    [
        ("mmmm yyyy", [(3, 1), (4, 1)], [75.5, 106]),
        ("[$-409]mmm\\-yy;@", [(3, 31), (4, 30)], [75.5, 106]),
        ("mmm-yy", [(3, 1), (3, 8)], [60, 67]),
        ("d mmm yyyy", [(3, 1), (4, 1)], [60, 91]),
    ],
)
def test_a_date_is_the_period_that_its_cell_shows(tmp_path, style, days, times):
    book = book_of([ROWS[0], *([datetime.date(2000, *day), 1] for day in days)])
    for cell in book.active["A"][1:]:
        cell.number_format = style
    found = read(saved(tmp_path, as_bytes(book)), origin="2000-01-01", se=None)
    assert found.times == times
    assert codes(found.warnings) == (["table-days-shown-as-periods"] if style == "mmm-yy" else [])


def test_hidden_cells_are_read_with_a_warning(tmp_path):
    book = book_of()
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["B"].hidden = True
    found, said = read(saved(tmp_path, as_bytes(book)), se=None), "row 3 and column 2"
    assert found.values == [3, 2, 1] and said in found.warnings[0].text
    assert said in study(tmp_path, as_bytes(book), "column: smokers", strata="").study.warnings[0]


def test_hidden_rows_that_are_not_read_get_no_warning(tmp_path):
    book = book_of([["land", *ROWS[0]], ["UK", 2000, 1], ["FR", 2000, 2]])
    book.active.row_dimensions[3].hidden = True
    assert not read(saved(tmp_path, as_bytes(book)), se=None, where={"land": "UK"}).warnings


def test_a_merged_label_holds_for_its_rows_and_a_merged_value_does_not(tmp_path):
    rows = [["year", "land", "rate"], [2000, "UK", 3], [2001, None, 2], [2002], [2003, None, 9]]
    book = book_of(rows)
    book.active.merge_cells("B2:B4")
    book.active.merge_cells("C3:C4")
    content, keys = as_bytes(book), "column: rate, where: {land: UK}"
    assert read(saved(tmp_path, content), "rate", where={"land": "UK"}) == {2000: 3, 2001: 2}
    assert row_of(study(tmp_path, content, keys, "", "start: 2000, end: 2001.5"), 2001) == [2]
