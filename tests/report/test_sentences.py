"""Numbers and symbols in sentences."""

import math

import pytest

from smokedyn.analyses.equilibria import show as equilibria_show
from smokedyn.analyses.impact import show as impact_show
from smokedyn.analyses.threshold import show as threshold_show
from smokedyn.expressions.latex import Notation
from smokedyn.io.results import Table
from smokedyn.report.words import between, marked, percent, sentence, spoken
from tests.analyses.test_explorer import SIS
from tests.support import case, findings_of


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (0.00165925458, "0.001659"),
        (-0.0, "0"),
        (2025.0, "2025"),
        (753_960.0, "754,000"),
        (999_960.0, "1 million"),
        (-2.0314e9, "-2.031 billion"),
        (3.2e-7, "3.2 × 10⁻⁷"),
        (math.nan, "–"),
    ],
)
def test_numbers(value, words):
    assert spoken(value) == words


def test_a_range_says_its_scale_once():
    pairs = [("5 million", "13 million"), ("900,000", "1 million"), ("year 2040", "year 2043")]
    assert [between(*pair) for pair in pairs] == [
        "5 to 13 million",
        "900,000 to 1 million",
        "year 2040 to 2043",
    ]


def test_rounding_hides_no_threshold():
    assert [percent(x) for x in (0.999996, 1.0, 0.25)] == ["99.9996 %", "100 %", "25 %"]
    found = case(SIS, "parameters: {beta: 0.250001}")
    told = findings_of(found, threshold_show, {"threshold.json": found.threshold})
    assert told[0].startswith("R0 is 1.000004,")


@pytest.mark.parametrize(
    ("name", "latex", "html"),
    [
        ("phi0", None, "φ<sub>0</sub>"),
        ("late_fall", None, "late_fall"),
        ("uptake[<b>]", None, "uptake[&lt;b&gt;]"),
        ("x", r"\hat{S}_{\mathrm{in}}^*", "S\u0302<sub>in</sub><sup>*</sup>"),
    ],
)
def test_symbols(name, latex, html):
    notation = Notation({name: latex} if latex else {})
    assert sentence(f"<i> {marked(name)}", notation) == f"&lt;i&gt; <var>{html}</var>"


def test_competing_products_are_told_apart():
    found = case("""
    compartments: {P: 0.8, S: {initial: 0.1, description: Smokers}, V: 0.1}
    infected: [S, V]
    equations: {P: 0.1 - 0.1*P - 0.15*P*S - P*V, S: 0.15*P*S - 0.2*S, V: P*V - 0.4*V}
    """)
    files = {
        "threshold.json": found.threshold,
        "equilibria.json": found.rest,
        "stability.json": found.proofs,
    }
    assert "0.75 for S (smokers) and 2.5 for V." in findings_of(found, threshold_show, files)[0]
    outcome = findings_of(found, equilibria_show, files)[0]
    assert outcome.startswith("People stay in V, and nobody in S (smokers)")


def test_a_target_that_is_lost_again_is_told():
    row = {"output": "S", "scenario_end": 0.4, "baseline_end": 0.1, "target": 0.2}
    row |= {"time_below_target": 12.345, "baseline_time_below_target": 0.0}
    row |= {"averted": -3.0, "total_averted": -3.0}
    row |= {f"{key}_{end}": None for key in row for end in ("low", "high")}
    found = case(SIS + "time_unit: year\nunit: people")
    found.scenario.options.update(compare_to="b", targets={"S": 0.2})
    told = findings_of(found, impact_show, {"impact.csv": Table([*row], [[*row.values()]])})
    assert told[0].endswith("summed over time, 3 person-years is added.")
    assert "at year 12.3, but is above it again by year 100; in the baseline it is below" in told[1]


def test_a_range_of_times_names_its_unit_once():
    assert between("t = 7.9", "t = 8.4") == "t = 7.9 to 8.4"
    assert between("year 2040", "year 2043") == "year 2040 to 2043"
