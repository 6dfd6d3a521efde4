"""Warnings of keys that have no effect and of people who are copied; and bounds on work."""

import pytest

from smokedyn.errors import SmokedynError
from smokedyn.pipeline.study import load_study
from tests.support import codes, raises, shipped, study_of, write_files

QUITTING = """
strata: {sex: [m, f]}
compartments: {S: {by: sex, values: [S0, 500]}, Q: 0}
parameters:
  quit: 0.03
  rr: 1
  later: 2
  S0: 400
  price: 0
  mu: {by: sex, values: [0.01, 0.02]}
  back: {table: d.csv, column: x}
flows:
  - {from: S, to: Q, per_capita: quit*rr*later}
  - {from: Q, to: S, per_capita: back}
  - {from: [S, Q], per_capita: mu}
"""
PLAIN = "compartments: {S: 1}\nparameters: {k: 0.1}\nflows: [{from: S, per_capita: k}]"
CONTROL = "control: {controls: {u: [0, 1]}, parameters: {k: k + u}, cost: S}"
FIT = "fit: {data: d.csv, observe: {S: x}, free: {%s: [0.1, 2]}}"


@pytest.fixture
def warnings(tmp_path):
    def of(model, scenario="", others="", table="0,0.01\n10,0.3"):
        files = {
            "config/models/m.yaml": model,
            "config/scenarios/s.yaml": f"s: {{model: m, {scenario}}}\n{others}",
            "d.csv": f"year,x\n{table}",
        }
        found = load_study(write_files(tmp_path, files)).notes
        return [note for note in found if note.code != "unused-parameter"]

    return of


def changes(*entries):
    return f"changes: [{', '.join(f'{{at: {entry}}}' for entry in entries)}]"


AT_ONCE, LATER = changes("0, parameters: {rr: 1.5}"), changes("5, parameters: {rr: 1.5}")


OVERWRITTEN = [
    (f"{AT_ONCE}, sweeps: {{rr: [1, 2]}}", "rr by 1.5, so the sweep"),
    (f"{LATER}, sweeps: {{rr: [1, 2]}}", "while that holds"),
    (f"{LATER}, uncertainty: {{ranges: {{rr: [1, 2]}}}}", "range"),
    (f"{AT_ONCE}, uncertainty: {{}}", "spread"),
    (f"{AT_ONCE}, {FIT % 'rr'}", "estimate"),
    (f"{AT_ONCE}, parameters: {{rr: 3}}", "rr"),
    (changes("0, parameters: {mu: 1}") + ", sweeps: {'mu[m]': [1]}", "mu by 1"),
    (changes("0, parameters: {'mu[m]': 1}") + ", sweeps: {'mu[m]': [1]}", "trajectories"),
    (changes("0, set: {Q: 9}") + ", starts: {a: {Q: 1}}", "start"),
    (changes("0, set: {Q: 9}") + f", {FIT % 'Q'}", "estimate"),
    (changes("5, parameters: {rr: 2}", "5, parameters: {rr: 3}"), "rr"),
    (changes("5, parameters: {rr: 2*rr}", "9, parameters: {rr: 3*rr}"), "rr"),
    (changes("5, parameters: {'mu[m]': 2}", "5, parameters: {mu: 3}"), "mu[m]"),
    (changes("5, parameters: {mu: 3}", "5, parameters: {'mu[m]': 0, 'mu[f]': 0}"), "mu"),
    (changes("5, parameters: {rr: 2}", "9, parameters: {quit: rr}"), "own rr"),
    (changes("5, set: {Q: 2}", "5, set: {Q: 3}"), "Q"),
    (changes("2, every: 2, set: {Q: Q/2}", "0, every: 2, set: {Q: 1}"), "Q"),
    (changes("5, set: {Q: 2}", "5, set: {'Q[m]': 3}", "5, set: {'Q[f]': 3}"), "Q"),
]
FLATTENED = [
    ("uncertainty: {ranges: {back: [0, 1]}}", "table of back"),
    ("sweeps: {back: [0, 1]}", "table of back"),
    (FIT % "back", "table of back"),
    ("sweeps: {mu: [0, 1]}", "levels of mu"),
    (FIT % "S", "levels of S"),
    ("regime_map: {mu: [0, 1], rr: [0, 1]}", "levels of mu"),
]
NO_EFFECT = [
    ("sweeps: {price: [0, 1]}", "price"),
    (changes("5, parameters: {S0: 2}"), "S0"),
    (changes("5"), "`parameters`"),
    (changes("101, parameters: {rr: 2}"), "time"),
    (changes("-1, set: {Q: 2}"), "`set`"),
    (changes("-50, every: 500, set: {Q: 2}"), "`set`"),
    ("reference: {S: 1}", "`infected`"),
]


@pytest.mark.parametrize(
    ("code", "scenario", "named"),
    [
        *(("overwritten", *row) for row in OVERWRITTEN),
        *(("flattened", *row) for row in FLATTENED),
        *(("no-effect", *row) for row in NO_EFFECT),
        *(("blank-key", f"{key}: ", key) for key in ("fit", "control", "sweeps", "compare_to")),
        ("copied-to-levels", changes("5, set: {Q: Q + 0.25*sum(S)}"), "sex"),
    ],
)
def test_a_key_without_effect_gets_one_warning(warnings, code, scenario, named):
    (warning,) = warnings(QUITTING, scenario)
    place, _, message = warning.text.splitlines()[0].partition(": ")
    assert (warning.code, place) == (code, "config/scenarios/s.yaml:1") and named in message


def test_the_size_of_a_map_that_is_not_drawn(warnings):
    (warning,) = warnings(QUITTING, "regime_map_cells: 9")
    assert "without `regime_map`" in warning.text


def test_only_stochastic_runs_use_a_parameter_of_the_noise(warnings):
    model = PLAIN.replace("k: 0.1", "k: 0.1, sigma: 0.1") + "\nnoise: [{S: sigma*k*S}]"
    assert codes(warnings(model, "sweeps: {sigma: [0.1, 0.2]}")) == ["no-effect"]
    assert not warnings(model, f"sweeps: {{k: [1, 2]}}, {changes('5, parameters: {sigma: 1}')}")


@pytest.mark.parametrize(
    "scenario",
    [
        changes("0, parameters: {rr: 1.5*rr}") + ", sweeps: {rr: [1, 2]}",
        changes("5, parameters: {rr: later}") + ", sweeps: {rr: [1, 2], later: [1, 2]}",
        f"{LATER}, {FIT % 'rr'}, uncertainty: {{}}, parameters: {{rr: 3}}",
        changes("5, parameters: {rr: 2}", "9, parameters: {rr: 3}"),
        changes("5, parameters: {rr: 2}", "5, until: 9, parameters: {rr: 3}"),
        changes("5, until: 9, parameters: {rr: 2*rr}", "9, parameters: {rr: 3*rr}"),
        changes("5, parameters: {'mu[m]': 2*mu}", "5, parameters: {'mu[f]': 3*mu}"),
        changes("5, parameters: {rr: 2*rr}", "9, parameters: {rr: rr}"),
        changes("1, set: {S: 2*S}", "1, set: {Q: S}", "1, set: {S: 0}"),
        changes("5, parameters: {mu: 3}", "5, parameters: {'mu[m]': 0}"),
        changes("0, every: 2, set: {Q: Q/2}", "0, every: 4, set: {Q: 1}"),
        changes("5, set: {Q: 2}", "5, set: {'Q[m]': 3}"),
        "changes: []",
        changes("0, set: {Q: Q + 9}") + ", starts: {a: {Q: 1}}",
        "sweeps: {'mu[m]': [0, 1], S0: [1, 2]}, description: ",
    ],
)
def test_keys_that_act_get_none(warnings, scenario):
    assert not warnings(QUITTING, scenario)


def test_the_examples_get_none():
    assert not shipped().warnings


def test_a_price_may_change_for_another_scenario_s_ranking(warnings):
    rival = f"tax: {{extends: s, compare_to: s, {changes('5, parameters: {price: 2}')}}}"
    assert not warnings(QUITTING, "economics: {spend: price, harm: S}", rival)


def test_inherited_changes_are_told_of_in_the_scenario_that_meets_them(warnings):
    child = f"c: {{extends: s, {changes('2, parameters: {k: 2*k}')}}}\ngrandchild: {{extends: c}}"
    (warning,) = warnings(PLAIN, changes("5, parameters: {k: 3*k}"), child)
    assert warning.code == "overwritten" and warning.text.startswith("config/scenarios/s.yaml:2: ")


@pytest.mark.parametrize(("baseline", "rival", "name"), [(CONTROL, "", "s"), ("", CONTROL, "c")])
def test_a_comparison_says_that_it_leaves_a_control_out(warnings, baseline, rival, name):
    (warning,) = warnings(PLAIN, baseline, f"c: {{extends: s, compare_to: s, {rival}}}")
    assert f"runs {name} without its `control`" in warning.text


@pytest.mark.parametrize(
    ("parent", "child", "code"),
    [
        ("starts: {a: {S: 2}}", "initial: {S: 5}", "overwritten"),
        (changes("5, set: {S: 2}"), "time: {start: 10}", "no-effect"),
        (changes("5, parameters: {k: 0}"), "changes: []", "no-effect"),
    ],
)
def test_what_a_scenario_inherits_may_undo_its_keys(warnings, parent, child, code):
    (warning,) = warnings(PLAIN, parent, f"c: {{extends: s, {child}}}")
    assert warning.code == code


def test_a_comparison_converts_no_unit_of_time(warnings):
    child = "c: {extends: s, time_unit: quarter, compare_to: s}"
    (warning,) = warnings(PLAIN, "time_unit: decade", child)
    assert "nothing is converted" in warning.text


def test_a_column_of_years_in_a_model_of_months(warnings):
    (warning,) = warnings(f"time_unit: month\n{QUITTING}")
    assert "The numbers under 'year' are taken as months" in warning.text


@pytest.mark.parametrize(
    "rates",
    [
        "flows: [{from: S, per_capita: 0.1}, {to: deaths, rate: 0.1*S}]",
        "flows: [{from: S, to: deaths, per_capita: 0.1}]",
        "equations: {S: -0.1*S, deaths: 0.1*S}",
    ],
)
def test_a_count_with_no_role_in_a_model_with_ageing(warnings, rates):
    model = "strata: {age: {from: 0, to: 2, every: 1}}\ncompartments: {S: 10, deaths: %s}\n" + rates
    (warning,) = warnings(model % 0)
    assert warning.code == "aged-counter" and ": deaths " in warning.text
    assert not warnings(model % "{role: population}")


LAGGED = """
compartments: {C: 0}
parameters: {a: {table: d.csv, column: x}, tau: 2.5}
equations: {C: "lag(a, tau)"}
"""


@pytest.mark.parametrize(
    "longer",
    ["parameters: {tau: 6}", "sweeps: {tau: [1, 6]}", changes("1, parameters: {tau: 7}")],
)
def test_rows_from_before_the_start_are_checked_if_a_lag_reads_them(warnings, longer):
    rows = "-9,%s\n-5,1\n0,2"
    assert not warnings(LAGGED, table=rows % -7)
    assert codes(warnings(LAGGED, longer, table=rows % "")) == ["table-gap"]
    with pytest.raises(SmokedynError, match=r"a is negative \(-7\)"):
        warnings(LAGGED, longer, table=rows % -7)


def test_a_later_start_says_that_t_slides(warnings):
    model = f"time_unit: day\n{PLAIN.replace('per_capita: k', 'per_capita: k*(1 + sin(t))')}"
    child = "c: {extends: s, time: {start: 2020-01-11}}"
    (warning,) = warnings(model, "time: {start: 2020-01-01}", child)
    assert warning.code == "ambiguous-date" and "set it to 10 here" in warning.text


def test_a_blank_key_asks_for_an_analysis_that_has_defaults():
    study = study_of(
        {"models/m.yaml": PLAIN, "scenarios/s.yaml": "s:\n model: m\n stochastic:\n uncertainty:"}
    )
    options = study.scenarios["s"].options
    assert (options["stochastic"].runs, options["uncertainty"].samples) == (1000, 4096)


@pytest.mark.parametrize(
    ("key", "model"),
    [
        ("stochastic", PLAIN.replace("per_capita: k", "rate: 'k*lag(S, 1)'")),
        ("stochastic", PLAIN.replace("S: 1", "S: 0.3")),
        ("uncertainty", PLAIN.replace("k: 0.1", "k: 0")),
    ],
)
def test_a_blank_key_whose_defaults_cannot_run_is_left_out(key, model):
    def study(value):
        scenario = f"s: {{model: m, {key}: {value}}}"
        return study_of({"models/m.yaml": model, "scenarios/s.yaml": scenario})

    found = study("null")
    assert codes(found.notes) == ["blank-key"] and found.scenarios["s"].options[key] is None
    with pytest.raises(SmokedynError):
        study("{}")


def by_income(births="{table: d.csv, column: x}", newborn="", initial="0", inflow="0"):
    return f"""
    strata: {{income: [low, high], age: {{from: 0, to: 3, every: 1, newborn: {{{newborn}}}}}}}
    compartments: {{P: {initial}}}
    parameters: {{births: {births}, share: {{by: income, values: [0.4, 0.6]}}}}
    definitions: {{both: share*births + births}}
    flows: [{{from: P, per_capita: share}}, {{to: 'P[age=0]', rate: {inflow}}}]
    """


@pytest.mark.parametrize(
    "model",
    [
        by_income(newborn="P: births"),
        by_income(newborn="P: 100"),
        by_income(newborn="P: both"),
        by_income(inflow="births"),
        by_income(inflow="0.1*sum(P)"),
        by_income(inflow="(births + 0.1*P)*exp(-t)"),
        by_income(inflow="(births + 0.1*P)/2"),
        by_income(inflow="'ifelse(t < 1, births, share*births)'"),
        by_income(initial="births*exp(-age)"),
    ],
)
def test_people_who_are_copied_into_each_level(warnings, model):
    (warning,) = warnings(model)
    assert warning.code == "copied-to-levels" and "by income" in warning.text


def test_people_who_are_shared_out_or_given_for_each_level(warnings):
    assert not warnings(by_income(newborn="P: share*births", initial="5"))
    for inflow in ("births*(1 - share)", "share*(births + 1)", "'ifelse(share < 0.5, births, 0)'"):
        assert not warnings(by_income(inflow=inflow))
    model = by_income("{value: 9, by: income}", newborn="P: births")
    assert not warnings(model)
    (warning,) = warnings(model, "parameters: {births: {table: d.csv, column: x}}")
    assert warning.code == "copied-to-levels" and "scenarios/s.yaml" in warning.text


def test_the_total_of_events_is_bounded(warnings):
    series = [f"{index / 1000}, every: 1, set: {{S: 0.9*S}}" for index in range(199)]
    with pytest.raises(SmokedynError, match=r"17910001 ticks or jumps .* 180 times as long"):
        warnings(PLAIN, f"time: {{end: 90000}}, {changes(*series)}")
    with pytest.raises(SmokedynError, match="120001 ticks or jumps"):
        warnings(PLAIN, f"time: {{end: 60000}}, {changes(*series[:2])}")
    assert not warnings(PLAIN, f"time: {{end: 60000}}, {changes(series[1], series[1])}")


def test_a_comparison_cannot_stretch_its_baseline_past_the_bound(warnings):
    child = "c: {model: m, time: {end: 1e6}, compare_to: s}"
    with raises("over-limit"):
        warnings(PLAIN, changes("0, every: 0.1, set: {S: 1}"), child)


def test_the_work_of_an_ensemble_is_bounded(warnings):
    model = f"strata: {{a: {{from: 1, to: 1000}}, b: {{from: 1, to: 100}}}}\n{PLAIN}"
    scenario = "time: {points: 2}, uncertainty: {samples: %d}"
    with pytest.raises(SmokedynError, match="at most 32768 `samples`"):
        warnings(model, scenario % 4_000_000)
    assert not warnings(model, scenario % 32768)
