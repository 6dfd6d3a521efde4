"""Stratified models against the same models written out cell by cell."""

import csv
import io

import numpy as np
import pytest
from scipy.linalg import expm

import smokedyn
from smokedyn.analyses.strata.compute import strata_tables
from smokedyn.errors import SmokedynError
from smokedyn.io.results import read, to_bytes
from smokedyn.solve.ensemble import Ensemble
from tests import textbook
from tests.support import case, close, reference_solution, snakemake, write_files

AGES = """
strata:
  sex: [male, female]
  age: {from: 0, to: 3, every: 1, newborn: {N: births}}
  since: {from: 0, to: 2, every: 1, last: stays, only: [F]}
compartments: {N: 10 + age, C: {by: sex, values: [4, 2]}, F: 0, D: {role: counter}}
parameters:
  births: {by: sex, values: {male: 5, female: 6}}
  b: 0.3
  k: 0.2
"""
FLOWS = """
flows:
  - {from: N, to: C, per_capita: "ifelse(age >= 1, b, 0)"}
  - {from: C, to: F, per_capita: k}
  - {from: F, to: D, per_capita: 0.1*exp(-since)}
"""


def cells(found):
    """(output, *levels) -> its values over time, as strata.csv has them."""
    table = {}
    for row in csv.DictReader(io.StringIO(to_bytes(strata_tables(found.case)[0]).decode())):
        key = (row["output"], *filter(None, (row[axis] for axis in found.model.strata)))
        table.setdefault(key, []).append(float(row["value"]))
    return table


def test_groups_that_mix_and_age_by_a_flow():
    found = case(textbook.GROUPS, "time: {end: 50, points: 11}")
    expected = reference_solution(textbook.groups, [100] * 3 + [5] * 3, found.path("time"))
    assert found.path("S") == close(expected[3:].sum(axis=0))
    assert cells(found)["S", "adult"] == close(expected[4])


def test_two_clocks_against_a_matrix_exponential():
    found = case(AGES + FLOWS, "time: {end: 6, points: 7}")
    state, deaths = np.zeros((2, 4, 6)), 0.0  # N, C, F by since, and the year's deaths
    state[..., 0], state[:, 0, 1] = 10 + np.arange(4), [4, 2]
    for _ in range(6):
        for age in range(4):
            rates = np.zeros((6, 6))
            rates[1, 0], rates[2, 1], rates[5, 2:5] = (
                0.3 * (age >= 1),
                0.2,
                0.1 * np.exp([0, -1, -2]),
            )
            state[:, age] = state[:, age] @ expm(rates - np.diag(rates.sum(axis=0))).T
        deaths += state[..., 5].sum()
        n, c, f0, f1, f2, _ = np.moveaxis(np.pad(state, [(0, 0), (1, 0), (0, 0)])[:, :4], 2, 0)
        n[:, 0] = [5, 6]
        state = np.stack([n, c, 0 * n, f0, f1 + f2, 0 * n], axis=-1)
    table = cells(found)
    assert found.path("D")[-1] == close(deaths) and found.path("F")[-1] == close(
        state[..., 2:5].sum()
    )
    assert table["F", "female", "3", "2"][-1] == close(state[1, 3, 4])
    assert table["N", "male", "0"] == [10] + [5] * 6


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("sum(N)", 92),
        ("sum(N, age >= 2, sex = male)", 25),
        ("sum(N, age > b, age <= 2)", 46),
        ("N[female, 3] + C[age=0, male]", 17),
        ("sum(births)", 11),
        ("sum(by_sex*births)", 46 * 11),
        ("sum(N, t - age >= -1)/floor(2.5)", 21),
    ],
)
def test_sums_and_picks_as_outputs_and_in_rates(formula, value):
    model = AGES + f'definitions: {{by_sex: "sum(N, by = sex)", x: "{formula}"}}\n'
    found = case(model + "equations: {N: 0, C: 0, F: 0, D: x}", "time: {end: 0.5, points: 2}")
    assert found.path("x")[0] == value and found.path("D")[-1] == close(value / 2)
    assert "by_sex" not in found.runs[0] and cells(found)["by_sex", "male"][0] == 46


@pytest.mark.parametrize(
    ("flow", "after"),
    [
        ('{from: "A[x]", to: B, rate: 1}', {"A": [9, 10], "B": [11, 10]}),
        ('{from: A, to: "B[y]", rate: k}', {"A": [9, 8], "B": [10, 13]}),
        ('{from: "A[y]", to: "A[x]", rate: k}', {"A": [12, 8]}),
        ("{from: A, to: B, along: g, rate: k}", {"A": [9, 10], "B": [10, 11]}),
        ("{from: Z, to: A, rate: 1}", {"A": [11, 10], "Z": [9]}),
        ("{from: Z, to: A, rate: k}", {"A": [11, 12], "Z": [7]}),
        ("{from: A, to: Z, rate: 1}", {"A": [9, 9], "Z": [12]}),
        ("{to: A, rate: 1}", {"A": [11, 11]}),
        ('{to: A, rate: "min(Z, 2*Z)/10"}', {"A": [11, 10]}),
    ],
)
def test_where_a_flow_leaves_and_arrives(flow, after):
    found = case(
        "strata: {g: {levels: [x, y], only: [A, B]}}\ncompartments: {A: 10, B: 10, Z: 10}\n"
        f"parameters: {{k: {{by: g, values: [1, 2]}}}}\n"
        f"flows: [{flow}, {{from: [A, B, Z], rate: 0}}]",
        "time: {end: 1, points: 2}",
    )
    table = cells(found) | {("Z",): found.path("Z")}
    for key, values in after.items():
        assert [row[-1] for name, row in table.items() if name[0] == key] == close(values)


DECAY = """
strata: {sex: [m, f], age: {from: 0, to: 2}}
compartments: {x: 1}
parameters: {k: {by: sex, values: [1, 2]}, c: 1}
flows: [{from: x, per_capita: c*k}]
"""


@pytest.mark.parametrize(
    ("scenario", "rates"),
    [
        ('parameters: {"k[f]": 5, k: 3}', [3, 3, 3, 5, 5, 5]),
        ('parameters: {"c[m, 1]": 4, "c[m]": 2}', [2, 4, 2, 2, 2, 2]),
        ("parameters: {k: {by: age, values: [0, 1, 2]}}", [0, 1, 2, 0, 1, 2]),
        ('changes: [{at: 0.5, parameters: {"k[f]": 2*k}}]', [1, 1, 1, 3, 3, 3]),
        ('changes: [{at: 0.5, parameters: {c: "ifelse(age < 1, 0, c)"}}]', [0.5, 1, 1, 1, 2, 2]),
        ('changes: [{at: 0, parameters: {"k[f]": 9}}, {at: 0, parameters: {k: 1}}]', [1] * 6),
        ('changes: [{at: 1, set: {"x[m]": x*exp(-age)}}]', [1, 2, 3, 2, 2, 2]),
    ],
)
def test_levels_in_overrides_changes_and_jumps(scenario, rates):
    table = cells(case(DECAY, f"time: {{end: 1, points: 2}}, {scenario}"))
    assert [values[-1] for values in table.values()] == close(np.exp(-np.array(rates)))


def test_members_differ_in_levels_and_do_not_depend_on_their_chunk():
    found, sets = case(DECAY), np.random.default_rng(0).uniform(0.5, 2, (2, 30))
    ensemble = Ensemble(found.model, found.values, found.schedule, ["k[f]", "x[m,0]"])
    ends, alone = (
        ensemble.run(s, np.array([1.0]), ["x", "x[f]"]).values for s in (sets, sets[:, 7:8])
    )
    women = 3 * np.exp(-sets[0])
    assert ends[:, 0] == close([women + (2 + sets[1]) / np.e, women])
    assert np.array_equal(ends[..., 7:8], alone)


@pytest.mark.parametrize(
    ("old", "new", "scenario", "message"),
    [
        (
            "per_capita: k}",
            "rate: k*sum(C + F)}",
            "",
            "C is not by since, so its people would count",
        ),
        ("per_capita: k}", 'rate: "sum(C[male] + F[male])"}', "", "would count once for each"),
        ("per_capita: k}", "rate: sum(C/sum(N) + F/sum(N))}", "", "is not by since"),
        ("per_capita: k}", 'rate: "sum(N + sum(F, by = age))"}', "", "Add `by = sex`"),
        ("{N: births}", '{N: "0.1*N[female]"}', "", "the tick has just emptied"),
        ("", "", "changes: [{at: 1, set: {F: F + C/4}}]", "C/4 is not by since"),
        ("", "", 'changes: [{at: 1, set: {F: "F + ifelse(age < 2, C, 0)"}}]', "not by since"),
        ("", "", "changes: [{at: 1, set: {C: F}}]", "F is by since, and C is not"),
        ("to: F, per_capita: k}", "per_capita: k*since}", "", "neither end of the flow"),
        ("per_capita: k}", 'per_capita: "births[mal]"}', "", "no level 'mal'. Did you mean 'male'"),
        ("per_capita: k}", 'rate: "F[1]"}', "", "'1' is a level of age and since"),
        ("per_capita: k}", 'rate: "mix(k, C)"}', "", "needs a contact matrix"),
        ("per_capita: k}", 'rate: "sum(births, age > 1)"}', "", "births is not by age"),
        ("per_capita: k}", "per_capita: k, along: since}", "", "both its ends must be by since"),
        ("{male: 5, female: 6}", "{male: 5}", "", "births has no value for female"),
        ("to: 3, every: 1", "to: 3, every: 5", "", "Add `step`"),
        ("to: 3, every: 1", "to: 3, every: 2, step: 1", "", "all clocks tick together"),
        ("to: 3, every: 1", "to: 99999, every: 1", "", "past the limit"),
        ("[male, female]", "[male, Male]", "", "listed twice"),
        ("[male, female]", '[male, "<b>/x"]', "", "cannot name a level"),
        ("", "", "time: {end: 1e6}", "ticks or jumps pass the limit"),
        ("", "", 'sweeps: {"k[male]": [1]}', "k has no strata"),
        ("", "", 'parameters: {"k[male]": 0}, uncertainty: {spread: 0.1}', "undo k.male. = 0"),
        (
            "",
            "",
            "control: {controls: {u: [0, 1]}, parameters: {k: u}, cost: u^2}",
            "without ageing",
        ),
    ],
)
def test_a_fault_gets_its_line_and_cause(old, new, scenario, message):
    with pytest.raises(SmokedynError, match=rf"yaml:\d+: .*{message}"):
        case((AGES + FLOWS).replace(old, new), scenario)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("per_capita: k}", "per_capita: hazard(age/2)}", "age/2 is 1 for age = 2, and hazard"),
        ("N: 10 + age", "N: 2 - age", r"make N\[male,3\] negative"),
        ("{N: births}", "{N: births - 6}", r"t = 1, `newborn` makes N\[male,0\] negative"),
        ("per_capita: k}", "rate: k/C}", "no value there for sex = male, age = 1.*denominator C"),
    ],
)
def test_a_fault_in_a_run_names_its_cell(old, new, message):
    with pytest.raises(SmokedynError, match=message):
        case((AGES + FLOWS).replace(old, new), "time: {end: 2}").path("N")


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("{N: births}", "{N: 0.1*sum(N + C)}", "each level of sex gets all of it"),
        ("{N: births}", '{N: "0.1*sum(N + C, by = sex)"}', ""),
        ("{N: births}", "{N: births*sum(N)}", ""),
        ("flows:", "flows:\n  - {to: 'N[0]', rate: k*sum(N)}", "each level of sex gets all of it"),
        ("flows:", "flows:\n  - {to: 'N[0, male]', rate: k*sum(N)}", ""),
        ("C: 1", "C: {by: age, values: [1, 2, 3, 4]}", "C is not given by sex"),
    ],
)
def test_people_put_in_unlikely_cells_get_a_warning(old, new, warning):
    model = (AGES + FLOWS).replace("{by: sex, values: [4, 2]}", "1").replace(old, new)
    model = model.replace("N: 10 + age", "N: 10")
    told = [text for text in case(model).study.warnings if "level of" in text]
    assert [warning in text for text in told] == [True] * bool(warning)


def test_the_new_functions_reserve_no_names():
    model = "compartments: {x: 1}\nparameters: {sum: 1, age: 2, floor: 0.5, hazard: 0.5, mix: 1}\n"
    found = case(model + "equations: {x: -x*mix*sum*age*floor*hazard(hazard)}", "time: {end: 1}")
    assert found.path("x")[-1] == close(0.5)


def test_the_python_interface(tmp_path):
    model = smokedyn.load_model(write_files(tmp_path, {"m.yaml": textbook.GROUPS}) / "m.yaml")
    assert model.parameters["beta[young]"] == 0.3 and model.r0() == close(1.37122371, 1e-8)
    changed = model.with_values(beta=0, **{"S[old]": 7})
    assert (changed.initial["S"], changed.initial["S[old]"]) == (17, 7)
    table = changed.simulate(end=1, points=2, strata=True)
    young = table[(table["group"] == "young") & (table["output"] == "S")]
    assert young["value"].tolist() == close([5, 5 * np.exp(-0.182)])
    assert model.equilibria()["S[young]"].tolist() == close([0, 27.539041], 1e-7)


@pytest.mark.slow
def test_a_whole_study_builds_and_follows_its_tables(tmp_path):
    years = np.arange(1, 9)
    scenarios = """
        base:
          model: m
          time: {end: 8, points: 9}
          sweeps: {"k[f]": [0.1, 0.2]}
          uncertainty: {ranges: {"k[m]": [0.1, 0.2]}, outputs: [x, "x[m]"], samples: 16}
          bifurcation: {"k[m]": [0, 1]}
          fit:
            data: config/data/seen.csv
            observe: {"share[f]": share}
            free: {"k[f]": [0.01, 1]}
        ban: {extends: base, compare_to: base, changes: [{at: 4, set: {x: x/2}}], targets: {x: 1}}
        other: {model: m, parameters: {c: 1}, time: {end: 2, points: 3}}
        """
    model = """
        strata: {sex: [m, f], age: {from: 0, to: 1, every: 1, last: stays}}
        compartments: {x: 1}
        parameters: {k: {by: sex, values: [0.1, 0.1]}, c: {table: config/data/c.csv, column: c}}
        definitions: {share: "sum(x, by = sex)/2"}
        flows: [{from: x, per_capita: c*k}]
        """
    seen = "".join(f"\n{year},{np.exp(-0.3 * year)}" for year in years)
    files = {"models/m.yaml": model, "scenarios/s.yaml": scenarios, "data/c.csv": "year,c\n0,1"}
    files |= {
        "data/seen.csv": "year,share" + seen,
        "config.yaml": "figures: {formats: [png], dpi: 40}",
    }
    write_files(tmp_path / "config", files)
    snakemake(tmp_path)
    base = tmp_path / "results/scenarios/base"
    assert read(base / "fit.json")["estimates"]["k[f]"]["value"] == close(0.3, 1e-6)
    assert {"by_sex", "by_age", "heat_map", "cohorts"} < {p.stem for p in base.glob("figures/*")}
    assert "without ageing" in read(base / "threshold.json")["reason"]
    assert "Undecided" in read(base / "bifurcation/k[m].json")["notes"][0]
    assert "not exported" in (tmp_path / "results/models/m/model.xml").read_text()
    (impact,) = read(base.parent / "ban/impact.csv").records()
    assert impact["difference_end"] == close(-np.exp(-0.8) - np.exp(-2.4), 1e-6)
    assert impact["time_below_target"] == pytest.approx(4, abs=1e-6)
    assert "config/data/c.csv" in read(tmp_path / "results/manifest.json")["data"]
    (tmp_path / "config/data/c.csv").write_text("year,c\n0,2")
    planned = snakemake(tmp_path, "--dry-run")
    assert "scenarios/base/strata.csv" in planned and "logs/strata/other" not in planned
