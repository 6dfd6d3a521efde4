"""A stratified model written out, against the same model on arrays."""

import json
import re

import pytest

from smokedyn.analyses.bifurcation.spec import SCOPE as BIFURCATION
from smokedyn.analyses.claims.compute import claims_table
from smokedyn.analyses.control.compute import control_report
from smokedyn.analyses.trajectories.compute import trajectories
from smokedyn.cli import main
from smokedyn.expressions.parser import parse, parse_stored, stored_text
from smokedyn.expressions.tree import name
from smokedyn.model.traits import Scope, Trait
from tests.support import Analysed, case, raises, snakemake, study_of, write_files

WRITTEN_OUT = Scope("this test", Trait.STRATA)
TWO_GROUPS = """
strata: {group: [18-24, "25 or more+"]}
compartments: {P: 0.4, S: 0.05}
infected: [S]
parameters:
  beta: 0.133
  risk: {by: group, values: [1, 3]}
  births: {by: group, values: [0.012, 0.008]}
  mu: 0.02
  gamma: 0.1
flows:
  - {to: P, rate: births}
  - {from: P, to: S, per_capita: beta*risk*sum(S)}
  - {from: S, per_capita: gamma}
  - {from: [P, S], per_capita: mu}
"""
EVERY_FORM = """
strata:
  sex: [male, female]
  age: {from: 10, to: 30, step: 10}
  since: {levels: [0, 1], only: [Q]}
compartments:
  P: {table: d.csv, column: people}
  S: 0.1*P + age/100
  Q: {by: [sex, age], values: [[1, 2, 3], [4, 5, 6]]}
  M: {initial: 0.5, role: auxiliary}
  quits: {initial: 0, role: counter}
infected: [S]
parameters:
  contacts: {by: [age, age], values: [[3, 1, 0.5], [0.2, 2, 1], [0.1, 0.7, 1]]}
  quit: {table: d.csv, column: quit}
  beta: 0.001
  births: {by: sex, values: [2, 3]}
definitions:
  force: beta*mix(contacts, sum(S, by = age))
  adults: sum(S, age >= 20, sex = female)/sum(P[male])
flows:
  - {to: "P[10]", rate: births}
  - {from: P, to: S, per_capita: "force*ifelse(age < 20, 2, 1)/(1 + M)"}
  - {from: S, to: Q, per_capita: quit}
  - {from: "Q[since=1]", to: S, per_capita: 0.05}
  - {from: "S[male]", to: "P[female]", per_capita: 0.01}
  - {from: [P, S, Q], along: age, per_capita: 0.1}
  - {from: Q, along: since, per_capita: 0.5}
  - {to: quits, rate: sum(quit*S)}
equations: {M: adults - M}
"""
SCENARIO = """
s:
  model: m
  time: {end: 6, points: 7}
  parameters: {"beta[female]": 0.002}
  starts: {usual: {}, other: {"S[male]": 0.5*P}}
  changes:
    - {at: 1, until: 4, parameters: {quit: 2*quit, "quit[30]": 0}}
    - {at: 2, every: 2, set: {"S[20]": 0.5*S}}
"""


@pytest.mark.parametrize("delayed", ["S", "lag(S, 0.7)"])
def test_every_form_of_flow_value_and_change_runs_the_same(build, delayed):
    cells = [(sex, age) for sex in ("male", "female") for age in (10, 20, 30)]
    rows = (
        f"{t},{s},{a},{50 + i},{0.1 + i / 50 + t}" for t in (0, 3) for i, (s, a) in enumerate(cells)
    )
    model = EVERY_FORM.replace("sum(S, by", f"sum({delayed}, by")
    found = build(model, SCENARIO, "\n".join(["time,sex,age,people,quit", *rows]))
    plain = found.case.within(WRITTEN_OUT)
    assert not plain.model.strata and len(plain.model.roles) == 26
    for ours, theirs in zip(trajectories(plain).records(), found.runs, strict=True):
        assert ours["start"] == theirs.pop("start")
        assert {key: ours[key] for key in theirs} == pytest.approx(theirs, rel=1e-8)


@pytest.mark.parametrize(("levels", "is_written_out"), [(15, True), (16, False)])
def test_up_to_30_cells_are_written_out(levels, is_written_out):
    model = "compartments: {S: 1, Q: 0}\nflows: [{from: S, to: Q, per_capita: 0.1}]"
    found = case(f"strata: {{g: {{from: 1, to: {levels}}}}}\n{model}")
    assert bool(found.system.written_out) == is_written_out


def test_a_stored_formula_tells_a_cell_from_a_pick():
    for expr in (name("S[25 or more+]") * name("k"), parse("S[young]*k", None, True)):
        assert parse_stored(stored_text(expr)) == expr


def test_a_whole_parameter_or_one_level_may_move():
    found = case(TWO_GROUPS)
    # R0 = beta*(0.6*risk[young] + 0.4*risk[old])/0.12
    for word, critical in {"risk": 0.12 / 0.133, "risk[25 or more+]": 0.3 / 0.133 - 1.5}.items():
        (point,) = found.bifurcation(word, 0.1, 2)[0]["points"]
        assert (point["value"], point["direction"]) == (pytest.approx(critical), "forward")
    elasticities = found.elasticities()
    assert [elasticities[key] for key in ("risk", "risk[18-24]")] == pytest.approx([1, 1 / 3])


def test_many_groups_that_do_not_mix_are_searched():
    model = TWO_GROUPS.replace('[18-24, "25 or more+"]', "{from: 1, to: 10}").replace("sum(S)", "S")
    found = case(re.sub(r"values: \[(.*),.*\]", r"value: \1", model), "parameters: {beta: 0.4}")
    assert not found.rest["complete"] and found.rest["outcome"] == "endemic"
    assert found.states("S")[-1] == pytest.approx([10 * (0.012 / 0.12 - 0.02 / 0.4)])


def test_a_table_over_time_rules_out_a_diagram_as_it_does_without_strata(build):
    model = TWO_GROUPS.replace("mu: 0.02", "mu: {table: d.csv, column: mu}")
    found = build(model, "s: {model: m}", "time,mu\n0,0.02\n5,0.03")
    with raises("unsupported"):
        found.case.within(BIFURCATION, ["mu"])


def test_two_sets_of_one_change_may_overlap():
    found = case(TWO_GROUPS, "changes: [{at: 0, set: {'S[18-24]': 0.2, S: 0.01}}]")
    assert trajectories(found.case.within(WRITTEN_OUT)).records()[0]["S"] == pytest.approx(0.21)


def test_claims_may_name_levels_and_totals():
    claims = {
        "r0: 'beta*(births[18-24]*risk[18-24] + births[25 or more+]*risk[25 or more+])"
        "/mu/(gamma + mu)'": "confirmed",
        "r0: 0.9975, parameters: {risk: 0.9}": "confirmed",
        "elasticities: {'risk[18-24]': 0.5}": "refuted",
        "raises: {beta: S}": "confirmed",
        "equilibrium: {P: 1, S: 0}": "confirmed",
        "raises: {risk: 'S[18-24]'}": "undecided",
        "r0: beta*risk/(gamma + mu)": "undecided",
    }
    text = "".join(f"  c{i}: {{scenario: s, {claim}}}\n" for i, claim in enumerate(claims))
    files = {"models/m.yaml": TWO_GROUPS, "scenarios/s.yaml": "s: {model: m}"}
    study = study_of(files | {"claims/c.yaml": f"claims:\n{text}"})
    rows = claims_table(study.claims["c"].claims, {"s": Analysed(study, "s").derived}).records()
    assert [row["verdict"] for row in rows] == [*claims.values()]


def test_a_control_may_act_on_one_level():
    model = "strata: {g: [a, b]}\ncompartments: {x: 1}\nparameters: {k: {value: 0, by: g}}\n"
    model += "equations: {x: -k}"
    control = "time: {end: 1}, control: {controls: {u: [0, 5]}, parameters: {'k[b]': u}, cost: %s}"
    # The best u is (1 - t)/2, which saves 1/12.
    for cost, without in {"sum(x) + u^2": 2, "x + u^2": 2, "'x[b] + u^2'": 1}.items():
        found = case(model, control % cost)
        report = control_report(found.case, found.scenario.options["control"])[0]
        assert report.cost == pytest.approx(without - 1 / 12)
    with raises("needs-level"):
        case(model, control % "k + u^2")


@pytest.mark.slow
def test_a_whole_build_with_its_pages_and_certificates(tmp_path):
    scenarios = """
        s:
          model: m
          time: {end: 20, points: 11}
          bifurcation: {"risk[18-24]": [0, 2], beta: [0.02, 0.2]}
          regime_map: {beta: [0.02, 0.2], risk: [0.5, 2]}
          regime_map_cells: 8
          stochastic: {runs: 20, size: 1000}
          control: {controls: {u: [0, 1]}, parameters: {risk: risk*(1 - u)}, cost: sum(S) + u^2}
          economics: {spend: u^2, harm: "sum(risk*S)"}
        wider: {model: m, parameters: {"gamma[18-24]": 0.15}}
        """
    files = {"config/models/m.yaml": TWO_GROUPS, "config/scenarios/s.yaml": scenarios}
    snakemake(write_files(tmp_path, files | {"config/config.yaml": "figures: {formats: [png]}"}))
    for scenario in ("s", "wider"):
        proofs = json.loads((tmp_path / f"results/scenarios/{scenario}/stability.json").read_text())
        assert proofs["endemic_globally_stable"]["verdict"] == "proved"
    assert main(["verify", str(tmp_path)]) == 0
    assert "<species " in (tmp_path / "results/models/m/model.xml").read_text()
