"""Lags of whole formulas, whose parameters are those of the time that they look back to."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import quad

from smokedyn.analyses.derivation.export import why_no_sbml
from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.analyses.strata.compute import strata_tables
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import array_function
from smokedyn.expressions.latex import Notation
from smokedyn.io.codec import decode
from smokedyn.model.lags import implied_with_lags
from smokedyn.model.model import Model
from smokedyn.pipeline.study import load_study
from smokedyn.solve.ensemble import Ensemble
from tests.analyses.test_fit import report_of
from tests.solve.test_delays import EXPOSED, by_steps
from tests.support import ROOT, Analysed, as_stored, case, close, study_of, write_files

PIPE = """
compartments: {x: 0}
parameters: {k: 1, tau: 2, late: 1}
definitions: {inflow: k, then: 'lag(inflow, tau)'}
equations: {x: then}
"""
RISE = "time: {end: 10, points: 11}, changes: [{at: 3, parameters: {k: 5}}]"
TIMES = np.arange(11.0)


def test_the_example_of_the_manual():
    blocks = re.findall(r"# config/(\S+)\n(.*?)```", (ROOT / "docs/memory.md").read_text(), re.S)
    found = Analysed(study_of(dict(blocks)), "outbreak")

    def rates(t, x, late):
        new = (0.5 if t < 20 else 0.1) * x[0] * x[2] / 1000
        ripe = (0 if t < 4 else 0.5 if t < 24 else 0.1) * late[0] * late[2] / 1000
        return np.array([-new, new - ripe, ripe - 0.2 * x[2]])

    true = by_steps(rates, [990, 0, 10], [4], 40)
    paths = np.transpose([found.path(key) for key in "SEI"])
    assert paths == close([true(time) for time in found.path("time")], 1e-8)


def test_a_change_comes_back_after_the_delay():
    found = case(PIPE, RISE)
    assert found.path("then") == close(np.where(TIMES < 5, 1, 5))
    assert found.path("x") == close(TIMES + 4 * np.maximum(TIMES - 5, 0))


def test_a_change_comes_back_on_an_output_time_despite_rounding():
    scenario = "parameters: {tau: 0.2}, time: {end: 0.6, points: 7}, changes: "
    found = case(PIPE, scenario + "[{at: 0.1, until: 0.4, parameters: {k: 5}}]")
    assert found.path("then").tolist() == [1, 1, 1, 5, 5, 5, 1]
    assert found.path("x")[-1] == close(1.8)


@pytest.mark.parametrize(
    ("change", "then"),
    [
        ("at: 0", [1, 1, 5, 5]),
        ("at: -1", [1, 5, 5, 5]),
        ("at: -9, until: 1", [5, 5, 5, 1]),
        ("at: -9, until: 0", [5, 5, 1, 1]),
        ("at: -2, until: -1", [5, 1, 1, 1]),
    ],
)
def test_parameters_before_the_start(change, then):
    found = case(
        PIPE, f"time: {{end: 3, points: 4}}, changes: [{{{change}, parameters: {{k: 5}}}}]"
    )
    assert found.path("then").tolist() == then
    assert found.path("x")[1:] == close(np.cumsum(then[:-1]))
    assert "does nothing" not in str(found.study.warnings)


@pytest.mark.parametrize("gap", ["", "1990,\n"])
def test_a_table_is_read_at_the_earlier_time(tmp_path, gap):
    files = {
        "config/models/m.yaml": PIPE.replace("k: 1", "k: {table: k.csv, column: k}"),
        "config/scenarios/s.yaml": "s: {model: m, parameters: {tau: 3}, time: {start: 2000, end: "
        "2006, points: 7}, changes: [{at: 2000, set: {x: 100*then}}]}",
        "k.csv": f"year,k\n{gap}1998,2\n1999,3\n2000,4\n2002,7\n",
    }
    found = Analysed(load_study(write_files(tmp_path, files)), "s")
    assert found.path("then").tolist() == [2, 2, 3, 4, 4, 7, 7]
    assert found.path("x") == close(200 + np.cumsum([0, 2, 2, 3, 4, 4, 7]))


def test_time_is_delayed_too_and_a_narrow_pulse_is_not_missed():
    model = PIPE.replace("inflow: k", "inflow: 'cos(t) + ifelse(abs(t - k) < 1e-6, 1e6, 0)'")
    found = case(model, RISE.replace("k: 5", "k: 5.5").replace("[", "[{at: 0, set: {x: 3}}, "))
    pulses = np.clip(2 * np.sign(TIMES - 3) + 1, 0, 2) + 2 * (TIMES > 7.5)
    assert found.path("x") == close(3 + np.sin(TIMES - 2) + math.sin(2) + pulses, 1e-8)


def test_a_set_reads_a_delayed_parameter():
    sets = "[{at: 4, set: {x: 10*then}}, {at: 5, set: {x: x*then}}, "
    assert case(PIPE, RISE.replace("[", sets)).path("x")[4:6] == close([10, 55])


def test_nested_lags_add_their_delays():
    model = "compartments: {x: 1}\nparameters: {a: 1, b: 0.7}\nequations:\n  x: -0.2*"
    nested, added = (case(model + lag) for lag in ("lag(lag(x, a), b)", "lag(x, 1.7)"))
    assert nested.path("x") == close(added.path("x"), 1e-7)
    assert nested.rest["equilibria"][0]["eigenvalues"] == close(
        added.rest["equilibria"][0]["eigenvalues"]
    )


@pytest.mark.parametrize("seed", range(6))
def test_nested_lags_under_changes_of_everything(seed):
    """y is known at all times, so the lags can be read off their definition."""
    draw = np.random.default_rng(seed)
    changes = [
        (at, str(draw.choice(["a", "b", "k"])), round(draw.uniform(0, 3), 2))
        for at in np.sort(draw.uniform(0, 9, 6)).round(2)
    ]
    model = """
    compartments: {y: 1, x: 0}
    parameters: {a: 1.13, b: 0.71, k: 2}
    definitions: {inner: 'k*lag(k*y + t^2, a)', outer: 'lag(inner, b)'}
    equations: {y: 1, x: outer}
    """
    listed = ", ".join(f"{{at: {at}, parameters: {{{key}: {x}}}}}" for at, key, x in changes)
    found = case(model, f"time: {{end: 10.007, points: 30}}, changes: [{listed}]")

    def p(key, t):
        usual = {"a": 1.13, "b": 0.71, "k": 2}[key]
        return next((x for at, k, x in changes[::-1] if k == key and at <= t), usual)

    def outer(t):
        first = t - p("b", t)
        second = first - p("a", first)
        return p("k", first) * (p("k", second) * (1 + max(second, 0)) + second**2)

    assert found.path("outer") == close([*map(outer, found.path("time"))])
    edges = np.append(np.arange(1001) / 100, 10.007)
    area = sum(quad(outer, a, b)[0] for a, b in zip(edges, edges[1:], strict=False))
    assert found.path("x")[-1] == close(area, 1e-8)


@pytest.mark.parametrize("engine", ["auto", "runge-kutta"])
def test_each_member_has_its_own_delay_and_its_own_past(engine):
    found = case(PIPE, RISE.replace("k: 5", "k: 5*k"))
    k, tau = members = np.random.default_rng(0).uniform(0, 8, (2, 40))
    tau[:3] = 0, 7, 2
    ensemble = Ensemble(found.model, found.values, found.schedule, ["k", "tau"], engine)
    x, then = ensemble.run(members, TIMES, ["x", "then"]).values
    since = TIMES[:, None] - 3 - tau
    assert then == close(np.where(since < 0, k, 5 * k))
    assert x == close(k * (TIMES[:, None] + 4 * np.maximum(since, 0)))


@pytest.mark.slow
def test_the_delay_of_a_change_is_fitted(tmp_path):
    data = 1.5 * TIMES + 3.5 * np.maximum(TIMES - 5.4, 0) + 1e-5 * (-1) ** TIMES
    fit = "fit: {data: d.csv, observe: {x: x}, free: {k: [0.1, 3], tau: [0, 6]}}"
    files = {
        "config/models/m.yaml": PIPE,
        "config/scenarios/s.yaml": f"s: {{model: m, {RISE}, {fit}}}",
        "d.csv": "year,x\n" + "".join(f"{t},{x}\n" for t, x in zip(TIMES, data, strict=True)),
    }
    found = report_of(Analysed(load_study(write_files(tmp_path, files)), "s"), tmp_path)[
        "estimates"
    ]
    assert [found[key]["value"] for key in ("k", "tau")] == close([1.5, 2.4], 1e-4)


def test_the_impact_of_a_change_at_the_start_is_delayed():
    arms = (case(PIPE, text) for text in (RISE.replace("at: 3", "at: 0"), "time: {end: 10}"))
    totals, _ = impact_tables(*(c.case for c in arms), {})
    assert [row["difference_integral"] for row in totals.records()] == close([128, 40, 32])


@pytest.mark.parametrize("scenario", ["", "changes: [{at: 5, parameters: {beta: 0.1}}]"])
def test_at_equilibrium_a_delayed_parameter_is_the_present_one(scenario):
    model = EXPOSED + (
        "definitions: {new: beta*P*S, ripe: 'exp(-mu*tau)*%s'}\nflows: [{to: P, rate: mu}, {from: "
        "P, to: E, rate: new}, {from: E, to: S, rate: ripe}, {from: [P, E, S], per_capita: mu}, "
        "{from: S, per_capita: gamma}]"
    )
    whole, plain = (case(model % lag, scenario) for lag in ("lag(new, tau)", "beta*lag(P*S, tau)"))
    assert whole.threshold["r0"] == close(2 * math.exp(-0.2)) and whole.threshold["is_threshold"]
    assert whole.stabilities == ["unstable", "stable"]
    for ours, theirs in zip(whole.rest["equilibria"], plain.rest["equilibria"], strict=True):
        assert ours["eigenvalues"] == close(theirs["eigenvalues"])


def test_a_lag_of_parameters_alone_leaves_stability_to_the_eigenvalues():
    found = case(PIPE.replace("x: then", "x: then - 3*x"), RISE)
    assert found.rest["equilibria"][0]["eigenvalues"] == [[-3, 0]]
    assert "delay" in why_no_sbml(found.case, found.loaded.labels)


def test_a_delayed_parameter_is_printed_with_its_time():
    model = case(PIPE.replace("inflow: k", "inflow: k*x*sin(t)")).model
    assert Notation({}).formula(model.definitions["then"]).count(r"t - \tau") == 3
    printed = Notation({}, model.parameters).formula(model.definitions["then"])
    assert printed == r"{k}_{t - \tau}\,x(t - \tau)\,\sin(t - \tau)"


@pytest.mark.parametrize("uptake", ["lag(b, 2)*S*I", "lag(b*S*I, 0)"])
def test_a_lag_that_is_not_felt_at_rest_keeps_the_proofs(uptake):
    found = case(
        "compartments: {S: 0.9, I: 0.1}\ninfected: [I]\nparameters: {b: 0.5, g: 0.2}\n"
        f"equations: {{S: 'g*I - {uptake}', I: '{uptake} - g*I'}}"
    )
    assert found.verdicts == ["proved", "proved", "disproved", "proved"]


def test_terms_that_cancel_are_named_as_the_cause_at_no_delay_too():
    found = case(
        "compartments: {S: 0.9, I: 0.1}\ninfected: [I]\nparameters: {tau: 0}\n"
        "equations: {S: 'lag(I, tau) - S*I', I: S*I - I}"
    )
    assert "delayed terms cancel" in found.threshold["reason"]


STAY = """
compartments: {S: 0.9, E: 0, I: 0.1}
infected: [E, I]
parameters: {b: 0.9, m: 0.05, g: 0.2, tau: 3}
definitions: {ripe: 'exp(-m*tau)*lag(b*S*I, tau)'}
equations: {S: m - b*S*I - m*S, E: b*S*I - ripe - m*E, I: ripe - (g + m)*I}
"""


def test_the_diagram_keeps_the_lags_of_a_definition():
    rates = {(f.source, f.target): str(f.rate) for f in implied_with_lags(case(STAY).model)}
    assert rates["E", "I"] == "exp(-m*tau)*lag(b, tau)*lag(S, tau)*lag(I, tau)"


@pytest.mark.parametrize("ripe", ["exp(-m*tau)*lag(b*S*I, tau)", "exp(-m*tau)*b*S*I"])
@pytest.mark.parametrize("infected", ["[E, I]", "[I, E]"])
def test_the_direction_at_the_threshold_beside_infected_who_infect_nobody(ripe, infected):
    """With w = (w_S, w_E, w_I) summing to 1 over the infected, a = 2 b exp(-m tau) w_S."""
    model = STAY.replace("exp(-m*tau)*lag(b*S*I, tau)", ripe).replace("[E, I]", infected)
    b = 0.25 * math.exp(0.15)
    w_s = -(b / 0.05) / (1 + (b - 0.25) / 0.05)
    centre = array_function([case(model).formulas.centre], ["b", "m", "g", "tau"])
    assert centre(0, np.array([b, 0.05, 0.2, 3])) == close([2 * 0.25 * w_s])


@pytest.mark.parametrize(
    ("inflow", "change", "words"),
    [
        ("1/k", "k: 0", r"t = 5.*denominator lag\(k, tau\) is 0"),
        ("k", "k: 2, tau: late - 2", "the delay tau is -1"),
    ],
)
def test_a_failure_names_the_lag(inflow, change, words):
    model = PIPE.replace("inflow: k", f"inflow: {inflow}")
    model = model.replace("tau: 2", "tau: {value: 2, signed: true}")
    with pytest.raises(SmokedynError, match=words):
        _ = case(model, RISE.replace("k: 5", change)).runs


def test_more_lags_than_compartments():
    delays = np.arange(1, 13) / 4
    rate = " + ".join(f"lag(x, {delay})" for delay in delays)
    found = case(f"compartments: {{x: 0}}\nequations: {{x: '1 - ({rate})/20'}}", "time: {end: 6}")
    true = by_steps(lambda _, x, *late: 1 - sum(late) / 20, [0.0], delays, 6)
    assert found.path("x") == close([true(time)[0] for time in found.path("time")], 1e-8)


def test_two_stays_in_a_row_under_standard_incidence():
    found = case(
        """
        compartments: {P: 0.9, E: 0, S: 0, R: 0}
        infected: [E, S]
        parameters: {beta: 0.8, mu: 0.05, tau: 4, sigma: 3}
        definitions:
          new: beta*P*S/(P + E + S + R)
          ripe: exp(-mu*tau)*lag(new, tau)
          done: exp(-mu*sigma)*lag(ripe, sigma)
        flows: [{to: P, rate: mu}, {from: P, to: E, rate: new}, {from: E, to: S, rate: ripe},
          {from: S, to: R, rate: done}, {from: [P, E, S, R], per_capita: mu}]
        """,
        "time: {end: 3000}, changes: [{at: 0, set: {S: 0.01}}, {at: 30, parameters: {beta: 0.6}}]",
    )
    r0 = 0.8 * math.exp(-0.2) * (1 - math.exp(-0.15)) / 0.05
    assert found.threshold["r0"] == close(r0)
    # Whoever entered at the old rate has left, so the run ends at the new equilibrium.
    assert found.path("P")[-1] == close(0.8 / 0.6 / r0, 1e-7)


GROUPS = """
strata: {sex: [f, m], age: [10, 30]}
compartments: {P: 0.2, S: 0.01}
infected: [S]
parameters: {beta: {by: sex, values: [0.5, 0.9]}, gamma: 0.2, tau: 1.5}
definitions: {exposed: 'beta*P*sum(S, age > 20)', first: 'lag(exposed[f, 10] + sum(gamma*S), tau)'}
flows: [{from: P, to: S, rate: 'lag(exposed*age/20, tau)'},
  {from: S, to: P, rate: 'gamma*lag(S, 1)'}]
"""
BY_LEVEL = (
    "time: {end: 8, points: 9}, changes: [{at: 2, parameters: {'beta[m]': 0.1}}, {at: 3, "
    "parameters: {'gamma[30]': 0.3}, set: {'S[f]': 2*S}}]"
)


def by_groups(tau):
    """The cells of S, and the definition `first`."""

    def known(t, y):  # the state is followed without its jump, which `offset` holds
        return np.reshape(y, (2, 2, 2)) + (t >= 3) * offset

    def rates_at(t):
        return np.array([[0.5], [0.9 if t < 2 else 0.1]]), np.array([0.2, 0.2 if t < 3 else 0.3])

    def exposed(t, y):
        P, S = known(t, y)
        return rates_at(t)[0] * P * S[:, 1].sum()

    def rates(t, _, then, lately):
        moved = exposed(t - tau, then) * [0.5, 1.5] - rates_at(t)[1] * known(t - 1, lately)[1]
        return np.ravel([-moved, moved])

    start, offset = [0.2] * 4 + [0.01] * 4, np.zeros((2, 2, 2))
    offset[1, 0] = by_steps(rates, start, [tau, 1], 3)(3)[4:6]
    path = by_steps(rates, start, [tau, 1], 8)
    first = [
        exposed(t, path(t))[0, 0] + (rates_at(t)[1] * known(t, path(t))[1]).sum()
        for t in TIMES[:9] - tau
    ]
    return np.array([known(t, path(t))[1] for t in TIMES[:9]]), first


def test_sums_and_cells_of_strata_are_delayed():
    found, (cells, first) = case(GROUPS, BY_LEVEL), by_groups(1.5)
    assert decode(Model, as_stored(found.model)) == found.model
    assert found.path("first") == close(first, 1e-8)
    table = strata_tables(found.case)[0]
    assert {row[-2] for row in table.rows} == {"P", "S", "exposed"}
    assert [row[-1] for row in table.rows if row[-2] == "S"] == close(cells.ravel(), 1e-8)
    assert found.threshold["r0"] == close(30 / 20 * (0.5 + 0.9) * 0.21 / 0.2)


def test_members_with_strata_have_their_own_delays():
    found, delays = case(GROUPS, BY_LEVEL), [0.5, 1.5, 2.25]
    ensemble = Ensemble(found.model, found.values, found.schedule, ["tau"])
    first = ensemble.run(np.array([delays]), TIMES[:9], ["first"]).values[0]
    assert first == close(np.transpose([by_groups(tau)[1] for tau in delays]), 1e-8)


@pytest.mark.parametrize(
    ("old", "new", "scenario", "words"),
    [
        ("lag(S, 1)", "lag(S, beta)", "", "the same in every cell"),
        ("lag(S, 1)", "lag(S, age)", "", "the delay holds age"),
        ("", "", "parameters: {'tau[f]': 2}", "the same in every cell"),
        ("", "", "changes: [{at: 1, parameters: {'tau[f]': 2}}]", "the same in every cell"),
        ("[10, 30]", "{from: 10, to: 12, every: 1}", "", "does not combine with a clock"),
        ("[10, 30]", "{from: 10, to: 40}", "", "each cell counting as one"),
        ("first: ", "wrong: 'sum(P + lag(sum(S), 1))', first: ", "", "once for each level"),
    ],
)
def test_refusals_with_strata(old, new, scenario, words):
    with pytest.raises(SmokedynError, match=words):
        case(GROUPS.replace(old, new), scenario)


@pytest.mark.parametrize("tau", [0, 1e-13, 1e-9])
def test_a_stay_of_hardly_any_length_leaves_only_rounding(tau):
    model = (
        "compartments: {P: 0.9, E: 0, S: 0.1}\nparameters: {k: 0.7}\ndefinitions: {new: k*P*S}\n"
        f"flows: [{{from: P, to: E, rate: new}}, {{from: E, to: S, rate: 'lag(new, {tau})'}}]"
    )
    found = case(model, RISE.replace("k: 5", "k: 0.3"))
    grown = np.exp(0.7 * TIMES - 0.4 * np.maximum(TIMES - 3, 0))
    assert found.path("S") == close(grown / (9 + grown), 1e-7)
