"""Tables as agencies publish them."""

import io
from fractions import Fraction

import openpyxl
import pytest

from smokedyn.config.errors import SmokedynError
from smokedyn.config.records import Fit, Schedule, Series
from smokedyn.config.tables.observations import read_observations
from tests.support import outside


def read(path, column="smokers", time="year", sheet=None, **series):
    fit = Fit(path.name, sheet, time, {"x": Series(column, **series)}, {}, None)
    found = read_observations(fit, Schedule(), path.parent)["x"]
    return found if "se" in series else dict(zip(found.times, found.values, strict=True))


def saved(tmp_path, content):
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / "table"


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in (
            cell
            for row in sheet.iter_rows()
            for cell in row
            if isinstance(cell.value, float) and cell.value < 1
        ):
            cell.number_format = "0.0%"
    book.save(buffer)
    return buffer.getvalue()


PLAIN = "year,smokers\n2000,27.5\n2022,11.2\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "Fumeurs, été\n\nyear;smokers\n2022;11,2 %\n2000;27,5\n".encode("cp1252"),
        'Table 1, by year\n\n"Year\n[note 5]",Smokers (%)\n2022 [note '
        "11],11.2%\n2010,\n2011,..\n2000,27.5*\n\nSource: a survey, 2023\n",
        'year,smokers\n2000,"27,5"\n\n2022,"11,2"\n',
        PLAIN + "\nTable 2\nyear,smokers\n2022,999\n",
        "year,smokers\n2000,27.5\n\nA new method from here\n2022,11.2\n",
        "Country,1999,2000,2022,\nUK,,27.5,11.2,\n",
        "Land;2000;2022 [p]\nsmokers;27,5;11,2\nothers;1;2\n",
        workbook(
            notes=[["About"]],
            data=[["Title"], [], ["year", "smokers"], [2000, 0.275], ["2022 [note 1]", 11.2]],
        ),
    ],
)
def test_one_series_in_many_forms(tmp_path, content):
    assert read(saved(tmp_path, content)) == {2000: 27.5, 2022: 11.2}


def test_filters_scales_errors_and_thousands(tmp_path):
    path = saved(tmp_path, 'year,State,smokers,se\n2000,Utah,"1,200",10\n2000,Ohio,5,1\n')
    found = read(path, scale=Fraction(1, 100), se="se", where={"state": "Utah"})
    assert (found.values, found.errors) == ([12], [0.1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "year,State,smokers\n2000,Utah,1\n2000,Ohio,2\n",
            r"rows 2 and 3 .* `where: \{State: Utah\}`",
        ),
        ("year,smokerz\n2000,1\n", "no column 'smokers'. Did you mean 'smokerz'"),
        ("year,smokers,smokers\n2000,1,2\n", "columns 2 and 3"),
        ("year,smokers\n2000,27,5\n", ":2: the row has more cells"),
        ("year,smokers\n2005/06,1\n", ":2: '2005/06' is not one time"),
        ("year,smokers\n2005,(24)\n", "is not a number"),
        ("Land,2000,2001,2002/03\nUK,1,2,3\n", "'2002/03' is not one time"),
        ("year,smokers\n2005,<0.1\n", ":2: '<0.1' is not a number"),
        ("year\tsmokers\n2005\t1,234\n", "decimals or thousands"),
        (workbook(a=[["year", "smokers"]], b=[["year", "smokers"]]), "sheet a or b. Set `sheet`"),
        (b"PK\x03\x04 cut short", "no readable xlsx"),
        ("", "empty"),
    ],
)
def test_an_ambiguous_table_says_what_to_set(tmp_path, content, message):
    with pytest.raises(SmokedynError, match=message):
        read(saved(tmp_path, content))


def test_three_published_files():
    ons, cdc, bank = (
        next(outside("prevalence").glob(f"{name}_*")) for name in ("ons", "cdc", "worldbank")
    )
    britain = read(ons, "All persons aged 16 and over", "Year", "Table_1")
    assert (len(britain), britain[1974], britain[2000], britain[2022]) == (36, 45.6, 27.0, 11.2)
    nation = {"State": "Nationwide (States and DC)"}
    assert [
        read(cdc, column, where=nation)[2010] for column in ("Smoke everyday", "Smoke some days")
    ] == [12.4, 4.8]
    kingdom = read(bank, None, None, where={"Country Name": "United Kingdom"})
    assert (len(kingdom), kingdom[2000], kingdom[2016]) == (9, 38.2, 22.3)


def test_rows_that_are_left_out_are_named(tmp_path):
    path = saved(tmp_path, "sex,year,n\nM,2000,5\n,2001,4\nsex,year,n\nM,2002,3\n")
    notes = read(path, "n", se=None, where={"sex": "M"}).notes
    assert "Row 4 starts another table" in notes[0] and "1 rows have no sex" in notes[1]
