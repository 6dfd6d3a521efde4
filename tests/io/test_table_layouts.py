"""Headings in several rows, blocks, bands, matrices and cohorts, for values and for fits."""

import math
import random
import re

import pytest

from smokedyn.errors import SmokedynError
from smokedyn.pipeline.study import load_study
from tests.io.test_rate_tables import row_of, study, warnings_of
from tests.io.test_tables import read, saved
from tests.support import Analysed, close, codes, raises, write_files

AGES = "strata: {sex: [male, female], age: {from: 0, to: 1}}\n"
QX = "column: qx"


def matrix_study(folder, table, keys, levels):
    model = ages(levels) + "compartments: {x: 1}\nequations: {x: 0}\n"
    model += f"parameters: {{k: {{table: config/d.csv, by: [age, age], {keys}}}}}"
    files = {"models/m.yaml": model, "scenarios/s.yaml": "s: {model: m}", "d.csv": table}
    return Analysed(load_study(write_files(folder / "config", files).parent), "s")


def matrix(*arguments):
    return row_of(matrix_study(*arguments), 0)


def ages(levels):
    return f"strata: {{age: {levels}}}\n"


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("Life table\n\nAge,Males,,,Females,\nx,mx,qx,,mx,qx\n0,9,1,,9,3\n1,9,2,,9,4", QX),
        ("Age\tMales\tFemales\nx\tmx\tqx\tmx\tqx\n0\t9\t1\t9\t3\n1\t9\t2\t9\t4", QX),
        ("Males,,,,Females,,\nage,mx,qx,,age,mx,qx\n0,9,1,,0,9,3\n1,9,2,,1,9,4", QX),
        (",,Men,,,Women,,,All,\nage" + ",qx,mx,lx" * 3 + "\n0,1,9,9,3,9,9,8,9,9\n1,2,9,9,4", QX),
        (",,,Men,,Women,\nage,mx,qx,mx,qx,mx,qx\n0,9,9,9,1,9,3\n1,9,9,9,2,9,4", QX),
        ("Deaths\n1999\nage,M,F\n0+,9,9\nRounded\n2001\nage,M,F\n0,1,3\n1,2,4\nRounded", ""),
        ("Year,1999,,2001,\nSex,M,F,M,F\nAge,,,,\n0,9,9,1,3\n1,9,9,2,4", ""),
        ("sex,M,M,F,F\n,mx,qx,mx,qx\nage,,,,\n0,9,1,9,3\n1,9,2,9,4", QX),
        ("Rates in 1999\nper 100\nage,M,F\n0+,9,9\nRates in 2001\nage,M,F\n0,1,3\n1,2,4", ""),
        ("Year  Age  M  F\n2000  0+  9  9\n2001-  0+  9  9\n2001+  0  1  3\n2001+  1  2  4", ""),
        ("age,mx,,qx,\n,F,M,F,M\n0,9,9,3,1\n1,9,9,4,2", QX),
        ("age,mx_m,qx_m,mx_f,qx_f\n0,9,1,9,3\n1,9,2,9,4", QX),
        ("age,qx (men),qx (women)\n0,1,3\n1,2,4", QX),
        ("year,Men aged 0,Men aged 1,Women aged 0,Women aged 1,All aged 0\n2000,1,2,3,4,9", ""),
        ("year,Men,,Women,\n,0,1,0,1\n2000,1,2,3,4", ""),
        (",1999,,2001,\nage,M,F,M,F\n0,9,9,1,3\n1,9,9,2,4", ""),
        ("age,Males,,Females,\n,1999,2001,1999,2001\n0,9,1,9,3\n1,9,2,9,4", ""),
        ("Year,2050\nsex,age,qx\nM,0,1\nM,1,2\nF,0,3\nF,1,4", QX),
        ("age,qx\nMen\n0,1\n1,2\nWomen\n0,3\n1,4\nAll\n0+,9", QX),
        ("Males\nage,qx\n0,1\n1,2\n\nFemales\nage,qx\n0,3\n1,4", QX),
        ("Rates, 1999\nage;M;F\n0+;9;9\nSource: 2020\n\nRates, 2001\nage;M;F\n0;1;3\n1;2;4", ""),
        ("age,qx\n1999\nMen\n0+,9\nWomen\n0+,9\n2001\nMen\n0,1\n1,2\nWomen\n0,3\n1,4", QX),
        ("age,M,F\nDaily\n0+,9,9\nOccasional\n0,1,3\n1,2,4", "where: {title: Occasional}"),
        ("year,sex,age,qx\n2000,M,0,1\n,,1,2\n,F,0,3\n,,1,4", QX),
        ("sex,age,qx\nM,0,1\nF,0,3\n,0,9\nM,1,2\nF,1,4\n,1,9", QX),
        (
            "sex,age,qx\n1,0,1\n1,1,2\n2,0,3\n2,1,4\n0,0+,9",
            QX + ", codes: {sex: {1: male, 2: female}}",
        ),
        (";;männlich;weiblich\n31.12.1999;unter 1 Jahr;1;3\n31.12.1999;1-Jährige;2;4", ""),
        (
            "u,sex,age,geo\\time\t2000 \t1999\nP,F,Y_LT1,AT\t3\t9\nP,F,Y_OPEN,AT\t4 b\t9\n"
            "P,M,Y_LT1,AT\t1\t9\nP,M,Y_OPEN,AT\t2\t9",
            "",
        ),
        (
            "Rates, by age   Made: 2025\n\n"
            " Year  Age  Female  Male\n 2000    0     3.0   1.0\n 2000   1+     4.0   2.0",
            "",
        ),
        (
            "Age group   Men   Women\nunder 1     1     3\n1 and over  2     4",
            "columns: {age: Age group}",
        ),
        ('"age"\t"male"\t"female"\n"1"\t0\t1\t3\n"2"\t1\t2\t4', ""),
        ("age,male,female\n0–1,1,3\n1–2,2,4\n2 and over,9,9", ""),
        ('age,male,female\n"[0,1)",1,3\n"(0,Inf]",2,4', ""),
        ("age,male,female\n0+,9,9\n0,1,3\n1+,2,4", ""),
        (
            "age,Male,,Female,\n,Deaths a,Lives b,Deaths a,Lives b\n0,1,9,3,9\n1,2,9,4,9",
            "column: Deaths",
        ),
        ("age,M,F\n0-1 . . .,1,3\n1 and over....,2,4", ""),
        ("age,M,F\nTotal,9,9\n.0,1,3\n.1+,2,4", ""),
        ("age,M,F\n&lt;1 year,1,3\n1-,2,4", ""),
        ("age,M,F\n0,1,3\nOver 1,2,4", ""),
        ("age,M,F\n0,1,3\nOver 0,2,4", ""),
        ("Name,Total,F0,F1,M0,M1\nUK,9,3,4,1,2", ""),
        ("age,qx\nAll,9\n.0,9\n.1,9\nMale,9\n.0,1\n.1,2\nFemale,9\n.0,3\n.1,4", QX),
        (
            "1999,,,,2001,,\nsex,age,qx,,sex,age,qx\nM,0,9,,M,0,1\nM,1,9,,M,1,2\nF,0,9,,F,0,3\nF,1,9,,F,1,4",
            QX,
        ),
        (",1999,,2001,\nage,M,F,M,F\n0,1,3,9,9\n1,2,4,9,9", "column: '1999'"),
        ("sex,age,1999,2001\nM,0,1,9\nM,1,2,9\nF,0,3,9\nF,1,4,9", "column: '1999'"),
        ("1999\nPublished 2003\nage,M,F\n0+,9,9\n2001\nPublished 2004\nage,M,F\n0,1,3\n1,2,4", ""),
        ("        Men     Women\nage  mx  qx  mx  qx\n0    9   1   9   3\n1    9   2   9   4", QX),
        ("age    Men     Women\n     mx  qx  mx  qx\n0    9   1   9   3\n1    9   2   9   4", QX),
        ("1999\n  M  F\nage  qx  qx\n0+  9  9\n\n2001\n  M  F\nage  qx  qx\n0  1  3\n1  2  4", QX),
        ("# age male female\n0 1 3\n1 2 4", ""),
        ("age,1999-1999,2001-2001\nM\n0,9,1\n1,9,2\nF\n0,9,3\n1,9,4", ""),
        (",,1999,2001\nmen,0 years,9,1\n,1 year,9,2\nwomen,0 years,9,3\n,1 year,9,4", ""),
        (",,qx\nmen,0 years,1\n,1 year,2\nwomen,0 years,3\n,1 year,4", QX),
        ("age,M,F\n0,1,3\n1,2,4\n\nFootnotes:\n1,These are final.", ""),
        ("Rates, males\nage,qx\n0,1\n1,2\n\nRates, females\nage,qx\n0,3\n1,4", QX),
        ("Table 1, 1999\nage,M,F\n0+,9,9\n\nTable 2, 2001\nage,M,F\n0,1,3\n1,2,4", ""),
        ("age,qx\n0+,9\nMen\n0,1\n1,2\nWomen\n0,3\n1,4\nSource: a survey", QX),
    ],
)
def test_one_table_in_many_layouts(tmp_path, table, keys):
    assert row_of(study(tmp_path, table, keys, AGES), 2001.5) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("table", "keys", "code", "details"),
    [
        (
            "Age,Males,,Females,\nx,mx,qx,mx,qx\n0+,1,2,3,4",
            "column: Females",
            "table-column-ambiguous",
            "Females mx, Females qx",
        ),
        (
            "Age,Males,,Females,\nx,mx,qx,mx,qx\n0+,1,2,3,4",
            "",
            "table-column-ambiguous",
            "of: mx, qx",
        ),
        ("age,mx_m,qx_f\n0+,1,2", "", "table-column-ambiguous", "of: mx, qx"),
        ("age  mx  qx\n0    1   2\n1        3", "column: mx", "table-row-too-short", "d.csv:3:"),
        (
            "age  mx  qx\n0    1   2\n\n     3   4\n1    5   6",
            QX,
            "table-row-too-short",
            "d.csv:4:",
        ),
        ("age,qx\nDaily\n0+,1\nWeekly\n0+,2", QX, "table-overlap", "where: {title: Weekly}"),
        ("1999\nage,qx\n0+,1\n2001\nage,qx\n0+,2,5", QX, "table-row-too-long", "d.csv:6:"),
        ("Death rates (cohort 1x1)\nYear,Age,qx\n1999,0+,1", QX, "table-years-or-cohorts", ""),
        ("age,qx\n0+,1\nMen\n\nage,qx\n0+,2\nWomen\n\nage,qx\n0+,3\nAll", QX, "table-captions", ""),
        (
            "Deaths\nage,qx\n0+,1\nIn 1998\n0+,2\nIn 1999\n0+,3\nIn 2000",
            QX,
            "table-captions",
            "'In 2000'",
        ),
        ("sex,qx\nH,1\nM,2", QX, "table-gap", "sex = female"),
        ("sex,qx\n1,1", QX + ", codes: {sex: {1: mal}}", "table-codes", "mean 'male'"),
        ("sex,qx\n1,1", QX + ", codes: {sx: {1: male}}", "table-codes", "'sx'"),
        ("age,qx\n0+,1", QX + ", codes: {sex: {1: male}}", "table-codes", "`columns`"),
    ],
)
def test_a_doubtful_layout_is_refused(tmp_path, table, keys, code, details):
    with raises(code) as caught:
        study(tmp_path, table, keys, AGES)
    assert re.search(details, str(caught.value))


@pytest.mark.parametrize(
    ("table", "code", "details"),
    [
        ("Quitting, 1999\nage;qx\n0+;1\n\nStarting, 2001\nage;qx\n0+;2", "table-another", ""),
        ("age,qx\n1998\n0+,9\n1999\n0+,1\nLater\n0+,2", "table-another", "'Later'"),
        ("age,qx\n1998\n0+,9\n1999\n0+,1\nCounts\nband,n\n0+,2\n5,6", "table-another", ""),
        ("age,qx,\n0+,1,2", "table-heading-may-span", "column 3"),
        ("age,qx\n0,1\n5,2\n10,3", "table-band-starts", "'5' is 5 to 9"),
        ("age,Men,Women,\nx,mx,mx,qx\n0+,9,9,1", "table-one-level", "'Women'"),
        ("age,measure,1999,2001\n0+,mx,9,1", "table-column-unused", ""),
        ("year,half,age,qx\n1999,1,0+,9\n,2,0+,9\n2001,1,0+,1", "table-untimed", "row 3"),
    ],
)
def test_a_likely_reading_gets_a_warning(tmp_path, table, code, details):
    found = study(tmp_path, table, QX, AGES)
    assert row_of(found, 2001.5) == [1, 1] and code in codes(warnings_of(found))
    assert details in " ".join(found.study.warnings)


@pytest.mark.parametrize(
    ("table", "column", "where"),
    [
        ("Year,Men,,Women,\n,%,n,%,n\n2000,9,9,1,9\n2001,9,9,2,9", "Women %", {}),
        (",Men,,Women,\nage,2000,2001,2000,2001\nAll,9,9,1,2", "Women", {}),
        (",2000,,2001,\nage,Men,Women,Men,Women\nAll,9,1,9,2", "Women", {"age": "All"}),
        ("sex,year,p\nMen,2000,9\n,2001,9\nWomen,2000,1\n,2001,2", "p", {"sex": "Women"}),
        ("year,sex,p\n2000,F,1\n2000,,9\n2001,M,9\n2001,,9\n2001,F,2\n2001,,9", "p", {"sex": "F"}),
        ("year,p\n2000,1\n,0.1\n2001,2\n,0.2", "p", {}),
        ("year,p\nMen\n2000,9\nWomen\n2000,1\n2001,2", "p", {"sex": "Women"}),
        ("2000\nage,p\nAll,1\n16-24,9\n\n2001\nage,p\nAll,2\n16-24,9", "p", {"age": "All"}),
        ("Year,ending,March\nGroup,2000,2001\nAll,1,2", None, {}),
        ("year,,\n2000,9,1\n2001,9,2", "column 3", {}),
        ("# smoking\nyear p\n1999 .\n2000 1\n2001 2", "p", {}),
    ],
)
def test_a_fit_reads_the_same_layouts(tmp_path, table, column, where):
    found = read(saved(tmp_path, table), column, se=None, where=where)
    assert (found.times, found.values) == ([2000, 2001], [1, 2])


@pytest.mark.parametrize(
    ("table", "code", "details"),
    [
        ("year,quarter,p\n2000,Q1,1\n,Q2,2\n2001,Q1,3", "table-untimed", "row 3"),
        ("year,SEX,p\n2000,1,1\n2000,2,2", "fit-groups-pooled", "'SEX'"),
    ],
)
def test_a_fit_warns_of_rows_that_it_drops_or_pools(tmp_path, table, code, details):
    (warning,) = read(saved(tmp_path, table), "p", se=None).warnings
    assert warning.code == code and details in warning.text


def test_counts_that_look_like_years_head_no_table(tmp_path):
    found = study(tmp_path, "age,M,F\n<1,1950,2010\n1+,1980,2005", "", AGES, of="x")
    assert row_of(found, 2000, "x") == [1950, 1980, 2010, 2005]


def test_totals_by_sex_beside_the_ages_head_no_sections(tmp_path):
    found = study(tmp_path, "age,qx\nMale,9\nFemale,9\n0,1\n1,2", QX, AGES)
    assert row_of(found, 2000) == [1, 2]


def test_codes_add_up_counts_and_leave_out_a_total_in_silence(tmp_path):
    keys = "column: n, codes: {age: {1: young, 2: young, 3: old, 0: ''}}"
    found = study(tmp_path, "age,n\n0,7\n1,1\n2,2\n3,4", keys, ages("[young, old]"), of="x")
    assert row_of(found, 2000, "x") == [3, 4] and not found.study.warnings
    with raises("table-overlap"):
        study(tmp_path, "age,n\n1,1\n2,2\n3,4", keys, ages("[young, old]"))


def test_an_open_band_that_is_split_gets_a_warning(tmp_path):
    found = study(tmp_path, "age,rate\n0-79,1\n80+,6", strata=ages("[0-84, 85+]"), of="x")
    assert codes(warnings_of(found, "x")) == ["table-open-band-shared"]


def test_a_fit_takes_no_column_of_a_span_unasked(tmp_path):
    with pytest.raises(SmokedynError, match="Name one of them: Women %, Women n"):
        read(saved(tmp_path, "Year,Men,,Women,\n,%,n,%,n\n2000,1,2,3,4"), "Women")


@pytest.mark.parametrize("label", ["Québec", "Île-de-France", "Köln", "16–24", "≥65", "Côte d’Or"])
@pytest.mark.parametrize("end", ["\n", "\r"])
def test_text_from_a_mac(tmp_path, label, end):
    text = f"year,group,smokers{end}2000,{label},1{end}".encode("mac_roman")
    assert read(saved(tmp_path, text), where={"group": label}) == {2000: 1}


@pytest.mark.parametrize("label", ["Québec", "Köln", "16–24", "Women’s", "“All”", "España", "All‡"])
def test_text_from_windows(tmp_path, label):
    text = f"year,group,smokers\r\n2000,{label},1\r\n".encode("cp1252")
    assert not read(saved(tmp_path, text), se=None, where={"group": label}).notes


@pytest.mark.parametrize("seed", range(5))
def test_single_ages_add_up_into_any_bands(tmp_path, seed):
    draw = random.Random(seed)
    counts = [draw.randrange(1, 1000) for _ in range(101)]
    starts = [0, *sorted(draw.sample(range(3, 101, 3), 4))]
    spans = [*zip(starts, [*starts[1:], None], strict=True)]
    names = ", ".join(f"{a}-{b - 1}" if b else f"{a}+" for a, b in spans)
    table = "age,rate\n" + "".join(f"{age},{n}\n" for age, n in enumerate(counts)) + "999,5"
    found = study(tmp_path, table, strata=ages(f"[{names}]"), of="x")
    assert row_of(found, 2000, "x") == [sum(counts[a:b]) for a, b in spans]


@pytest.mark.parametrize(
    ("levels", "rows", "counts"),
    [
        ("{from: 0, to: 2, step: 2, every: 2, last: stays}", "0,1 1,2 2,4", [3, 4]),
        ("[0-19, 20-64, 65+]", "<20,1 20-65,2 65+,4", [1, 2, 4]),
        ("[0-1, 2-3]", "0-1,1 1-2,2 2-3,4 3-4,8", [3, 12]),
        ("{from: 0, to: 10, step: 10}", "0,1 5,2 10,4 15,8", [3, 12]),
        ("[0-20, 20-40, 40+]", "0-10,1 10-20,2 20-40,4 40-60,8 60+,16", [3, 4, 24]),
        ("{from: 0, to: 1, every: 1, last: stays}", "2+,6 3+,4 2,2 1,1 0,8", [8, 7]),
    ],
)
def test_counts_keep_their_sum(tmp_path, levels, rows, counts):
    table = "age,rate\n" + rows.replace(" ", "\n")
    assert row_of(study(tmp_path, table, strata=ages(levels), of="x"), 2000, "x") == counts


def test_a_closed_band_fills_no_open_level_and_rates_do_not_add_up(tmp_path):
    with pytest.raises(SmokedynError, match=r"no value for age = 65\+"):
        study(tmp_path, "age,rate\n0-64,1\n65-74,2", strata=ages("[0-64, 65+]"), of="x")
    with raises("table-part-of-level"):
        study(tmp_path, "age,rate\n0,1\n1,2\n2,3", strata=ages("[0-1, 2+]"))


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("1,2\n3,4", ""),
        ("Contacts\n1 2\n3 4", ""),
        ("V1,V2\n1,2\n3,4", ""),
        ('"","V1","V2"\n"1",1,2\n"2",3,4', ""),
        ("20+,0-19\n4,3\n2,1", ""),
        (",0,20\n0,1,2\n20,3,4", ""),
        ('"[0,20)"\t"20+"\n"[0,20)"\t1\t2\n"20+"\t3\t4', ""),
        ("age,partner,n\n0,0,1\n0,20,2\n20,0,3\n20,20,4", "column: n"),
        ("contact.age,own.age,n\n0,0,1\n20,0,2\n0,20,3\n20,20,4", "column: n"),
        ("a,b,n\n0,0,1\n20,0,2\n0,20,3\n20,20,4", "column: n, columns: {age: b}"),
        ("age,cnt,n\nA,A,1\nA,B,2\nB,A,3\nB,B,4", "column: n, codes: {age: {A: 0, B: 20}}"),
        (",Age of participant,\nAge of contact,0-19,20+\n0-19,1,3\n20+,2,4", ""),
        ("contact\\participant,0-19,20+\n0-19,1,3\n20+,2,4", ""),
        ("participant\\contact,0-19,20+\n0-19,1,2\n20+,3,4", ""),
        (",0,1\n0,1,2\n1,3,4", ""),
        ("20+,4,3\n0-19,2,1", ""),
        (',X.0.20.,X20.\n"[0,20)",1,2\n20+,3,4', ""),
        ("       [0,20) 20+\n[0,20)      1   2\n20+         3   4", ""),
        ('"[0,20)" "20+"\n"[0,20)" 1 2\n"20+" 3 4', ""),
    ],
)
def test_one_matrix_in_many_layouts(tmp_path, table, keys):
    assert matrix(tmp_path, table, keys, "{from: 0, to: 20, step: 20}") == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("table", "keys", "code", "details"),
    [
        ("1,2,3\n4,5,6\n7,8,9", "", "table-matrix-size", "3 rows .* 2 levels"),
        ("1,n/a\n3,4", "", "table-no-matrix", ""),
        ("p,q,n\na,a,1\na,b,2\nb,a,3\nb,b,4", "column: n", "table-matrix-order", "'p' or 'q'"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, table, keys, code, details):
    with raises(code) as caught:
        matrix(tmp_path, table, keys, "[a, b]")
    assert re.search(details, str(caught.value))


def cohorts(folder, unit, clock, time):
    """Those born before 2020 leave at the rate 0.001, and the others at 0.002."""
    model = f"time_unit: {unit}\nstrata: {{age: {{from: 0, to: 2, {clock}}}}}\n"
    model += "compartments: {x: 1}\nparameters: {k: {table: config/d.csv, column: k}}\n"
    rows = "".join(f"{c},0+,{0.001 * (1 + (c >= 2020))}\n" for c in range(2015, 2024))
    files = {
        "models/m.yaml": model + "flows: [{from: x, per_capita: k}]",
        "scenarios/s.yaml": f"s: {{model: m, time: {{{time}}}}}",
        "d.csv": "cohort,age,k\n" + rows,
    }
    return Analysed(load_study(write_files(folder / "config", files).parent), "s")


@pytest.mark.parametrize(("unit", "year"), [("month", 12), ("week", 52), ("day", 365)])
def test_cohorts_keep_their_rates_in_any_unit_of_time(tmp_path, unit, year):
    end = 1.5 * year
    found = cohorts(tmp_path, unit, f"every: {year}, step: 1", f"start: 2020-01-01, end: {end}")
    assert found.path("x")[-1] == close(math.exp(-0.002 * end) + math.exp(-0.001 * end))


def test_ages_are_years_if_cohorts_are_and_nobody_ages(tmp_path):
    found = cohorts(tmp_path, "month", "", "start: 2020-01-01, end: 11")
    assert found.path("x")[-1] == close(math.exp(-0.022) + 2 * math.exp(-0.011))


def test_cohorts_need_a_calendar(tmp_path):
    with raises("table-cohorts-without-calendar"):
        cohorts(tmp_path, "month", "every: 12, step: 1", "start: 0, end: 11")


def test_cohorts_finer_than_the_ageing_step_get_a_warning(tmp_path):
    found = cohorts(tmp_path, "year", "every: 2, step: 2", "start: 2020, end: 2022")
    assert codes(warnings_of(found)) == ["table-cohorts-close"]


@pytest.mark.parametrize(
    ("unit", "clock", "time", "is_between"),
    [
        ("year", "every: 1", "start: 2019.5, end: 2021", True),
        ("year", "every: 1", "start: 2019, end: 2021", False),
        ("month", "every: 12, step: 1", "start: 2019-10-01, end: 11", True),
        ("day", "every: 365, step: 1", "start: 2019-01-01, end: 900", False),
    ],
)
def test_cohorts_that_change_between_ageing_steps_get_a_warning(
    tmp_path, unit, clock, time, is_between
):
    found = codes(warnings_of(cohorts(tmp_path, unit, clock, time)))
    assert found == (["table-cohorts-between-steps"] if is_between else [])


@pytest.mark.parametrize(
    ("table", "confirmation"),
    [
        ("Life table: Females\n\nage,qx\n0,1\n1,2", "{title: Females}"),
        ("Gender,age,qx\nFemale,0,1\nFemale,1,2", "{Gender: Female}"),
        ("Age group,sex,qx\n85+,M,1\n85+,F,2", "{Age group: 85+}"),
    ],
)
def test_a_table_for_one_level_serves_all_only_with_a_warning(tmp_path, table, confirmation):
    (warning,) = warnings_of(study(tmp_path, table, QX, AGES))
    assert warning.code == "table-one-level" and confirmation in warning.text
    confirmed = study(tmp_path, table, f"{QX}, where: {confirmation}", AGES)
    assert row_of(confirmed, 2000) == [1, 2] and not warnings_of(confirmed)


def test_a_title_for_both_sexes_and_other_columns_get_no_warning(tmp_path):
    table = "Table F: men and women\n\nage,n,interval,qx\n0,1,0-2,1\n1,0,1-3,2"
    assert not warnings_of(study(tmp_path, table, QX, AGES))


def test_a_participant_who_is_taken_for_the_partner_gets_a_warning(tmp_path):
    table = "age,participant,n\na,a,1\na,b,3\nb,a,2\nb,b,4"
    found = matrix_study(tmp_path, table, "column: n", "[a, b]")
    assert codes(warnings_of(found)) == ["table-matrix-order"]
    found = matrix_study(tmp_path, table, "column: n, columns: {age: participant}", "[a, b]")
    assert row_of(found, 0) == [1, 2, 3, 4] and not warnings_of(found)
