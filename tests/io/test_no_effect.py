"""Warnings of keys that have no effect and of people who are copied; and bounds on work."""

import pytest

from smokedyn.errors import SmokedynError
from smokedyn.pipeline.study import load_study
from tests.support import shipped, study_of, write_files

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
    def of(model, scenario="", others=""):
        files = {
            "config/models/m.yaml": model,
            "config/scenarios/s.yaml": f"s: {{model: m, {scenario}}}\n{others}",
            "d.csv": "year,x\n0,0.01\n10,0.3",
        }
        found = load_study(write_files(tmp_path, files)).warnings
        return [text.splitlines()[0] for text in found if "price is unused" not in text]

    return of


def changes(*entries):
    return f"changes: [{', '.join(f'{{at: {entry}}}' for entry in entries)}]"


AT_ONCE, LATER = changes("0, parameters: {rr: 1.5}"), changes("5, parameters: {rr: 1.5}")


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (f"{AT_ONCE}, sweeps: {{rr: [1, 2]}}", "replaces rr by 1.5, so the sweep has no effect"),
        (f"{LATER}, sweeps: {{rr: [1, 2]}}", "while that holds"),
        (f"{LATER}, uncertainty: {{ranges: {{rr: [1, 2]}}}}", "the range has no effect"),
        (f"{AT_ONCE}, uncertainty: {{}}", "replaces rr by 1.5, so its spread has no effect"),
        (f"{AT_ONCE}, {FIT % 'rr'}", "the estimate has no effect"),
        (f"{AT_ONCE}, parameters: {{rr: 3}}", "this value has no effect"),
        (changes("0, parameters: {mu: 1}") + ", sweeps: {'mu[m]': [1]}", "replaces mu by 1"),
        (changes("0, set: {Q: 9}") + ", starts: {a: {Q: 1}}", "this start has no effect"),
        (changes("0, set: {Q: 9}") + f", {FIT % 'Q'}", "the estimate has no effect"),
        ("uncertainty: {ranges: {back: [0, 1]}}", "the range replaces the table of back"),
        ("sweeps: {back: [0, 1]}", "the sweep replaces the table"),
        (FIT % "back", "the estimate replaces the table"),
        ("sweeps: {mu: [0, 1]}", "gives all levels of mu one number"),
        ("sweeps: {price: [0, 1]}", "in the run uses price"),
        (changes("5, parameters: {rr: 2}", "5, parameters: {rr: 3}"), "do not combine"),
        (changes("5, parameters: {rr: 2*rr}", "9, parameters: {rr: 3*rr}"), "do not combine"),
        (changes("5, parameters: {'mu[m]': 2}", "5, parameters: {mu: 3}"), "gives to mu[m]"),
        (changes("5, parameters: {rr: 2}", "9, parameters: {quit: rr}"), "scenario's own rr"),
        (changes("5, parameters: {S0: 2}"), "no rate or definition uses S0"),
        (changes("5"), "no `parameters` and no `set`"),
        (changes("101, parameters: {rr: 2}"), "does nothing"),
        (changes("-1, set: {Q: 2}"), "falls outside the scenario's time"),
        (changes("-50, every: 500, set: {Q: 2}"), "falls outside the scenario's time"),
        (changes("5, set: {Q: 2}", "5, set: {Q: 3}"), "undoes an earlier one of Q"),
        (changes("5, set: {Q: Q + 0.25*sum(S)}"), "each level of sex gets all of it"),
        (
            changes("0, parameters: {'mu[m]': 1}") + ", sweeps: {'mu[m]': [1]}",
            "no effect on the traj",
        ),
        (FIT % "S", "gives all levels of S one number"),
        ("regime_map: {mu: [0, 1], rr: [0, 1]}", "the map gives all levels of mu one number"),
        ("regime_map_cells: 9", "without `regime_map`"),
        ("reference: {S: 1}", "lists no `infected`"),
        *((f"{key}: ", f"`{key}` is blank") for key in ("fit", "control", "sweeps", "compare_to")),
    ],
)
def test_a_key_without_effect_gets_one_warning(warnings, scenario, words):
    (warning,) = warnings(QUITTING, scenario)
    assert warning.startswith("config/scenarios/s.yaml:1: ") and words in warning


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
    assert warning.startswith("config/scenarios/s.yaml:2: the change at 5 replaces")


@pytest.mark.parametrize(("baseline", "rival", "name"), [(CONTROL, "", "s"), ("", CONTROL, "c")])
def test_a_comparison_says_that_it_leaves_a_control_out(warnings, baseline, rival, name):
    (warning,) = warnings(PLAIN, baseline, f"c: {{extends: s, compare_to: s, {rival}}}")
    assert f"runs {name} without its `control`" in warning


@pytest.mark.parametrize(
    ("parent", "child", "words"),
    [
        ("starts: {a: {S: 2}}", "initial: {S: 5}", "each of the inherited `starts` sets S"),
        (changes("5, set: {S: 2}"), "time: {start: 10}", "an inherited `set` comes before"),
        ("time_unit: decade", "time_unit: quarter, compare_to: s", "nothing is converted"),
    ],
)
def test_what_a_scenario_inherits_may_undo_its_keys(warnings, parent, child, words):
    (warning,) = warnings(PLAIN, parent, f"c: {{extends: s, {child}}}")
    assert words in warning


def test_a_column_of_years_in_a_model_of_months(warnings):
    (warning,) = warnings(f"time_unit: month\n{QUITTING}")
    assert "The numbers under 'year' are taken as months" in warning


def test_a_count_with_no_role_under_a_clock(warnings):
    model = """
    strata: {age: {from: 0, to: 2, every: 1}}
    compartments: {S: 10, deaths: 0}
    flows: [{from: S, per_capita: 0.1}, {to: deaths, rate: 0.1*S}]
    """
    (warning,) = warnings(model)
    assert "give it `role: counter`" in warning


def test_a_later_start_says_that_t_slides(warnings):
    model = f"time_unit: day\n{PLAIN.replace('per_capita: k', 'per_capita: k*(1 + sin(t))')}"
    child = "c: {extends: s, time: {start: 2020-01-11}}"
    (warning,) = warnings(model, "time: {start: 2020-01-01}", child)
    assert "set it to 10 here" in warning


def test_a_blank_key_asks_for_an_analysis_that_has_defaults():
    study = study_of(
        {"models/m.yaml": PLAIN, "scenarios/s.yaml": "s:\n model: m\n stochastic:\n uncertainty:"}
    )
    options = study.scenarios["s"].options
    assert (options["stochastic"].runs, options["uncertainty"].samples) == (1000, 4096)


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
        by_income(initial="births*exp(-age)"),
    ],
)
def test_people_who_are_copied_into_each_level(warnings, model):
    (warning,) = warnings(model)
    assert "each level of income gets all of it" in warning


def test_people_who_are_shared_out_or_given_for_each_level(warnings):
    assert not warnings(by_income(newborn="P: share*births", initial="5"))
    model = by_income("{value: 9, by: income}", newborn="P: births")
    assert not warnings(model)
    (warning,) = warnings(model, "parameters: {births: {table: d.csv, column: x}}")
    assert "with this table, births is not by income" in warning


def test_the_total_of_events_is_bounded(warnings):
    series = [f"{index / 1000}, every: 1, set: {{S: 0.9*S}}" for index in range(199)]
    with pytest.raises(SmokedynError, match=r"17910001 ticks or jumps .* 180 times as long"):
        warnings(PLAIN, f"time: {{end: 90000}}, {changes(*series)}")
    with pytest.raises(SmokedynError, match="120001 ticks or jumps"):
        warnings(PLAIN, f"time: {{end: 60000}}, {changes(*series[:2])}")
    assert not warnings(PLAIN, f"time: {{end: 60000}}, {changes(series[1], series[1])}")


def test_a_comparison_cannot_stretch_its_baseline_past_the_bound(warnings):
    child = "c: {model: m, time: {end: 1e6}, compare_to: s}"
    with pytest.raises(SmokedynError, match="ticks or jumps pass the limit"):
        warnings(PLAIN, changes("0, every: 0.1, set: {S: 1}"), child)


def test_the_work_of_an_ensemble_is_bounded(warnings):
    model = f"strata: {{a: {{from: 1, to: 1000}}, b: {{from: 1, to: 100}}}}\n{PLAIN}"
    scenario = "time: {points: 2}, uncertainty: {samples: %d}"
    with pytest.raises(SmokedynError, match="at most 32768 `samples`"):
        warnings(model, scenario % 4_000_000)
    assert not warnings(model, scenario % 32768)
