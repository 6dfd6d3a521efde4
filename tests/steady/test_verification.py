"""What is listed as an equilibrium is one."""

import re
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq

from smokedyn.steady.symbolic import equilibria
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import verified
from tests import textbook
from tests.support import case, close

REACTOR = """
compartments: {u: 0, v: 0}
parameters: {p1: 0.1, p2: 14.5}
equations: {u: -u + p1*(1 - u)*exp(v), v: -3*v + p1*p2*(1 - u)*exp(v)}
"""
CLOSED = """
compartments: {P: 0.9, S: 0.1}
parameters: {a: 0.1, b: 0.5, g: 0.2}
equations: {P: g*S - a*P - b*exp(-S)*P*S, S: a*P + b*exp(-S)*P*S - g*S}
"""


def check(model, *state):
    found = case(model)
    steady = SymbolicEquations(found.system, found.values)
    return verified(steady, np.array(state, dtype=float), steady.p)


def test_the_empty_population_is_no_equilibrium_of_a_closed_one():
    assert case(CLOSED).states("S") == close([[0.565846]], 1e-6)
    assert check(CLOSED, 0, 0) is None


def test_a_closed_population_that_ends_in_its_last_compartment():
    assert case(CLOSED, "parameters: {g: 0}").states() == [[0, 1]]


@pytest.mark.slow
def test_a_far_state_at_which_large_terms_cancel_is_neither_listed_nor_continued():
    def rate(u):
        return -u + 0.1 * (1 - u) * np.exp(14.5 * u / 3)

    found, brackets = case(REACTOR), [(0, 0.3), (0.3, 0.6), (0.6, 1)]
    assert found.states("u") == close([[brentq(rate, *ends, xtol=1e-15)] for ends in brackets])
    assert max(row["v"] for row in found.bifurcation("p1", 0.01, 0.2)[1]) < 14.5 / 3
    assert check(REACTOR, 1, 60) is None


def test_a_near_miss_is_rejected_and_a_simple_double_root_is_kept():
    tangent = "compartments: {x: 2}\nequations: {x: (x - 1)^2*exp(x) + %s}"
    assert check(tangent % "0", 1 + 1e-8) == {"x": 1}
    assert check(tangent % "1e-30", 1 + 1e-8) is None


def test_a_solution_of_the_algebra_is_checked_against_the_rates(monkeypatch):
    exact = equilibria.isolated_points

    def spoilt(part):
        return [{k: v * Fraction(1001, 1000) for k, v in point.items()} for point in exact(part)]

    monkeypatch.setattr(equilibria, "isolated_points", spoilt)
    found = case(textbook.SIR)
    assert not found.rest["complete"] and "does not balance" in found.rest["reason"]
    assert found.states("S") == close([[1], [1 / 2.4]])


def test_an_equilibrium_on_a_kink_has_no_single_slope():
    found = case("compartments: {x: 2}\nequations: {x: 'max(1 - x, 2*(x - 1))'}")
    assert found.states() == [[1]] and found.stabilities == ["marginal"]


@pytest.mark.parametrize(
    "model",
    [
        textbook.SIR,
        textbook.FEAR,
        textbook.CLOSED_SIR.replace("R: 0", "R: 0, D: 0") + "  - {from: I, to: D, rate: beta*I}",
        textbook.SIR.replace(
            "{from: I, to: R, per", "{from: I, to: R, rate: 9*I^2*S/(beta + I)}\n#"
        ),
    ],
)
def test_no_message_holds_a_long_fraction(model):
    fitted = "parameters: {beta: 0.12345678901234567, gamma: 0.23456789012345678}"
    found = case(model, fitted)
    texts = [entry["evidence"] for entry in found.proofs.values()] + [found.rest["reason"]]
    assert not re.search(r"\d{9}", " ".join(texts + found.threshold["warnings"]))
    formulas = [
        [family["state"] for family in found.rest["families"]],
        [total["sum"] for total in found.rest["totals"]],
    ]
    formulas.append(found.proofs["free_globally_stable"].get("region"))
    assert not re.search(r"[1-9]\d{12}", str(formulas))


@pytest.mark.parametrize("k", [30, 50, 200])
def test_a_steep_rate_hides_neither_a_tiny_state_nor_the_one_between(k):
    found = case(f"""
        compartments: {{P: 0.9, S: 0.1}}
        infected: [S]
        definitions: {{uptake: P/(1 + exp({k}*(0.3 - S)))}}
        equations: {{P: 0.3*S - uptake, S: uptake - 0.3*S}}
    """)

    def rate(s):
        return (1 - s) / (1 + np.exp(k * (0.3 - s))) - 0.3 * s

    roots = [brentq(rate, *ends, xtol=1e-300) for ends in ((0, 0.01), (0.01, 0.3), (0.3, 1))]
    assert sorted(s for (s,) in found.states("S")) == close(roots, 1e-7)
    assert found.rest["outcome"] == "bistable"
