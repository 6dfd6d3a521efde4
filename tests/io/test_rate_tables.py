"""Parameters and initial values from tables, as agencies publish them."""

import io
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from smokedyn.cli import main
from smokedyn.io.tables.by_strata import joined
from smokedyn.model.dates import Calendar
from smokedyn.model.traits import Trait
from smokedyn.pipeline.study import load_study
from tests.support import Analysed, close, codes, outside, raises, write_files

STRATA = "strata: {sex: [male, female], age: {from: 18, to: 21}}\n"


def study(folder, table, keys="column: rate", strata=STRATA, time="start: 2000, end: 2002", of="k"):
    given = {"k": 1, "x": 1} | {of: f"{{table: config/data/d.csv, {keys}}}"}
    model = f"{strata}compartments: {{x: {given['x']}}}\nparameters: {{k: {given['k']}}}\n"
    files = {
        "models/m.yaml": model + "flows: [{from: x, per_capita: hazard(k/100)}]",
        "scenarios/s.yaml": f"s: {{model: m, time: {{{time}}}}}",
        "data/d.csv": table,
    }
    return Analysed(load_study(write_files(folder / "config", files).parent), "s")


def warnings_of(found, key="k"):
    table = joined(found.values.tables[key], found.model.strata, found.schedule.calendar)
    return table.warnings(float(found.schedule.start))


def row_of(found, time, key="k"):
    table = joined(found.values.tables[key], found.model.strata, Calendar())
    return table.rows[table.row_at(time)]


def workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("table", "keys", "values"),
    [
        ("Age,rate\n18-19,1\n20+,2\n0-17,9\nTotal,5", "column: rate", [1, 1, 2, 2]),
        (
            "Band;rate\nunder 19;1,5\n19 to 20 years;2\n21 and over;3",
            "column: rate, columns: {age: Band}",
            [1.5, 2, 2, 3],
        ),
        (
            "Title\n\nsex,1990,2001,2005\nMales,1,2,3\nFemales,4,5,6\nSource: us",
            "scale: 2",
            [4, 10],
        ),
        ("age,male,female\n18-20,1,2\n21,3,4", "", [1, 1, 1, 3, 2, 2, 2, 4]),
        ("age,1975,1981,1983\n18+,1,2,3", "time: cohort", [3, 2, 2, 1]),
        ("Rates by birth cohort\nage,1975,1981,1983\n18+,1,2,3", "", [3, 2, 2, 1]),
        ("age,born_1975,born_1981,born_1983\n18+,1,2,3", "", [3, 2, 2, 1]),
        ("birth cohort,age,rate\n1975,18+,1\n1982,18+,2", "column: rate", [2, 2, 1, 1]),
        ("year,rate\n1995-1999,1\n2000-2004,2\n2005-2009,3", "column: rate", [2]),
        (
            "land,year,rate\nUK,2000,1\nUK*,2001,2\nFR,2001,3",
            "column: rate, where: {land: UK}",
            [2],
        ),
        (workbook([["Table 3"], [], ["age", 2000, 2001], ["18-24", 0.5, 0.25]]), "", [0.25] * 4),
    ],
)
def test_layouts(tmp_path, table, keys, values):
    assert row_of(study(tmp_path, table, keys), 2001.5) == values


@pytest.mark.parametrize(
    ("times", "moved"),
    [
        ((0, 100), [-60, 40]),
        (("2000-01-01", "2020-03-11"), [-7365, 10]),
        ((2000, 2021), [-7365, 306]),
    ],
)
def test_a_shift_moves_counted_times_and_no_dates(tmp_path, times, moved):
    found = study(tmp_path, "time,rate\n{},1\n{},2".format(*times))
    table, calendar = found.values.tables["k"], Calendar("day", "2020-03-01")
    joined(table, {}, calendar)  # what is kept of the unshifted table must not serve
    assert joined(replace(table, shift=Fraction(-60)), {}, calendar).times == moved


def test_a_contact_matrix(tmp_path):
    model = "strata: {g: [a, b]}\ncompartments: {x: {by: g, values: [1, 10]}}\nequations: {x: 0}\n"
    model += "parameters: {C: {table: config/c.csv, by: [g, g]}}\n"
    files = {"models/m.yaml": model + 'definitions: {first: "sum(mix(C, x), g = a)"}'}
    files |= {"c.csv": ",b,a\na,2,1\nb,4,3", "scenarios/s.yaml": "s: {model: m}"}
    write_files(tmp_path / "config", files)
    assert Analysed(load_study(tmp_path), "s").path("first")[0] == 21


def test_counts_are_shared_among_levels_and_fill_the_first_of_what_they_lack(tmp_path):
    found = study(tmp_path, "year,age,rate\n1999,16-19,8\n1999,20+,6\n2001,18+,1", of="x")
    assert row_of(found, 2000, "x") == [2, 2, 3, 3] and found.path("x")[0] == 10
    assert codes(warnings_of(found, "x")) == ["table-band-outside"]
    assert "'16-19'" in " ".join(found.study.warnings)
    assert "x is not given by sex" in " ".join(found.study.warnings)


@pytest.mark.parametrize(
    ("table", "keys", "code", "details"),
    [
        ("age,rate\n18-19,1\n21,2", "column: rate", "table-gap", "k has no value for age = 20"),
        (
            "year,sex,rate\n2000,male,1\n2000,female,1\n2001,male,2",
            "column: rate",
            "table-gap",
            "sex = female at the time 2001",
        ),
        (
            "sex,rate\nmale,1\n2,2",
            "column: rate",
            "table-gap",
            "no level of sex: label '2'. `codes`",
        ),
        (
            "age,rate\n18-20,1\n20+,2",
            "column: rate",
            "table-overlap",
            "d.csv:3: rows 2 and 3 .* age = 20",
        ),
        (
            "year,rate\n1999-2001,1\n2000-2002,2",
            "column: rate",
            "table-overlap",
            "d.csv:3: .* '1999-2001' and '2000-2002'",
        ),
        ("age,1999,2000,2001 est.\n18+,1,2,3", "", "table-time", "'2001 est.'"),
        (
            "Cohort life tables\nyear,age,rate\n1900,18+,1",
            "column: rate",
            "table-years-or-cohorts",
            "",
        ),
        ("land,rate\nUK,1\nFR,2", "column: rate", "table-overlap", "'land'"),
        ("year,rate\n2001,1", "column: rate", "table-starts-late", "2001.* 2000"),
        ("age,rate\n18+,-1", "column: rate", "table-negative", r"negative \(-1\) for age = 18"),
        ("age,rate\n18+,1", "column: rat", "table-no-column", "mean 'rate'"),
        ("US-born adults\nage,2000,2001\n18+,1,2", "", "table-years-or-cohorts", ""),
        (
            "Males\nage,rate\n18+,1\n\nFemales\nage,n,rate\n18+,9,2",
            "column: rate",
            "table-separate-levels",
            "",
        ),
    ],
)
def test_a_fault_is_refused_by_name(tmp_path, table, keys, code, details):
    with raises(code) as caught:
        study(tmp_path, table, keys)
    assert re.search(details, str(caught.value))


def test_check_shows_shape_and_range_and_names_a_certain_death(tmp_path, capsys):
    study(tmp_path, "year,age,rate\n2000,18+,1\n2001,18-20,2\n2001,21,100")
    assert main(["check", str(tmp_path)]) == 1
    said = capsys.readouterr()
    assert "by age (4) x time (2, from 2000 to 2001), ranging from 1 to 100" in said.out
    assert "at t = 2001, the probability k/100 is 1 for age = 21" in said.err


def test_each_row_holds_until_the_next_and_there_is_no_equilibrium(tmp_path):
    found = study(tmp_path, "year,rate\n1990,10\n2000.5,20\n2001,50", strata="")
    assert found.path("x")[-1] == close(np.sqrt(0.9 * 0.8) * 0.5)
    with raises("unsupported") as caught:
        found.case.steady()
    assert caught.value.fields["trait"] is Trait.TABLE_OVER_TIME
    assert str(caught.value) in found.rest["reason"]
    assert found.verdicts == ["undecided"] * 4


@pytest.mark.parametrize(
    ("times", "warnings"),
    [
        (["1995-1999", "2000-2004"], 0),
        (["1995-2000", "2000-2005"], 0),
        (["1995-1999", "2000", "2001-2005"], 0),
        (["1999-10", "1999-11", "2000-01", "2000-12", "2001-02"], 0),
        (["1995-96", "1998-99"], 1),
    ],
)
def test_years_missing_between_periods_get_a_warning(tmp_path, times, warnings):
    found = study(tmp_path, "year,rate" + "".join(f"\n{time},1" for time in times), strata="")
    assert codes(warnings_of(found)) == ["table-years-missing"] * warnings


@pytest.mark.parametrize(("heading", "time"), [("birth_yr", "birth_yr"), ("Year", "cohort")])
def test_a_long_table_by_cohort(tmp_path, heading, time):
    table = f"{heading},age,rate\n1970,18+,1\n1981,From 18 to 21 years,2"
    assert row_of(study(tmp_path, table, f"column: rate, time: {time}"), 2000) == [2, 2, 1, 1]


def test_the_code_for_all_ages_is_no_age(tmp_path):
    strata = "strata: {age: {from: 0, to: 1, every: 1, last: stays}}\n"
    found = study(tmp_path, "age,rate\n0,1\n1,2\n2,4\n999,7", strata=strata, of="x")
    assert row_of(found, 2000, "x") == [1, 6] and "'999'" in str(found.study.warnings[0])


def test_a_raised_footnote_is_no_digit(tmp_path):
    mark = TextBlock(InlineFont(vertAlign="superscript", b=True, sz=8), "1")
    rows = [["year", "rate"], [1999, 1], [CellRichText("2000", mark), CellRichText("2", mark)]]
    assert row_of(study(tmp_path, workbook(rows), strata=""), 2000) == [2]


def test_a_large_table_is_cached_by_its_content(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for rate in (1, 2):
        table = "year,rate" + "".join(f"\n{2002 - i / 8},{rate}" for i in range(9_000))
        assert study(tmp_path, table, strata="").path("x")[-1] == close((1 - rate / 100) ** 2)
    assert len([*tmp_path.glob("cache/smokedyn/*")]) == 4


def test_the_cache_tells_ageing_steps_apart_and_keeps_the_codes_of_notes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    table = "Padding" * 8_000 + "\ncohort,age,rate\n1990,0+,1\n1999,0+,2\n2000,0+,3"
    for every, values, warnings in [(1, [3, 2], []), (2, [3, 1], ["table-cohorts-close"])]:
        strata = f"strata: {{age: {{from: 0, to: 1, step: 1, every: {every}}}}}\n"
        found = study(tmp_path, table, strata=strata)
        assert (row_of(found, 2000), codes(warnings_of(found))) == (values, warnings)
    assert [*tmp_path.glob("cache/smokedyn/*")]


def test_published_us_rates(tmp_path):
    """The values come from a matrix exponential for each year and cell."""
    folder = outside("usa")

    def table(file, column):
        return f"{{table: {folder / file}, column: {column}, signed: true}}"

    states, rates = ("never", "current", "former"), ("initiation", "cessation")
    lines = [
        "strata:",
        "  sex: [male, female]",
        "  age: {from: 0, to: 99, every: 1, newborn: {never: population}}",
    ]
    lines += ["compartments:", *(f"  {key}: {table('initial_1965.csv', key)}" for key in states)]
    lines += [
        "parameters:",
        *(f"  {key}: {table('population.csv', key)}" for key in ("population", "net_migration")),
    ]
    lines += [
        f"  {key}: {table('rates.csv', key)}" for key in (*rates, *(f"death_{k}" for k in states))
    ]
    lines += [
        'definitions: {share: "sum(current, age >= 18)/sum(never + current + former, age >= 18)"}'
    ]
    lines += [
        "flows:",
        *(f"  - {{from: {k}, per_capita: hazard(death_{k}) - net_migration}}" for k in states),
    ]
    lines += [
        f"  - {{from: {a}, to: {b}, per_capita: hazard({p})}}"
        for a, b, p in zip(states, states[1:], rates, strict=False)
    ]
    scenario = "s: {model: m, time: {start: 1965, end: 2050, points: 86}}"
    write_files(
        tmp_path / "config", {"models/m.yaml": "\n".join(lines), "scenarios/s.yaml": scenario}
    )
    assert Analysed(load_study(tmp_path), "s").path("share")[[53, 85]] == close(
        [0.153848897, 0.0405289967], 1e-8
    )
