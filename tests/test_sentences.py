"""Numbers and symbols in sentences."""

import math

import pytest

from smokedyn.analyses.threshold import show as threshold_show
from smokedyn.expressions.latex import Notation
from smokedyn.report.words import between, marked, percent, sentence, spoken
from tests.support import case, findings_of
from tests.test_explorer import SIS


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
