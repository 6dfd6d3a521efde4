"""Features in pairs, against closed forms: tables, strata, changes, fits, controls and claims."""

import math

import numpy as np
import pytest

from smokedyn.analyses.control.compute import control_report
from smokedyn.analyses.economics.compute import economics_table
from smokedyn.analyses.sensitivity.compute import sensitivity_table
from smokedyn.api import load_model
from smokedyn.case import Case
from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import number
from smokedyn.io.codec import decode
from smokedyn.model.schedule import Change, Schedule
from smokedyn.pipeline.plan import Plan
from tests.analyses.test_fit import report_of
from tests.support import ROOT, Analysed, as_stored, case, close, verdicts_of

DECAY = "compartments: {S: 1}\nparameters: {k: 0.1}\nflows: [{from: S, per_capita: k}]\n"
TABLED = DECAY.replace("0.1", "{table: d.csv, column: k}")
CONTAGION = """
compartments: {P: 199, S: 1}
infected: [S]
parameters: {beta: 0.001, gamma: 0.1, w: 0}
flows: [{from: P, to: S, per_capita: beta*S}, {from: S, to: P, per_capita: gamma}]
"""


def ranking(found):
    config = Plan(found.study, ROOT).step("economics", ["s"]).config
    arms = {k: Case(r.model, r.values, r.schedule) for k, r in config["rivals"].items()}
    table = economics_table(arms, config["control"], config["valuation"])
    return {row["option"]: row for row in table.records()}


def controlled(found):
    control = found.scenario.options["control"]
    report, *tables = control_report(found.case, control)
    return as_stored(report), *(table.records() for table in tables)


BY_SEX = """
strata: {sex: [male, female]}
compartments: {P: {table: d.csv, column: P}, S: {table: d.csv, column: S}}
infected: [S]
parameters: {beta: 0.001, gamma: 0.1}
flows: [{from: P, to: S, per_capita: beta*sum(S)}, {from: S, to: P, per_capita: gamma}]
"""


def populations(*times):
    pairs = zip(times, (90, 140, 30), strict=True)
    rows = (f"{time},{sex},{size},10\n" for time, size in pairs for sex in ("male", "female"))
    return "time,sex,P,S\n" + "".join(rows)


@pytest.mark.parametrize(
    ("time", "times", "people"),
    [
        ("time: {start: 2000}", (2000, 2010, 2020), 200),
        ("time: {start: 2015}", (2000, 2010, 2020), 300),
        (
            "time_unit: day, time: {start: 2020-02-01}",
            ("2020-01-01", "2020-02-01", "2020-03-01"),
            300,
        ),
    ],
)
def test_r0_and_equilibria_read_the_initial_state_at_the_start(build, time, times, people):
    found = build(BY_SEX, f"s: {{model: m, {time}}}", populations(*times))
    found.values = decode(type(found.values), as_stored(found.values))
    assert found.threshold["r0"] == close(0.001 * people / 0.1)
    assert found.states("S")[-1] == close([people - 100], 1e-7)


def test_a_model_alone_reads_the_first_row(build, tmp_path):
    build(BY_SEX, "s: {model: m, time: {start: 2010}}", populations(2000, 2010, 2020))
    model = load_model(tmp_path / "config/models/m.yaml")
    assert model.r0() == close(0.01 * (model.initial["P"] + model.initial["S"])) == 2


def test_a_model_in_days_does_not_read_dates_as_years(build, tmp_path):
    scenario = "s: {model: m, time: {start: 2020-01-01}}"
    build(f"time_unit: day\n{TABLED}", scenario, "date,k\n2020-01-01,0.1\n2020-02-01,0.2")
    with pytest.raises(SmokedynError, match="time counts in days"):
        load_model(tmp_path / "config/models/m.yaml").simulate(2100, start=2020)


def test_the_analysis_in_proportions_does_not_drop_a_table(build):
    model = """
    compartments: {P: 900, S: 100}
    infected: [S]
    parameters: {b: 0.03, mu: 0.02, g: 0.1, beta: {table: d.csv, column: beta}}
    definitions: {N: P + S}
    equations: {P: b*N - beta*P*S/N - mu*P + g*S, S: beta*P*S/N - (mu + g)*S}
    """
    scenario = "s: {model: m, regime_map: {b: [0.01, 0.1], g: [0.1, 1]}, regime_map_cells: 4}"
    found = build(model, scenario, "year,beta\n0,0.5\n10,0.01")
    assert found.rest["outcome"] == "undecided" and "table" in found.rest["outcome_reason"]
    assert found.threshold.get("r0_in_shares") is None and {*found.verdicts} == {"undecided"}
    assert np.isnan([*found.elasticities("S").values()]).all()
    assert found.regime_map()[0]["shares"] == {"undecided": 1}
    assert not found.bifurcation("g", 0.05, 1)[1]


@pytest.mark.parametrize(("at", "until"), [(5, 12), (13, 17)])
def test_a_fit_past_the_end_keeps_the_times_of_changes(build, tmp_path, at, until):
    times = np.arange(2, 21, 2)
    data = np.exp(-0.1 * (times + np.clip(times, at, until) - at))
    found = build(
        DECAY,
        f"s: {{model: m, time: {{end: 10}}, changes: [{{at: {at}, until: {until}, parameters: "
        "{k: 2*k}}], fit: {data: d.csv, observe: {S: y}, free: {k: [0.01, 1]}}}",
        "year,y\n" + "".join(f"{t},{y:.10f}\n" for t, y in zip(times, data, strict=True)),
    )
    assert report_of(found, tmp_path)["estimates"]["k"]["value"] == close(0.1, 1e-6)
    assert not any("nothing" in warning for warning in found.study.warnings)


def test_a_ranking_lets_a_late_change_act_and_the_warning_says_so(build):
    found = build(
        DECAY,
        "s: {model: m, time: {end: 50}, economics: {spend: k, harm: S}}\n"
        "late: {extends: s, time: {end: 20}, changes: [{at: 30, parameters: {k: 0.3}}], "
        "compare_to: s}",
    )
    assert ranking(found)["late"]["spend"] == close(0.2 * 20)
    (warning,) = found.study.warnings
    assert "acts only in the ranking of s, which runs to 50" in warning


@pytest.mark.parametrize(("unit", "days"), [("day", 1), ("week", 7)])
def test_a_later_start_keeps_the_dates_of_inherited_tables(build, unit, days):
    scenarios = """
    b: {model: m, time: {start: 2020-01-01, end: 2020-12-31, points: 2}}
    c: {extends: b, time: {start: 2020-02-01}}
    s: {extends: c, time: {start: 2020-03-01}}
    own: {extends: s, time: {start: 2020-03-01}, parameters: {k: {table: d.csv, column: k}}}
    """
    table = f"time,k\n0,{0.001 * days}\n{98 // days},{0.002 * days}"
    found = build(f"time_unit: {unit}\n{TABLED}", scenarios, table)
    assert found.path("S")[-1] == close(math.exp(-0.001 * 38 - 0.002 * 267))
    assert Analysed(found.study, "own").path("S")[-1] == close(math.exp(-0.001 * 98 - 0.002 * 207))


def test_a_clock_leaves_a_counter_at_the_level_where_it_counted(build):
    model = """
    strata: {age: {from: 0, to: 2, every: 1, newborn: {S: 10}, only: [S, deaths]}}
    compartments: {S: 10, deaths: {role: counter}}
    parameters: {k: 0.1}
    definitions: {infants: "deaths[0]"}
    flows: [{from: S, to: deaths, per_capita: k}]
    """
    found, q = build(model, "s: {model: m, time: {end: 10, points: 11}}"), math.exp(-0.1)
    entering = 30 + 10 * (1 + 2 * q) + 8 * 10 * (1 + q + q * q)
    assert [found.path(k)[-1] for k in ("deaths", "infants")] == close(
        [entering * (1 - q), 100 * (1 - q)]
    )


def test_starts_fill_the_cells_that_initial_fills(build):
    model = """
    strata: {sex: [m, f], since: {from: 0, to: 4, every: 1, last: stays, only: [former]}}
    compartments: {current: 100, former: 0}
    parameters: {k: 0}
    definitions: {recent: "sum(former, since = 0)"}
    flows: [{from: current, to: former, per_capita: k}]
    """
    for key in ("starts: {a: {former: 0.5*current}}", "initial: {former: 0.5*current}"):
        found = build(model, f"s: {{model: m, time: {{end: 2, points: 3}}, {key}}}")
        assert [found.path("former")[0], found.path("recent")[0]] == close([100, 100])
        assert "fills the first level" in found.study.warnings[0]


@pytest.mark.parametrize(
    ("formula", "idle"),
    [
        ("k*(1 + ifelse(t < 5, 0, 1)*(u - 1))", 1),
        ("ifelse(t < 5, k, k*u)", 1),
        ("k*(1 + min(1, max(0, t - 8))*(u - 1))", 1),
        ("k*(1 + ifelse(S < 2, 0, 1)*(u - 1))", 1),
        ("u", 0.1),
        ("k + u + 1", 0),
    ],
)
def test_without_control_is_the_uncontrolled_run(build, formula, idle):
    found = build(
        DECAY,
        "s: {model: m, time: {end: 10}, changes: [{at: 4, parameters: {k: 2*k}}], control: "
        f"{{controls: {{u: [1, 3]}}, parameters: {{k: '{formula}'}}, cost: S}}}}",
    )
    report, _, without = controlled(found)
    assert [row["S"] for row in without] == close(found.path("S"), 1e-8)
    area = (1 - math.exp(-0.4)) / 0.1 + math.exp(-0.4) * (1 - math.exp(-1.2)) / 0.2
    assert report["cost_without"] == close(area, 1e-8) and report["idle_controls"] == {"u": idle}


@pytest.mark.parametrize("controls", ["v: [1, 2], u: [0, 1]", "u: [0, 1], v: [1, 2]"])
def test_idle_controls_lie_within_their_bounds_if_they_can(build, controls):
    control = f"controls: {{{controls}}}, parameters: {{k: k*v + u}}, cost: S + u^2 + (v - 1)^2"
    report, *_ = controlled(
        build(DECAY, f"s: {{model: m, time: {{end: 10}}, control: {{{control}}}}}")
    )
    assert report["cost_without"] == close(10 * (1 - math.exp(-1)), 1e-8)


def test_the_uncontrolled_run_needs_no_cost(build):
    control = "controls: {u: [0.01, 1]}, parameters: {k: k + u}, cost: S + 0.01/u + u"
    report, _, without = controlled(
        build(DECAY, f"s: {{model: m, time: {{end: 10}}, control: {{{control}}}}}")
    )
    assert without[-1]["S"] == close(math.exp(-1)) and "u = 0" in report["notes"][-1]


def test_an_idle_control_follows_the_table_that_it_replaces(build):
    found = build(
        TABLED,
        "s: {model: m, time: {end: 10}, economics: {spend: u, harm: S}, control: "
        "{controls: {u: [0, 1]}, parameters: {k: u}, cost: S}}",
        "year,k\n0,0.1\n4,0.2",
    )
    area = (1 - math.exp(-0.4)) / 0.1 + math.exp(-0.4) * (1 - math.exp(-1.2)) / 0.2
    row = ranking(found)["u"]
    assert [row["spend"], row["averted"]] == close([10 - 1.6, area - 1 + math.exp(-10)], 1e-4)


def test_a_switch_in_time_leaves_a_control_smooth(build):
    """With x' = -u from t = 1 and the cost x + u^2, u = (2 - t)/2 from then on."""
    model = "compartments: {x: 1}\nparameters: {k: 0}\nequations: {x: -k}"
    scenario = (
        "s: {model: m, time: {end: 2, points: 5}, control: {controls: {u: [0, 5]}, "
        "parameters: {k: 'ifelse(t < 1, k, u)'}, cost: 'x + ifelse(t < 1, 3*u^2, u^2)'}}"
    )
    report, rows, _ = controlled(build(model, scenario))
    assert report["converged"] and report["cost"] == close(2 - 1 / 12, 1e-6)
    assert [row["u"] for row in rows] == pytest.approx([0, 0, 0.5, 0.25, 0], abs=1e-4)
    with pytest.raises(SmokedynError, match="not smooth in a control"):
        controlled(build(model, scenario.replace("t < 1, k", "u < 1, k")))


@pytest.mark.parametrize(
    ("definition", "claim", "verdict"),
    [
        ("S*exp(-0.03*t)", "raises: {beta: cost}", "undecided"),
        ("S*exp(-0.03*t)", "of: cost, elasticities: {beta: positive}", "undecided"),
        ("S*exp(-0.03*t)", "equilibrium: {cost: 100}", "undecided"),
        ("log(-S)", "raises: {beta: cost}", "undecided"),
        ("S*(1 + w^2)", "raises: {w: cost}", "undecided"),
        ("S*floor(1000*beta)/S", "raises: {beta: cost}", "undecided"),
        ("S*sqrt(w)", "raises: {w: cost}", "undecided"),
        ("S*(1 + abs(beta - 0.001))", "lowers: {beta: cost}", "undecided"),
        ("S + P + w", "raises: {beta: cost}", "refuted"),
        ("2*S", "raises: {beta: cost}", "confirmed"),
    ],
)
def test_a_derivative_that_cannot_be_had_refutes_no_claim(definition, claim, verdict):
    (row,) = verdicts_of(claim, model=f"{CONTAGION}definitions: {{cost: '{definition}'}}")
    assert row["verdict"] == verdict


@pytest.mark.parametrize("factor", ["min(w, 1)", "max(w, 1)", "ifelse(w < 1, w, 1)"])
def test_no_claim_is_judged_on_a_kink(factor):
    model = CONTAGION.replace("w: 0", "w: 1").replace("capita: gamma", f"capita: 'gamma*{factor}'")
    claims = ("elasticities: {w: -1.0}", "raises: {w: r0}", "raises: {w: S}", "raises: {beta: r0}")
    verdicts = [row["verdict"] for row in verdicts_of(*claims, model=model)]
    assert verdicts == ["undecided", "undecided", "undecided", "confirmed"]
    found = case(model)
    rows = sensitivity_table(found.derived, found.equilibria).records()
    assert all(("kink" in row["note"]) == (row["parameter"] == "w") for row in rows)


def test_stages_agree_with_the_rule_that_the_later_change_wins():
    draw = np.random.default_rng(0)
    for _ in range(200):
        changes = []
        for index in range(6):
            at, length = int(draw.integers(-2, 11)), int(draw.integers(0, 6))
            values = {str(draw.choice(["a", "b"])): number(index)}
            changes.append(Change(at, at + length if length else None, values))
        for begin, _, active in Schedule(0, 10, changes=tuple(changes)).stages(range(10)):
            running = [c for c in changes if c.at <= begin and (c.until is None or begin < c.until)]
            ordered = sorted(running, key=lambda change: change.at)
            assert active == {k: x for change in ordered for k, x in change.parameters.items()}
