"""Caputo's derivative, against closed forms and a second method."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.special import erfcx

from smokedyn.analyses.accuracy.compute import accuracy
from smokedyn.analyses.derivation.export import why_no_sbml
from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.analyses.regime_map.compute import regime_map_report
from smokedyn.errors import SmokedynError
from smokedyn.solve.delay_fractional import radau
from smokedyn.solve.ensemble import Ensemble
from tests.analyses.test_fit import fitted
from tests.support import case, close, paper, raises, verdicts_of

DECAY = """
compartments: {S: 1}
parameters: {k: 0.5, q: 0.6}
order: q
flows: [{from: S, per_capita: k}]
"""
SMOKING = """
compartments: {P: 0.9, S: 0.1}
infected: [S]
parameters: {beta: 0.4, gamma: 0.15, mu: 0.05, q: 0.8}
equations: {P: mu - beta*P*S - mu*P, S: beta*P*S - (mu + gamma)*S}
"""
# The eigenvalues at (1, b) are on the unit circle, with the real part (b - 2)/2.
BRUSSELATOR = """
compartments: {x: 1, y: 1}
parameters: {b: 2.5, q: 0.8}
order: q
equations: {x: 1 - (b + 1)*x + x^2*y, y: b*x - x^2*y}
"""
EDGE = 2 / math.pi * math.acos(0.25)


def relaxed(order, k, time, integrals=0):
    """The Mittag-Leffler function, or its integral, from its Laplace transform."""

    def transform(s):
        return s ** (order - 1 - integrals) / (s**order + k)

    return float(mpmath.invertlaplace(transform, time)) if time else 1.0 - integrals


@pytest.mark.parametrize("order", [0.01, 0.3, 0.9, 0.999999])
def test_the_sum_of_exponentials_is_the_kernel(order):
    times = np.geomspace(1e-15, 1, 300)
    found = np.exp(-np.outer(times, radau.DECAYS)) @ radau.kernel_weights(order)
    assert found == close(times ** (order - 1) / math.gamma(order), 1e-10)


@pytest.mark.parametrize("order", [0.05, 0.3, 0.6, 0.95, 0.9999])
@pytest.mark.parametrize(("k", "end"), [(0.5, 20), (1e4, 20), (0.5, 1e6)])
def test_decay_follows_mittag_leffler(order, k, end):
    found = case(DECAY, f"parameters: {{q: {order}, k: {k}}}, time: {{end: {end}, points: 6}}")
    true = [relaxed(order, k, time) for time in found.path("time")]
    assert found.path("S") == pytest.approx(true, rel=1e-8, abs=1e-12)


def test_a_nonlinear_equation_with_a_known_solution():
    """Diethelm, Ford and Freed (2004), with the order 0.5."""
    g = math.gamma
    rate = (
        f"{40320 / g(8.5)}*t^7.5 - {3 * g(5.25) / g(4.75)}*t^3.75 + {2.25 * g(1.5)} "
        "+ (1.5*t^0.25 - t^4)^3 - abs(y)^1.5"
    )
    found = case(f"compartments: {{y: 0}}\norder: 0.5\nequations: {{y: {rate}}}", "time: {end: 1}")
    t = found.path("time")
    assert found.path("y") == pytest.approx(t**8 - 3 * t**4.25 + 2.25 * t**0.5, abs=1e-8)


def test_smoking_agrees_with_the_product_trapezoidal_rule():
    q, steps, end = 0.8, 4000, 50
    k, h = np.arange(steps + 2.0), end / steps
    inner, scale = np.diff(k ** (q + 1), 2), h**q / math.gamma(q + 2)

    def rates(x):
        return np.array([0.05 - 0.4 * x[0] * x[1] - 0.05 * x[0], (0.4 * x[0] - 0.2) * x[1]])

    x = start = np.array([0.9, 0.1])
    past = np.tile(rates(x), (steps + 1, 1))
    for n in range(1, steps + 1):
        first = (n - 1) ** (q + 1) - (n - 1 - q) * n**q
        known = start + scale * (first * past[0] + inner[: n - 1][::-1] @ past[1:n])
        for _ in range(4):
            x = known + scale * rates(x)
        past[n] = rates(x)
    found = case(SMOKING + "order: q", "time: {end: 50}")
    assert [found.path(key)[-1] for key in "PS"] == close(x, 1e-6)
    assert accuracy(found.case).error < 1e-8


@pytest.mark.parametrize(
    ("rate", "changes"),
    [
        ("u", "changes: [{at: 2023, until: 2026, parameters: {u: 1}}]"),
        ("ifelse(abs(t - 2024.5) < 1.5, 1, u)", ""),
    ],
)
def test_a_timed_change_keeps_the_memory(rate, changes):
    model = f"compartments: {{x: 0}}\nparameters: {{u: 0}}\norder: 0.4\nequations: {{x: '{rate}'}}"
    found = case(model, f"time: {{start: 2020, end: 2030, points: 21}}, {changes}")
    on, off = (np.maximum(found.path("time") - at, 0) ** 0.4 for at in (2023, 2026))
    assert found.path("x") == pytest.approx((on - off) / math.gamma(1.4), abs=1e-8)


def test_a_set_adds_a_relaxation_of_its_own():
    found = case(
        DECAY,
        "parameters: {q: 0.5}, time: {end: 8, points: 9}, changes: [{at: 3, set: {S: S + 2}}]",
    )
    t = found.path("time")
    later = 2 * erfcx(0.5 * np.sqrt(np.maximum(t - 3, 0))) * (t >= 3)
    assert found.path("S") == close(erfcx(0.5 * np.sqrt(t)) + later, 1e-8)


def test_a_switch_in_the_state_is_found():
    """x rises as t^q/Gamma(1 + q), and then a second ramp starts where it passes 1."""
    model = "compartments: {x: 0}\norder: 0.7\nequations: {x: 'ifelse(x < 1, 1, 3)'}"
    found, size = case(model, "time: {end: 4, points: 9}"), math.gamma(1.7)
    t = found.path("time")
    later = np.maximum(t - size ** (1 / 0.7), 0)
    assert found.path("x") == close((t**0.7 + 2 * later**0.7) / size, 1e-7)


@pytest.mark.parametrize("order", ["order: 1", "order: q"])
def test_the_order_1_is_the_plain_model(order):
    plain, found = (case(SMOKING + text, "parameters: {q: 1}") for text in ("", order))
    assert found.runs == plain.runs
    assert found.proofs == plain.proofs
    assert found.verdicts[-1] == "proved"


def test_an_ensemble_may_vary_the_order_up_to_1():
    found, orders = case(DECAY, "time: {end: 10}"), np.linspace(0.2, 1, 70)
    ensemble = Ensemble(found.model, found.values, found.schedule, ["q"])
    alone, shared = (ensemble.run(orders[None], np.array([10.0]), ["S"], n).values for n in (1, 2))
    assert (alone == shared).all()
    assert alone[0, 0, ::23] == close([relaxed(q, 0.5, 10) for q in orders[::23]], 1e-7)


@pytest.mark.parametrize("order", [0.7, 1])
@pytest.mark.slow
def test_the_order_is_fitted(order):
    data = [relaxed(order, 0.3, time) for time in range(12)] + 1e-5 * (-1) ** np.arange(12)
    report = fitted(DECAY, {"q": (0.2, 1), "k": (0.05, 2)}, S=data)
    assert [report["estimates"][key]["value"] for key in "qk"] == close([order, 0.3], 1e-3)


def test_the_integrals_of_an_impact_are_ordinary_ones():
    found = (case(DECAY, f"parameters: {{k: {k}}}, time: {{end: 10}}") for k in (1, 0.5))
    arms = [c.case for c in found]
    (row,) = impact_tables(*arms, {})[0].records()
    true = [relaxed(0.6, k, 10, integrals=1) for k in (1, 0.5)]
    assert [row["scenario_integral"], row["baseline_integral"]] == close(true, 1e-8)


def test_a_blow_up_is_told():
    with pytest.raises(SmokedynError, match="blows up"):
        _ = case("compartments: {x: 1}\norder: 0.8\nequations: {x: x^2}").runs


def test_r0_and_equilibria_carry_over_and_proofs_do_not():
    found = case(SMOKING + "order: q")
    assert found.threshold["r0"] == close(2)
    assert found.states() == close([[1, 0], [0.5, 0.125]])
    assert (found.stabilities, found.rest["outcome"]) == (["unstable", "stable"], "endemic")
    assert found.verdicts == ["undecided", "undecided", "disproved", "undecided"]
    assert "fractional order" in why_no_sbml(found.case, found.loaded.labels)


@pytest.mark.parametrize(("order", "word"), [(0.83, "stable"), (0.85, "unstable"), (1, "unstable")])
def test_stability_follows_matignon(order, word):
    found = case(BRUSSELATOR, f"parameters: {{q: {order}}}")
    (point,) = found.rest["equilibria"]
    assert (point["stability"], point["critical_order"]) == (word, close(EDGE))
    assert bool(found.rest["cycles"]) == (order == 1)


def test_bifurcations_lie_on_the_edge_of_the_sector():
    found = case(BRUSSELATOR)
    for key, ends, value in (
        ("q", (0.1, 1), EDGE),
        ("b", (1, 3.5), 2 + 2 * math.cos(0.4 * math.pi)),
    ):
        report, rows = found.bifurcation(key, *ends)
        assert [(p["type"], p["value"]) for p in report["points"]] == [("hopf", close(value, 1e-8))]
        assert not report["cycles"]
        assert {row["stability"] for row in rows if row["value"] < value - 1e-6} == {"stable"}


def test_the_period_at_onset_is_that_of_a_small_disturbance():
    fast = BRUSSELATOR.replace("x: 1 -", "x: 3*(1 -").replace("y, y: b", "y), y: 3*(b")
    fast = fast.replace("y}", "y)}")
    (point,) = case(fast).bifurcation("q", 0.5, 1)[0]["points"]
    time = "time: {end: 40, points: 8001}"
    found = case(fast, f"parameters: {{q: {EDGE}}}, initial: {{y: 2.5001}}, {time}")
    rises = found.path("time")[1:][np.diff(np.sign(found.path("x") - 1)) > 0]
    assert np.diff(rises)[8:].mean() == close(point["period"], 1e-3)


def test_a_map_over_the_order():
    model = paper("media_memory")
    edge = model.rest["equilibria"][-1]["critical_order"]
    ranges = {"q": [Fraction(1, 2), 1], "beta": [0.32, 0.320001]}
    rows = regime_map_report(model.derived, ranges, 60)[1].records()
    assert {(row["q"] < edge, row["regime"]) for row in rows} == {
        (True, "endemic"),
        (False, "undecided"),
    }


def test_claims():
    rows = verdicts_of(
        "critical: {q: 0.8391}",
        "critical: {q: 0.91}",
        "stable: {x: 1, y: 2.5}",
        "stable: {x: 1, y: 2.5}, parameters: {q: 0.9}",
        model=BRUSSELATOR,
    )
    assert [row["verdict"] for row in rows] == ["confirmed", "refuted"] * 2
    assert "Matignon" in rows[2]["explanation"]


@pytest.mark.parametrize(
    ("old", "new", "scenario", "words"),
    [
        ("q: 0.6", "q: 1.2", "", "the order q is 1.2"),
        ("order: q", "order: 0", "", "the order is 0"),
        ("order: q", "order: q/2", "", "a number or a parameter"),
        ("order: q", "order: S", "", "unknown name 'S'"),
        ("order: q", "order: q\nstrata: {sex: [m, f]}", "", "does not combine with `strata`"),
        ("order: q", "order: q\nnoise: [{S: S}]", "", "does not combine with `order`"),
        ("capita: k", "capita: 'lag(S, 1)'", "", "does not combine with `order`"),
        ("", "", "parameters: {q: 2}", "the order q is 2"),
        ("", "", "sweeps: {q: [0.5, 1.1]}", "the order q is 1.1"),
        ("", "", "bifurcation: {q: [0, 1]}", "the order q is 0"),
        ("", "", "changes: [{at: 1, parameters: {q: 0.5}}]", "cannot change within a run"),
    ],
)
def test_refusals(old, new, scenario, words):
    with pytest.raises(SmokedynError, match=words):
        case(DECAY.replace(old, new), scenario)


@pytest.mark.parametrize(
    ("scenario", "code"),
    [
        ("uncertainty: {spread: 0.9}", "order-above-one"),
        ("uncertainty: {spread: 0.1, outputs: [peak(S)]}", "unsupported"),
        ("control: {controls: {u: [0, 1]}, parameters: {k: u}, cost: S}", "unsupported"),
    ],
)
def test_analyses_that_decline_an_order(scenario, code):
    with raises(code):
        case(DECAY, scenario)
