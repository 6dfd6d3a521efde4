"""Cost-effectiveness, against closed forms and against the best option at every price."""

import math
from dataclasses import replace

import numpy as np
import pytest

from smokedyn.analyses.economics.compute import economics_table, ranked
from smokedyn.analyses.notes import codes_in
from smokedyn.case import Case
from smokedyn.errors import SmokedynError
from smokedyn.io.results import read
from smokedyn.model.scenario import Draws
from smokedyn.pipeline.plan import Plan
from tests.support import ROOT, close, raises, snakemake, study_of, write_files

FADING = """
time_unit: year
compartments: {S: 1000, D: {role: counter}}
parameters: {k: 0.02, price: 0}
definitions: {outlay: price*S}
flows: [{from: S, to: D, per_capita: k}]
"""
PROGRAMMES = {
    "leaflet": (0.025, 2),
    "quitline": (0.04, 4),
    "clinic": (0.035, 9),
    "2030": (0.08, 30),
}
RIVALS = "".join(
    f"'{name}': {{extends: s, compare_to: s, parameters: {{k: {k}, price: {price}}}}}\n"
    for name, (k, price) in PROGRAMMES.items()
)
STEERED = "compartments: {x: 9}\nparameters: {k: 0}\nequations: {x: -k}"
TWO_CONTROLS = "controls: {u: [0, 5], v: [0, 5]}, parameters: {k: u + v}"


def study(economics, rivals=RIVALS, model=FADING, more="time: {end: 40}"):
    scenarios = f"s: {{model: m, {more}, economics: {{{economics}}}}}\n{rivals}"
    return study_of({"models/m.yaml": model, "scenarios/s.yaml": scenarios})


def table(found, sets=None):
    """`sets` gives some options the values of k that fit."""
    config, arms = Plan(found, ROOT).step("economics", ["s"]).config, {}
    for name, rival in config["rivals"].items():
        own = {"k": sets[name]} if name in (sets or {}) else {}
        arms[name] = Case(
            rival.model,
            replace(rival.values, fitted=(*own,)),
            rival.schedule,
            confidence_set=Draws(own),
        )
    rest = config["control"], config["valuation"]
    return {row["option"]: row for row in economics_table(arms, *rest).records()}


def smoker_years(k, discount=0.0, end=40):
    rate = k + math.log1p(discount)
    return 1000 * -math.expm1(-rate * end) / rate


@pytest.mark.slow
def test_scenarios_against_a_baseline(tmp_path):
    economics = "economics: {spend: outlay, harm: S, discount: 0.03, assumed: true}"
    scenarios = f"s: {{model: m, time: {{end: 40}}, {economics}}}\n{RIVALS}"
    write_files(tmp_path, {"config/models/m.yaml": FADING, "config/scenarios/s.yaml": scenarios})
    snakemake(tmp_path, "results/scenarios/s/index.html")
    folder = tmp_path / "results/scenarios/s"
    rows = {row["option"]: row for row in read(folder / "economics.csv").records()}
    for name, (k, price) in PROGRAMMES.items():
        assert rows[name]["spend"] == close(price * smoker_years(k, 0.03))
        assert rows[name]["averted"] == close(smoker_years(0.02, 0.03) - smoker_years(k, 0.03))
    assert {name: row["status"] for name, row in rows.items()} == {
        "s": "efficient",
        "leaflet": "extendedly dominated",
        "quitline": "efficient",
        "clinic": "dominated",
        "2030": "efficient",
    }
    assert [row["icer"] for row in rows.values()] == [
        None,
        None,
        close(13.78959, 1e-6),
        None,
        close(48.39127, 1e-6),
    ]
    page, tables = ((folder / file).read_text() for file in ("index.html", "tables.tex"))
    assert "s is best up to 13.79, quitline from there to 48.39 and 2030 above that" in page
    assert "3 % for each year" in page and "prices are assumed" in page
    assert "extendedly dominated" in tables and (folder / "figures/cost_effectiveness.png").exists()


@pytest.mark.parametrize("seed", range(20))
def test_the_efficient_options_are_those_that_are_best_at_some_price(seed):
    points = np.random.default_rng(seed).normal(size=(9, 2))
    statuses, frontier = ranked(points, np.zeros((9, 2)))
    prices = np.geomspace(1e-6, 1e6, 200_000)[:, None]
    assert frontier == [*dict.fromkeys((prices * points[:, 1] - points[:, 0]).argmax(axis=1))]
    for (spend, averted), status in zip(points, statuses, strict=True):
        is_beaten = ((points[:, 0] < spend) & (points[:, 1] > averted)).any()
        assert (status == "dominated") == is_beaten


def test_ties_savings_and_options_on_one_line():
    points = np.array([[0, 0], [-1, 1], [-1, 1 + 1e-12], [1, 2], [3, 3], [4, 3]])
    statuses, frontier = ranked(points, np.full((6, 2), 1e-9))
    assert frontier == [1, 3, 4] and statuses.count("dominated") == 3


def test_the_discount_counts_from_its_own_time_and_a_rival_runs_as_long_as_the_baseline():
    rivals = "a: {extends: s, compare_to: s, time: {end: 5}, parameters: {k: 0.04}}"
    row = table(study("extra_spend: {a: 2*S}, harm: S, discount: 0.03, from: 10", rivals))["a"]
    assert row["spend"] == close(1.03**10 * 2 * smoker_years(0.04, 0.03))
    assert (row["discount"], row["discount_per"]) == (0.03, "year")


def test_strata_are_summed():
    model = FADING.replace("compartments", "strata: {sex: [m, f]}\ncompartments")
    plain, by_sex = (
        table(study(f"spend: {spend}, harm: S", model=text))
        for spend, text in (("outlay", FADING), ("sum(outlay)", model))
    )
    for name, row in plain.items():
        assert by_sex[name]["averted"] == close(2 * row["averted"])
    assert by_sex["quitline"]["icer"] == close(plain["quitline"]["icer"])
    with raises("not-summed"):
        study("spend: outlay, harm: S", model=model)


def test_ranges_pair_the_sets_of_one_fit():
    rivals = "a: {extends: s, compare_to: s, changes: [{at: 0, parameters: {k: 2*k, price: 1}}]}"
    ks = [0.01, 0.02, 0.03]
    row = table(study("spend: outlay, harm: S", rivals), {"s": ks, "a": ks})["a"]
    icers = [smoker_years(2 * k) / (smoker_years(k) - smoker_years(2 * k)) for k in ks]
    assert [row["icer_high"], row["icer"], row["icer_low"]] == close(icers, 1e-7)
    assert not row["note"]


def test_ranges_of_separate_fits_take_any_set_with_any():
    rivals = "a: {extends: s, compare_to: s, parameters: {k: 0.04, price: 1}}"
    row = table(study("spend: outlay, harm: S", rivals), {"s": [0.01, 0.035], "a": [0.03, 0.05]})[
        "a"
    ]
    assert row["averted_low"] == close(smoker_years(0.035) - smoker_years(0.03), 1e-7)
    assert math.isnan(row["icer_high"]) and "effect-varies" in codes_in(row)


def test_a_ranking_that_the_data_leave_open_says_so():
    rivals = "a: {extends: s, compare_to: s, parameters: {k: 0.03, price: 1}}"
    row = table(study("spend: outlay, harm: S", rivals), {"s": [0.01, 0.04]})["a"]
    assert row["status"] == "efficient" and "in some sets that fit it is dominated" in row["note"]


def controlled(cost, spend, extra=""):
    more = f"time: {{end: 2}}, control: {{{TWO_CONTROLS}, cost: {cost}, {extra}}}"
    return table(study(f"spend: {spend}, harm: x", "", STEERED, more))


@pytest.mark.slow
def test_subsets_of_controls():
    """Under w*u^2, u = (2 - t)/(2 w), which spends 2/(3 w) and averts twice that."""
    rows = controlled("x + u^2 + 4*v^2", "u^2 + 8*v^2")
    assert list(rows) == ["none", "v", "u", "u+v"]
    assert [row["spend"] for row in rows.values()] == close([0, 1 / 3, 2 / 3, 1], 1e-6)
    assert [row["averted"] for row in rows.values()] == close([0, 1 / 3, 4 / 3, 5 / 3], 1e-6)
    assert rows["v"]["status"] == "extendedly dominated"
    assert [rows["u"]["icer"], rows["u+v"]["icer"]] == close([0.5, 1], 1e-5)


def test_a_control_that_is_never_used_adds_no_option():
    rows = controlled("x + u^2 + 9*v", "u^2 + 9*v")
    assert [name for name, row in rows.items() if row["status"] == "efficient"] == ["none", "u"]
    assert rows["u+v"]["note"] == "it comes to the same as u"


def test_subsets_that_cannot_meet_a_constraint_are_not_ranked():
    rows = controlled("u^2 + v^2", "u^2 + v^2", "constraints: [x <= 9.1 - 6*t]")
    assert [name for name, row in rows.items() if row["status"] != "infeasible"] == ["u+v"]
    assert "x <= 9.1 - 6*t" in rows["none"]["note"] and "x <= 9.1 - 6*t" in rows["u"]["note"]


@pytest.mark.slow
def test_a_huge_harm_without_control_blurs_no_other_difference():
    model = "compartments: {x: 1}\nparameters: {k: 0}\nequations: {x: (1 - k)*x}"
    problem = "controls: {u: [0, 1], v: [0, 0.1]}, parameters: {k: u + v}, cost: x"
    more = f"time: {{end: 25}}, control: {{{problem}}}"
    row = table(study("spend: u + 2*v, harm: x", "", model, more))["u+v"]
    assert row["against"] == "u" and row["icer"] == close(5 / (15 + 10 * math.exp(-2.5)), 1e-6)


@pytest.mark.slow
def test_a_constraint_on_a_huge_compartment_is_held_to_its_margin():
    model = STEERED.replace("x: 9", "x: 1e5")
    problem = f"{TWO_CONTROLS}, cost: u^2 + v^2, constraints: [x <= 1e5 + 1 - t]"
    rows = table(
        study(
            "spend: u^2 + v^2, harm: x - 1e5",
            "",
            model,
            f"time: {{end: 2}}, control: {{{problem}}}",
        )
    )
    assert rows["none"]["status"] == "infeasible" and rows["u"]["spend"] == close(0.5, 1e-4)


def test_controls_are_kept_over_the_sets_that_fit():
    problem = "controls: {u: [0, 0.1]}, parameters: {k: k + u}, cost: S"
    found = study("spend: u*S, harm: S", "", more=f"time: {{end: 40}}, control: {{{problem}}}")
    row = table(found, {"s": [0.01, 0.03]})["u"]
    ends = [smoker_years(k) - smoker_years(k + 0.1) for k in (0.03, 0.01)]
    assert [row["averted_low"], row["averted_high"]] == close(ends, 1e-6)


SIX = ", ".join(f"{u}: [0, 1]" for u in "abcdef")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("harm: S",), "'spend' is missing"),
        (("spend: outlay, harm: S", ""), "nothing to rank"),
        (("spend: outlay, harm: S, discount: 3",), "as 0.03"),
        (("spend: outlay, harm: S, discount: 0.03, from: 2025",), "outside the scenario's time"),
        (("spend: outly, harm: S",), "mean 'outlay'"),
        (("extra_spend: {clinik: 1}, harm: S",), "unknown option 'clinik'"),
        (
            (
                "spend: a, harm: S",
                "",
                FADING,
                f"control: {{controls: {{{SIX}}}, parameters: {{k: a+b+c+d+e+f}}, cost: S}}",
            ),
            "the limit is 5 controls",
        ),
    ],
)
def test_wrong_keys(arguments, words):
    with pytest.raises(SmokedynError, match=words):
        study(*arguments)


def test_likely_slips_are_warned_of():
    weekly = study("spend: outlay, harm: D, discount: 0.03", model=FADING.replace("year", "week"))
    assert any("D is a sum over time already" in warning for warning in weekly.warnings)
    assert any("368 % a year" in warning for warning in weekly.warnings)
    unpriced = study("extra_spend: {leaflet: 1, quitline: 0, '2030': 5}, harm: S").warnings
    assert len(unpriced) == 1 and "clinic has no price" in unpriced[0]
