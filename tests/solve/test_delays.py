"""Delays, against the method of steps and Lambert's function."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

from smokedyn import load_model
from smokedyn.analyses.accuracy.compute import accuracy
from smokedyn.analyses.bifurcation import show as bifurcation_show
from smokedyn.analyses.bifurcation.compute import bifurcation_report
from smokedyn.analyses.derivation.export import why_no_sbml
from smokedyn.errors import SmokedynError
from smokedyn.expressions.latex import Notation
from smokedyn.io.config.settings import Solver
from smokedyn.solve.trajectory import simulate
from smokedyn.steady.characteristic import rightmost_roots
from tests.analyses.test_fit import fitted
from tests.support import case, close, findings_of, paper, raises, verdicts_of

LINEAR = """
compartments: {x: {initial: 1, signed: true}}
parameters: {k: 1, tau: 1}
definitions: {then: 'lag(x, tau)'}
equations: {x: -k*then}
"""
LATE = """
compartments: {P: 0.9, S: 0.1}
infected: [S]
parameters: {beta: 0.4, gamma: 0.15, mu: 0.05, eta: 3, tau: 16}
equations:
  P: mu - beta*P*S - mu*P
  S: beta*P*S - (mu + gamma + eta*lag(S, tau))*S
"""
HUTCHINSON = """
compartments: {S: 0.1}
infected: [S]
parameters: {r: 0.5, tau: 2}
equations:
  S: r*S - r*S*lag(S, tau)
"""


def linear(times, tau=1.0, k=1.0):
    """The solution of x' = -k x(t - tau) from the history 1."""
    terms = (
        (-k * np.maximum(times - (n - 1) * tau, 0)) ** n / math.factorial(n) for n in range(60)
    )
    return sum(terms)


def by_steps(rates, start, delays, end, marks=()):
    """SciPy over spans no longer than any delay. Gives the solution as a function."""
    pieces = []

    def at(time):
        return next((p(time) for p in pieces[::-1] if p.t_min < time), np.array(start))

    sums = {0.0, *marks}
    for _ in range(int(end / min(delays)) + 1):
        sums |= {round(s + d, 12) for s in sums for d in delays if s + d < end}
    for span in itertools.pairwise(sorted({*sums, end})):

        def slopes(t, x, span=span):
            return rates(sum(span) / 2, x, *(at(t - d) for d in delays))

        how = {"rtol": 1e-12, "atol": 1e-14, "dense_output": True}
        pieces.append(solve_ivp(slopes, span, at(span[0]), "DOP853", **how).sol)
    return at


@pytest.mark.parametrize("tau", [0, 1e-12, 1e-3, 0.3, 1, 50])
def test_a_linear_equation_and_its_delayed_output(tau):
    found = case(LINEAR, f"parameters: {{tau: {tau}}}, time: {{start: 2020, end: 2026}}")
    t = found.path("time") - 2020
    assert found.path("x") == pytest.approx(linear(t, tau), abs=1e-9)
    assert found.path("then") == pytest.approx(np.where(t < tau, 1, linear(t - tau, tau)), abs=1e-9)


def test_a_jump_comes_back_after_the_delay():
    found = case(LINEAR, "time: {end: 6, points: 61}, changes: [{at: 0.7, set: {x: x + 2}}]")
    t = found.path("time").round(9)

    def true(t):
        return np.where(t < 0, 1, linear(t)) + 2 * (t >= 0.7 - 1e-9) * linear(t - 1.7)

    assert found.path("x") == pytest.approx(true(t), abs=1e-9)
    assert found.path("then") == pytest.approx(true(t - 1), abs=1e-9)


def test_a_set_at_the_start_leaves_the_history():
    found = case(LINEAR, "time: {end: 1, points: 3}, changes: [{at: 0, set: {x: 5}}]")
    assert found.path("x") == close([5, 4.5, 4])


def test_two_delays_and_a_change_agree_with_the_method_of_steps():
    def rates(t, x, late, later):
        new = (0.4 if t < 7.3 else 0.9) * later[0] * later[1]
        return [0.05 - 0.4 * x[0] * x[1] - 0.05 * x[0], new - (0.2 + 3 * late[1]) * x[1]]

    model = LATE.replace("S: beta*P*S", "S: b*lag(P*S, 2*tau + 1.1)").replace(
        "eta: 3", "eta: 3, b: 0.4"
    )
    found = case(
        model, "parameters: {tau: 3}, time: {end: 40}, changes: [{at: 7.3, parameters: {b: 0.9}}]"
    )
    true = by_steps(rates, [0.9, 0.1], (3, 7.1), 40, [7.3])
    assert found.path("S") == close([true(time)[1] for time in found.path("time")], 1e-8)


def test_the_delay_itself_may_change():
    found = case(
        LINEAR, "time: {end: 1.5, points: 4}, changes: [{at: 0.5, parameters: {tau: 0.25}}]"
    )
    # From 0.5 the rate is t - 1.25 until 0.75, where it meets what it wrote itself.
    assert found.path("x")[2] == close(0.5 - 0.15625 - (0.125 - 0.0234375 + 0.25**3 / 6))


def test_a_stiff_model_and_a_long_run():
    model = (
        LATE.replace("S: 0.1}", "S: 0.1, F: 0.1}").replace("lag(S", "lag(F") + "  F: 1e9*(S - F)"
    )
    plain, stiff = (case(text, "time: {end: 3000}") for text in (LATE, model))
    assert stiff.path("S") == close(plain.path("S"), 1e-5)


def test_a_deep_trough_is_followed_and_a_bottomless_one_is_refused():
    found = case(HUTCHINSON, "parameters: {r: 2.5}, time: {end: 80, points: 81}")
    true = by_steps(lambda _, x, late: 2.5 * (1 - np.exp(late)), [math.log(0.1)], [2], 80)
    assert found.path("S").min() < 1e-30
    assert np.log(found.path("S")) == pytest.approx([true(t)[0] for t in range(81)], abs=1e-6)
    with raises("solver-revival"):
        _ = case(HUTCHINSON, "parameters: {r: 6}, time: {end: 500}").runs


def test_chaos_is_not_given_as_a_trajectory():
    model = "compartments: {x: 1.2}\nequations:\n  x: 0.2*lag(x, 30)/(1 + lag(x, 30)^10) - 0.1*x"
    with raises("refinement-diverges"):
        _ = case(model, "time: {end: 10000}").runs


def test_a_negative_compartment_is_pointed_out():
    found = case(LINEAR.replace(", signed: true", ""), "time: {end: 3, points: 7}")
    assert accuracy(found.case).negative == {"x": 1.5}


@pytest.mark.slow
def test_the_delay_is_fitted():
    data = linear(np.arange(12.0), 2.3, 0.4) + 1e-5 * (-1) ** np.arange(12)
    report = fitted(LINEAR, {"tau": (0, 5), "k": (0.1, 1)}, x=data)
    assert [report["estimates"][key]["value"] for key in ("tau", "k")] == close([2.3, 0.4], 1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_the_rightmost_roots_are_those_of_lambert(seed):
    """Two scalar equations, mixed by a change of basis."""
    draw = np.random.default_rng(seed)
    a, b = draw.normal(size=(2, 2)) * 10 ** draw.uniform(-2, 0.5, (2, 2))
    delays, basis = 10 ** draw.uniform(-3, 1.2, 2), draw.normal(size=(2, 2))
    true = np.concatenate(
        [
            x + lambertw(y * tau * np.exp(-x * tau), np.arange(-200, 201)) / tau
            for x, y, tau in zip(a, b, delays, strict=True)
        ]
    )
    present, *slopes = (basis @ np.diag(d) @ np.linalg.inv(basis) for d in (a, *np.diag(b)))
    found = rightmost_roots(present, list(zip(delays, slopes, strict=True)))
    true = true[true.real >= found.real.min() - 1e-9]
    assert len(found) == len(true) >= (true.real > 0).sum()
    assert np.abs(found[:, None] - true).min(axis=0).max() < 1e-8


def test_hutchinson_loses_stability_at_a_quarter_turn():
    report, rows = case(HUTCHINSON).bifurcation("tau", 0, 20)
    points = [[p["value"], p["period"]] for p in report["points"]]
    assert points == close([[math.pi, 4 * math.pi], [5 * math.pi, 4 * math.pi]], 1e-8)
    assert {p["type"] for p in report["points"]} == {"hopf"}
    words = {
        (r["value"] < math.pi, r["stability"])
        for r in rows
        if r["S"] and abs(r["value"] - math.pi) > 1e-6
    }
    assert words == {(True, "stable"), (False, "unstable")}


@pytest.mark.parametrize(
    ("model", "span", "words"),
    [
        (HUTCHINSON, [0, 20], "stable for τ from 0 to 3.14"),
        (HUTCHINSON, [10, 20], "No endemic equilibrium is stable"),
        (HUTCHINSON.replace("r*S -", "r*S*exp(-t) -"), [0, 20], "in τ are undecided"),
    ],
)
@pytest.mark.slow
def test_the_page_says_where_the_delay_leaves_a_stable_state(model, span, words):
    found = case(model, f"bifurcation: {{tau: {span}}}")
    report, table = bifurcation_report(found.derived, found.formulas, "tau", span)
    files = {"bifurcation/tau.json": report, "bifurcation/tau.csv": table}
    told = " ".join(findings_of(found, bifurcation_show, files))
    assert words in told and "no bifurcation" not in told


def test_other_parameters_bifurcate_under_the_delay_too():
    points = case(LATE).bifurcation("beta", 0.1, 0.5)[0]["points"]
    assert [(p["type"], p.get("direction")) for p in points] == [
        ("transcritical", "forward"),
        ("hopf", None),
    ]
    assert points[0]["value"] == close(0.2, 1e-8)
    beta, speed = points[1]["value"], 2j * math.pi / points[1]["period"]
    P, S = points[1]["state"].values()
    value = (speed + beta * S + 0.05) * (speed + 3 * S * np.exp(-16 * speed)) + beta**2 * P * S
    assert abs(value) < 1e-9


def test_stability_switches_back_and_forth():
    """x'' + 0.1 x' + x + 0.4 x(t - tau) = 1 has crossings at two frequencies."""
    model = """
    compartments: {x: 1, v: 1}
    parameters: {tau: 1}
    equations: {x: v - 1, v: '1 - 0.1*(v - 1) - x - 0.4*lag(x, tau)'}
    """
    true = []
    for w in np.sqrt(np.roots([1, -1.99, 0.84])):
        turn = -np.angle((w * w - 1 - 0.1j * w) / 0.4) % (2 * math.pi)
        true += [tau for k in range(4) if (tau := (turn + 2 * math.pi * k) / w) < 12]
    points = case(model).bifurcation("tau", 0, 12)[0]["points"]
    assert [p["value"] for p in points] == close(sorted(true), 1e-8)


@pytest.mark.slow
def test_the_shipped_example_swings_with_its_leading_root():
    found = paper("media_late")
    point = found.bifurcation("tau")[0]["points"][0]
    growth, speed = found.rest["equilibria"][-1]["eigenvalues"][0]
    assert (growth > 0) == (found.values.parameters["tau"] > point["value"])
    # The root describes small swings. The scenario's own are large, and slower.
    rest = {key: found.rest["equilibria"][-1]["state"][key] for key in found.model.dynamic}
    near = found.values.overridden(rest | {"S": 1.0001 * rest["S"]})
    times, outputs = simulate(found.model, near, found.schedule, Solver())
    S = outputs[found.model.outputs.index("S")] - rest["S"]
    rises = times[1:][np.diff(np.sign(S)) > 0]
    assert np.diff(rises)[1:].mean() == close(2 * math.pi / speed, 0.005)


def test_outcomes_and_proofs():
    unstable, stable, plain = (case(LATE, f"parameters: {{tau: {tau}}}") for tau in (16, 5, 0))
    assert [c.rest["outcome"] for c in (unstable, stable, plain)] == ["undecided", *["endemic"] * 2]
    assert [c.verdicts[-1] for c in (unstable, stable, plain)] == [
        "disproved",
        "undecided",
        "proved",
    ]
    assert "delay" in why_no_sbml(stable.case, stable.loaded.labels)


def test_a_conserved_total_is_removed():
    model = """
    compartments: {P: 0.9, S: 0.1}
    infected: [S]
    parameters: {beta: 0.4, gamma: 0.2, tau: 3}
    flows: [{from: P, to: S, rate: 'beta*P*lag(S, tau)'}, {from: S, to: P, per_capita: gamma}]
    """
    found = case(model)
    assert found.stabilities == ["unstable", "stable"]
    leading = [e["eigenvalues"][0][0] for e in found.rest["equilibria"]]
    true = [lambertw(3 * b * math.exp(3 * a)).real / 3 - a for a, b in ((0.2, 0.4), (0.4, 0.2))]
    assert leading == close(true)
    assert (found.threshold["r0"], found.threshold["leading_eigenvalue"]) == close([2, true[0]])


@pytest.mark.slow
def test_survival_through_the_delay_enters_r0():
    model = LATE.replace("S: beta*P*S", "S: beta*exp(-mu*tau)*lag(P*S, tau)")
    found = case(model, "parameters: {tau: 4, eta: 0}")
    assert found.threshold["r0"] == close(2 * math.exp(-0.2))
    points = found.bifurcation("tau", 0, 20)[0]["points"]
    assert [(p["type"], p["value"]) for p in points] == [
        ("transcritical", close(20 * math.log(2), 1e-8))
    ]


STAY = "beta*exp(-mu*tau)*lag(P*S, tau)"
EXPOSED = """
compartments: {P: 0.9, E: 0.1, S: 0.1}
infected: [E, S]
parameters: {beta: 0.4, gamma: 0.15, mu: 0.05, tau: 4}
"""


@pytest.mark.parametrize(
    ("model", "r0"),
    [
        (
            EXPOSED + "flows: [{to: P, rate: mu}, {from: P, to: E, rate: beta*P*S}, {from: E, to: "
            f"S, rate: '{STAY}'}}, {{from: [P, E, S], per_capita: mu}}, {{from: S, per_capita: "
            "gamma}]",
            2 * math.exp(-0.2),
        ),
        (
            EXPOSED + f"definitions: {{ripe: '{STAY}'}}\nequations: {{P: mu - beta*P*S - mu*P, "
            "E: beta*P*S - ripe - mu*E, S: ripe - (mu + gamma)*S}",
            2 * math.exp(-0.2),
        ),
        (
            LATE.replace("(mu + gamma + eta*lag(S, tau))*S", f"{STAY} - mu*S"),
            8 * (1 - math.exp(-0.8)),
        ),
    ],
    ids=["flows", "equations", "smokers"],
)
def test_a_stay_of_fixed_length_enters_r0_by_survival(model, r0):
    found = case(model).threshold
    assert (found["r0"], found["is_threshold"], found["warnings"]) == (close(r0), True, [])


def test_a_delay_too_long_for_its_roots_is_undecided():
    model = LATE.replace("S: beta*P*S", "S: beta*P*lag(S, tau)")
    found = case(model, "parameters: {tau: 1e5}")
    assert (found.stabilities[0], found.rest["outcome"]) == ("undecided", "undecided")
    assert (found.threshold["r0"], found.threshold["is_threshold"]) == (close(2), False)
    (row,) = verdicts_of("unstable: free, parameters: {tau: 1e5}", model=model)
    assert row["verdict"] == "undecided"


@pytest.mark.slow
def test_a_critical_delay_is_one_at_which_stability_changes():
    later, near_it = verdicts_of(
        *(f"critical: {{tau: {x}}}" for x in (15.71, 15.02)), model=HUTCHINSON
    )
    assert (later["verdict"], near_it["verdict"]) == ("undecided", "refuted")
    assert "3.14159" in str(near_it) and "15.70" not in str(near_it)


def test_the_interface_refuses_a_negative_delay(tmp_path):
    (tmp_path / "m.yaml").write_text(LATE.replace("S, tau", "S, tau - 2"))
    with pytest.raises(SmokedynError, match="Keep it at 0 or above"):
        load_model(tmp_path / "m.yaml").with_values(tau=1)


def test_r0_is_no_threshold_if_a_delayed_loss_overshoots():
    model = "compartments: {S: 1}\ninfected: [S]\nflows:\n- {to: S, rate: 0.1*S}\n"
    found = case(model + "- {from: S, rate: 'lag(S, 3)'}")
    assert (found.threshold["is_threshold"], found.stabilities) == (False, ["unstable"])


def test_a_total_that_only_seems_conserved_is_not_used():
    model = """
    compartments: {P: 0.9, S: 0.1, Q: 0}
    infected: [S]
    flows:
      - {from: P, to: S, rate: P*S}
      - {from: S, to: Q, per_capita: 0.2}
      - {from: Q, to: P, rate: '0.2*lag(S, 5)'}
    """
    found = case(model)
    assert not found.rest["equilibria"] and "history" in found.rest["reason"]
    assert found.threshold["r0"] is None and not found.formulas.endemic


def test_formulas_survive_a_model_in_which_nobody_is_newly_infected():
    model = """
    compartments: {P: 0.9, S: 0.1}
    infected: [S]
    parameters: {mu: 0.1, gamma: 0.2}
    equations: {P: mu - mu*P, S: '-gamma*lag(S, 1)'}
    """
    assert not case(model).formulas.backward_if


@pytest.mark.slow
def test_claims():
    rows = verdicts_of(
        "critical: {tau: 3.1416}",
        "critical: {tau: 2.91}",
        "stable: endemic, parameters: {tau: 3}",
        "stable: endemic, parameters: {tau: 3.2}",
        "eigenvalues: [-0.5], of: endemic, parameters: {tau: 0}",
        "eigenvalues: [-0.5], of: endemic",
        "globally_stable: endemic",
        model=HUTCHINSON,
    )
    verdicts = [row["verdict"] for row in rows]
    assert verdicts == [*["confirmed", "refuted"] * 2, "confirmed", "undecided", "undecided"]


def test_a_lag_is_printed_as_papers_print_it():
    model = case(LINEAR.replace("lag(x, tau)", "lag(x, tau + 1)")).model
    assert Notation({}).formula(model.definitions["then"]) == r"x(t - (\tau + 1))"


@pytest.mark.parametrize(
    ("lag", "scenario", "words"),
    [
        ("lag(x)", "", "a formula and a delay"),
        ("lag(x, x)", "", "the delay holds x"),
        ("lag(x, t/2)", "", "the delay holds t"),
        ("lag(lag(x, t), tau)", "", "the delay holds t"),
        ("lag(" * 18 + "x" + ", tau)" * 18, "", "too many lags stand inside"),
        ("lag(k, tau - 2)", "", "is -1. Keep it at 0 or above"),
        ("lag(x, -1)", "", "is -1. Keep it at 0 or above"),
        ("lag(x, 1/(tau - 1))", "", "no finite value"),
        ("x(t - tau)", "", r"write lag\(x, tau\)"),
        ("delay(x, tau)", "", "Did you mean 'lag'"),
        ("lag(x, tau - 1)", "sweeps: {tau: [0, 2]}", "Keep it at 0 or above"),
        ("lag(x, tau)", "changes: [{at: 1, set: {x: 'lag(x, 1)'}}]", "Make it a definition"),
    ],
)
def test_refusals(lag, scenario, words):
    with pytest.raises(SmokedynError, match=words):
        case(LINEAR.replace("lag(x, tau)", lag), scenario)


def test_lag_reserves_no_name():
    found = case(LINEAR.replace("tau", "lag"), "time: {end: 2, points: 3}")
    assert found.path("x") == pytest.approx([1, 0, -0.5], abs=1e-12)
