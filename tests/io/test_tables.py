"""Tables as agencies publish them."""

import io
import re
from fractions import Fraction

import openpyxl
import pytest

from smokedyn.analyses.fit.observations import read_observations
from smokedyn.analyses.fit.spec import Fit, Series
from smokedyn.errors import SmokedynError
from smokedyn.model.dates import Calendar
from smokedyn.model.schedule import Schedule
from tests.support import codes, outside, raises


def read(path, column="smokers", time="year", sheet=None, keys=None, origin=None, **series):
    fit = Fit(
        data=path.name,
        sheet=sheet,
        time=time,
        observe={"x": Series(column=column, **series)},
        free={},
        **(keys or {}),
    )
    schedule = Schedule(end=Fraction(2100), calendar=Calendar("day" if origin else "year", origin))
    found = read_observations(fit, schedule, path.parent)["x"]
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
    ("content", "code", "details"),
    [
        (
            "year,State,smokers\n2000,Utah,1\n2000,Ohio,2\n",
            "table-overlap",
            r"rows 2 and 3 .* `where: \{State: Utah\}`",
        ),
        ("year,smokerz\n2000,1\n", "table-no-column", "mean 'smokerz'"),
        ("year,smokers,smokers\n2000,1,2\n", "table-column-ambiguous", "column 2, column 3"),
        ("year,smokers\n2000,27,5\n", "table-row-too-long", ":2:"),
        ("year,smokers\n2005 or 2006,1\n", "table-time", ":2: '2005 or 2006'"),
        ("year,smokers\n01/02/2020,1\n01/03/2020,2\n", "table-date-ambiguous", "day-first"),
        ("year,smokers\n13/02/2020,1\n02/14/2020,2\n", "table-date-ambiguous", "day-first"),
        ("year;smokers\n2005;1.250\n2009;987\n", "table-decimal-ambiguous", ":2: the point"),
        ("year;smokers\n2005;1,250\n2009;987\n", "table-decimal-ambiguous", ":2: the comma"),
        ("year,smokers\n2005,1.2 M\n", "table-not-a-number", "'1.2 M'"),
        ("year,smokers\n2005,11-13\n", "table-not-a-number", "'11-13'"),
        ("year,smokers\n2005,27%\n2006,0.26\n", "table-mixed-percentages", ""),
        ("year,smokers\nMen\n2005,27\nWomen\n2005,22\n", "table-overlap", "title: Women"),
        ("year,smokers\n2005,(24)\n", "table-not-a-number", ""),
        ("year,smokers\n2005,<0.1\n", "table-not-a-number", ":2: '<0.1'"),
        ("year\tsmokers\n2005\t1,234\n", "table-decimal-ambiguous", ""),
        (
            workbook(a=[["year", "smokers"]], b=[["year", "smokers"]]),
            "table-sheet-needed",
            "a or b",
        ),
        (b"PK\x03\x04 cut short", "table-unreadable", ""),
        ("", "table-empty", ""),
        ("year;smokers\nMar-00;5\nApr-00;5", "table-no-rows", "year in full"),
        ("1,5\n2,4", "table-no-column", "no headings"),
    ],
)
def test_an_ambiguous_table_says_what_to_set(tmp_path, content, code, details):
    with raises(code) as caught:
        read(saved(tmp_path, content))
    assert re.search(details, str(caught.value))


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
    found = read(path, "n", se=None, where={"sex": "M"})
    assert "Row 4" in found.warnings[0].text and "1 rows have no sex" in found.notes[0].text


@pytest.mark.parametrize(
    ("content", "where", "values", "note"),
    [
        (
            "year,Sex,smokers\n2000,male,29\n2005,Male,25\n2015,Male [note 3],19\n2016,Female,1\n",
            {"Sex": "Male"},
            [29, 25, 19],
            "'male' or 'Male [note 3]' are taken as 'Male'",
        ),
        (
            "year,Sex,smokers\n2000,Male,29\n2005,Male (adjusted),25\n",
            {"Sex": "Male"},
            [29],
            "'Male (adjusted)' are left out",
        ),
        ("year,Sex,smokers\n2000,,27\n2005,,24\n2000,Male,29\n", {"Sex": ""}, [27, 24], None),
        (
            'Country,2000,2005\nsmokers,"46,500,000","45,100,000"\nUK,"1,000,000",2\n',
            {},
            [46.5e6, 45.1e6],
            None,
        ),
        (
            "unit,geo\\TIME_PERIOD\t2009 \t2014 \t2019 \nPC,AT\t1 \t2 \t3 \n"
            "smokers,BE\t24.0 b\t: c\t14.8\n",
            {"geo": "BE"},
            [24, 14.8],
            "the value is marked ': c': column 2014",
        ),
        ("year,smokers\n2000,27\n2005,\n2010,22\n", {}, [27, 22], "is empty: row 3"),
        ("year,smokers\n2000,27\nTotal,5\n", {}, [27], "'Total'"),
        ("year,smokers\n2000,27\n2005;22\n", {}, [27], "row 3 ('2005;22')"),
        ("year,smokers\n-5,30\n2000,27\n", {}, [30, 27], "1 observations come before"),
        ("year,n,smokers\n2010,1,25\n2010,2,24\n", {}, [25, 24], "They differ in column 'n'"),
        ('year,smokers\n2000,"1,250"\n', {}, [1250], "taken to mark thousands"),
        ("year;smokers\n2000;1,250\n", {}, [1.25], "taken to mark decimals"),
        ("year;smokers;x\n2000;1.250;0,5\n2001;987;1\n", {}, [1250, 987], "thousands"),
        ("year;smokers\n2000;1.250\n2001;1.250.000\n", {}, [1250, 1.25e6], None),
        ("year,smokers\n2000,5\n2001,4\n2002,3\n2000-2002,4\n", {}, [5, 4, 3], "spans other"),
        (
            workbook(a=[["year", "smokers"], [2000, 1.125], [2001, 987], [2002, "=B2*2"]]),
            {},
            [1.125, 987],
            "formula with no stored value",
        ),
    ],
)
def test_nothing_is_dropped_or_guessed_in_silence(tmp_path, content, where, values, note):
    found = read(saved(tmp_path, content), se=None, where=where)
    assert found.values == values
    assert note in " ".join(map(str, found.notes)) if note else not found.notes


@pytest.mark.parametrize(
    "cell",
    ["12.4 b", "12.4E", "12.4 (11.9-12.9)", "12.4% (95% CI 11.9–12.9)", "12.4 [11.9; 12.9]"]
    + ["12.4 ± 0.5", "12.4 (0.3) u", "12,4 %*"],
)
def test_a_value_before_a_flag_or_an_interval(tmp_path, cell):
    assert read(saved(tmp_path, f"year\tsmokers\n2000\t{cell}\n")) == {2000: 12.4}


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        ("2020-03-04|2020/03/21|2020-04-01 12:00", [3, 20, 31.5]),
        ("04/03/2020|21/03/2020", [3, 20]),
        ("3/4/20|3/21/20", [3, 20]),
        ("04.03.2020|21.03.2020", [3, 20]),
        ("4 March 2020|Mar 21, 2020|01-Apr-20|2nd April 2020", [3, 20, 31, 32]),
        ("20200304|20200321", [3, 20]),
        ("2020-03|2020M04|May 2020|2020 Q3|2020-W45", [15.5, 46, 76.5, 168, 249.5]),
    ],
)
def test_dates_in_their_usual_spellings(tmp_path, cells, days):
    path = saved(tmp_path, "when\tsmokers\n" + "".join(f"{c}\t1\n" for c in cells.split("|")))
    assert list(read(path, time="when", origin="2020-03-01")) == days


def test_periods_count_at_their_middles(tmp_path):
    path = saved(tmp_path, "year,smokers\n2011-2012,1\n2013–14,1\n2015/16,1\n")
    found = read(path, se=None)
    assert found.times == [2011.5, 2013.5, 2015.5] and codes(found.notes) == ["table-periods"]
    assert list(read(saved(tmp_path, "year,smokers\n2005/06,1\n2006/07,1\n"))) == [2005.5, 2006.5]


def test_keys_settle_what_cells_leave_open(tmp_path):
    path = saved(tmp_path, "year;smokers\n01/03/2020;1.250\n01/04/2020;987\n")
    keys = {"decimal": "comma", "dates": "day-first"}
    assert read(path, keys=keys, origin="2020-03-01") == {0: 1250, 31: 987}


@pytest.mark.parametrize(
    ("style", "value"), [('0.0" %"', 14.5), ("0.0\\%", 14.5), ("0.0_%", 14.5), ('0%"*"', 1450)]
)
def test_only_a_real_per_cent_format_scales_a_cell(tmp_path, style, value):
    book = openpyxl.Workbook()
    for row in (["year", "smokers"], [2000, 14.5]):
        book.active.append(row)
    book.active["B2"].number_format = style
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx") == {2000: value}


def test_a_second_row_of_headings_picks_among_a_years_columns(tmp_path):
    path = saved(tmp_path, "Country,2010,,2015,\n,Men,Women,Men,Women\nFrance,36,30,35,29\n")
    assert read(path, "Women", where={"Country": "France"}) == {2010: 30, 2015: 29}
    with pytest.raises(SmokedynError, match="one of: Men, Women"):
        read(path, where={"Country": "France"})


def test_a_second_table_is_not_more_of_the_first(tmp_path):
    path = saved(tmp_path, "year,smokers\n2000,30\n2005,25\nyear,smokers\n2010,12\n")
    found = read(path, se=None)
    assert found.values == [30, 25] and codes(found.warnings) == ["table-another"]


@pytest.mark.parametrize(
    ("content", "column", "code", "details"),
    [
        ("year,Smokers (men)\n2000,30\n", "Smokers (women)", "table-no-column", ""),
        ("year,Smokers (thousands)\n2000,30\n", "Smokers (%)", "table-no-column", ""),
        ("year,smokers\n2000,1e300\n", "smokers", "table-too-large", "table:2:"),
        ("year,smokers\n2000,1.2 mln\n", "smokers", "table-not-a-number", ""),
        ('year,smokers,x\n2000,30,"a\n2005,25,b\n2010,20,c\n', "smokers", "table-open-quote", ""),
        ("year,smokers\n2020.01,3\n2020.02,2\n2020.10,1\n", "smokers", "table-date-ambiguous", ""),
    ],
)
def test_what_cannot_be_read_surely_is_refused(tmp_path, content, column, code, details):
    with raises(code) as caught:
        read(saved(tmp_path, content), column)
    assert re.search(details, str(caught.value))


@pytest.mark.parametrize(
    ("content", "keys", "values", "warnings"),
    [
        ("year;smokers\n2000;180.123\n2001;190.450", {}, [180.123, 190.45], ["table-decimal-mark"]),
        ("year;smokers\n2000;180.123", {"decimal": "comma"}, [180123], []),
        ("year;smokers;x\n2000;180.123;0.5", {}, [180.123], []),
        ("year;smokers\nMärz 2000;1\nMai 2000;2\nJuni 2000;3\nDez. 2000;4", {}, [1, 2, 3, 4], []),
        ("year;smokers\nMarch 2000;1\nabril 2000;2", {}, [1], ["table-date-unread"]),
    ],
)
def test_other_countries_numbers_and_months(tmp_path, content, keys, values, warnings):
    found = read(saved(tmp_path, content), keys=keys, se=None)
    assert (found.values, codes(found.warnings)) == (values, warnings)


def test_a_text_file_has_no_sheet(tmp_path):
    found = read(saved(tmp_path, PLAIN), sheet="A", se=None)
    assert codes(found.warnings) == ["table-sheet-unused"]


def test_a_file_without_headings_keeps_its_first_row(tmp_path):
    assert read(saved(tmp_path, "1,5\n\n2,4"), "column 2", "column 1") == {1: 5, 2: 4}
