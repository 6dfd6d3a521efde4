"""Targets and totals of a comparison, with events, clocks, counters and undefined outputs."""

import math
from dataclasses import replace

import pytest

from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.analyses.notes import codes_in
from smokedyn.case import Case
from smokedyn.model.scenario import Draws
from tests.support import Analysed, close, codes
from tests.test_combinations import DECAY

RECOVERY = "compartments: {S: 1}\nparameters: {k: 50, w: 1}\nequations: {S: k*(1 - S)}\n"


def impact(found):
    cases = [found, Analysed(found.study, found.scenario.options["compare_to"])]
    cases = [side.case for side in cases]
    totals, _ = impact_tables(*cases, found.scenario.options["targets"])
    return {row["output"]: row for row in totals.records()}


@pytest.mark.parametrize("strata", ["", "strata: {sex: [all]}\n"])
@pytest.mark.parametrize(
    ("changes", "output", "time"),
    [
        ("{at: 10.01, set: {S: 0.1}}", "S", 10.01),
        ("{at: 0, set: {S: 0.1}}", "S", 0),
        ("{at: 100, set: {S: 0.1}}", "S", 100),
        ("{at: 3.337, every: 7, set: {S: 0.2*S}}", "S", 3.337),
        ("{at: 20.01, until: 20.02, parameters: {w: 0.1}}", "weighted", 20.01),
    ],
)
def test_a_target_sees_the_state_just_after_an_event(build, strata, changes, output, time):
    found = build(
        f"{strata}{RECOVERY}definitions: {{weighted: w*{'sum(S)' if strata else 'S'}}}",
        f"b: {{model: m, changes: [{changes}]}}\n"
        f"s: {{extends: b, compare_to: b, targets: {{{output}: 0.5}}}}",
    )
    row = impact(found)[output]
    assert [row["time_below_target"], row["baseline_time_below_target"]] == [time, time]


@pytest.mark.parametrize(
    ("formula", "time"),
    [
        ("ifelse(t < 20.2, 1, ifelse(t < 20.3, 0.1, 1))", 20.2),
        ("1 + 0.6*cos(6.283185307*t)", 0.40678526),
    ],
)
def test_a_target_is_sought_between_the_ticks_of_a_clock(build, formula, time):
    strata = "strata: {age: {from: 0, to: 1, every: 1, last: stays}}"
    scenarios = "b: {model: m}\ns: {extends: b, compare_to: b, targets: {x: 0.5}}"
    found = build(f"{strata}\n{DECAY}definitions: {{x: '{formula}'}}", scenarios)
    assert impact(found)["x"]["time_below_target"] == close(time, 1e-5)


@pytest.mark.parametrize(
    ("rates", "changes", "total", "note"),
    [
        ("flows: [{from: S, per_capita: k}, {to: D, rate: k*S}]", "", 232.544158, "cumulative"),
        ("equations: {S: -k*S, D: k*S}", "", math.nan, "no-outflow"),
        ("equations: {S: -k*S, D: k*S - 0.001*S}", "", math.nan, "no-feedback"),
        (
            "equations: {S: -k*S, D: 0}",
            "{at: 1, every: 1, set: {D: D + S}}",
            math.nan,
            "no-outflow",
        ),
        (
            "flows: [{from: S, per_capita: k}, {to: D, rate: k*S}]",
            "{at: 1, every: 1, set: {D: 0}}",
            math.nan,
            "counter-reset",
        ),
    ],
)
def test_counts_that_have_no_role_or_are_reset(build, rates, changes, total, note):
    model = f"compartments: {{S: 1000, D: 0}}\nparameters: {{k: 0.02}}\n{rates}"
    rival = "s: {extends: b, compare_to: b, parameters: {k: 0.01}}"
    row = impact(build(model, f"b: {{model: m, changes: [{changes}]}}\n{rival}"))["D"]
    assert row["total_averted"] == pytest.approx(total, nan_ok=True)
    assert codes_in(row) == {note}


def test_definitions_that_read_a_count(build):
    model = """
    compartments: {S: 100, C: {role: counter}, D: 0}
    parameters: {k: 0.1}
    definitions: {yearly: "C - lag(C, 1)", each: C/S, dead: 1000*D, share: S/(S + D)}
    flows: [{from: S, to: D, per_capita: k}, {to: C, rate: k*S}]
    """
    baseline = "b: {model: m, time: {end: 10}, changes: [{at: 20, every: 1, set: {C: 0}}]}"
    rows = impact(
        build(model, f"{baseline}\ns: {{extends: b, compare_to: b, parameters: {{k: 0.05}}}}")
    )
    last_year = [(math.exp(-9 * k) - math.exp(-10 * k)) / k for k in (0.05, 0.1)]
    assert rows["yearly"]["total_averted"] == close(100 * (last_year[0] - last_year[1]), 1e-6)
    assert rows["C"]["total_averted"] == close(100 * (math.exp(-0.5) - math.exp(-1)), 1e-6)
    assert rows["share"]["total_averted"] == rows["share"]["averted"]
    assert all(math.isnan(rows[k]["total_averted"]) and rows[k]["note"] for k in ("each", "dead"))


@pytest.mark.parametrize("formula", ["sqrt(S - 0.12)", "1/(S - 0.5)"])
def test_an_output_with_no_integral_leaves_the_others_their_ranges(build, formula):
    found = build(f"{DECAY}definitions: {{z: {formula}}}", "s: {model: m, time: {end: 10}}")
    values = replace(found.values, fitted=("k",))
    cases = [
        Case(found.model, values, found.schedule, confidence_set=Draws({"k": ks}))
        for ks in ([0.08, 0.3], [])
    ]
    row, undefined = impact_tables(*cases, {"S": 0.5})[0].records()
    times = [row[f"time_below_target_{end}"] for end in ("low", "high")]
    assert times == close([math.log(2) / 0.3, math.log(2) / 0.08], 1e-5) and not row["note"]
    assert codes_in(undefined) == {"no-integral"}


@pytest.mark.parametrize(
    ("formula", "time"), [("0.1*(1 - S)/(1 - S)", 0), ("S + 1e-9*sqrt((t - 5)*(t - 9))", 9)]
)
def test_a_target_on_an_output_that_is_undefined_at_times(build, formula, time):
    scenarios = "b: {model: m}\ns: {extends: b, compare_to: b, targets: {z: 0.5}}"
    row = impact(build(f"{DECAY}definitions: {{z: {formula}}}", scenarios))["z"]
    assert row["time_below_target"] == pytest.approx(time, abs=0.01)


def test_a_counter_has_its_own_total_averted(build):
    model = """
    compartments: {S: 1000, deaths: {role: counter}}
    parameters: {k: 0.02}
    definitions: {thousands: deaths/1000}
    flows: [{from: S, to: deaths, per_capita: k}]
    """
    rows = impact(
        build(model, "b: {model: m}\ns: {extends: b, compare_to: b, parameters: {k: 0.01}}")
    )
    saved = math.exp(-1) - math.exp(-2)
    assert [rows[k]["total_averted"] for k in ("deaths", "thousands")] == close(
        [1000 * saved, saved]
    )
    assert rows["S"]["total_averted"] == rows["S"]["averted"] and not rows["S"]["note"]
    assert codes_in(rows["deaths"]) == {"cumulative"}


@pytest.mark.parametrize(
    ("role", "formula", "times"),
    [
        ("auxiliary", "D", [20]),
        ("counter", "lag(D, 1)", [19]),
        ("counter", "(D + lag(D, 2))/2", [18, 20]),
    ],
)
def test_an_auxiliary_or_delayed_count_is_not_summed_again(build, role, formula, times):
    model = f"""
    compartments: {{S: 1000, D: {{role: {role}}}}}
    parameters: {{k: 0.1}}
    definitions: {{z: "{formula}", each: "lag(D, 1)/S", rise: "(D - lag(D, 1))/S"}}
    flows: [{{from: S, per_capita: k}}, {{to: D, rate: k*S}}]
    """
    rival = "s: {extends: b, compare_to: b, parameters: {k: 0.05}}"
    rows = impact(build(model, f"b: {{model: m, time: {{end: 20}}}}\n{rival}"))
    saved = [1000 * (math.exp(-0.05 * t) - math.exp(-0.1 * t)) for t in times]
    assert rows["z"]["total_averted"] == close(sum(saved) / len(saved), 1e-7)
    assert codes_in(rows["each"]) == {"reads-counter"}
    assert rows["rise"]["total_averted"] == rows["rise"]["averted"]


@pytest.mark.parametrize("strata", ["", "strata: {sex: [f, m]}\n"])
@pytest.mark.parametrize(
    "formula",
    [
        "ifelse(t < 7.0003, 1, ifelse(t < 7.0006, 0, 1))",
        "ifelse(abs(t - 70.0045*k) < 0.00015, 0, 1)",
    ],
)
def test_a_target_sees_a_brief_window_in_time(build, strata, formula):
    scenarios = (
        "b: {model: m, time: {end: 20}}\ns: {extends: b, compare_to: b, targets: {r: 0.005}}"
    )
    size = "sum(S)" if strata else "S"
    found = build(f"{strata}{DECAY}definitions: {{r: '{formula}*{size}'}}", scenarios)
    assert impact(found)["r"]["time_below_target"] == close(7.0003, 1e-6)


def test_the_starts_of_a_baseline_are_said_to_be_ignored(build):
    found = build(DECAY, "b: {model: m, starts: {a: {S: 5}}}\ns: {model: m, compare_to: b}")
    assert codes(found.study.notes) == ["starts-ignored"]
