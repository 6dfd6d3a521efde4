"""Claims that can be read in several ways: by product, in shares, for a special case."""

import pytest

from smokedyn.errors import SmokedynError
from tests import textbook
from tests.analyses.test_claims import judged
from tests.steady.test_proportions import EDUCATED

# S has the number 5/3. V has 0.3125, and a backward bifurcation at b2 = 0.32.
PRODUCTS = """
    compartments: {P: 0.8, S: 0.1, V: 0.1, Q: 0}
    infected: [S, V]
    parameters: {mu: 0.02, b1: 0.2, b2: 0.1, g1: 0.1, gamma: 0.3, rho: 1.5}
    flows:
      - {to: P, rate: mu}
      - {from: P, to: S, rate: b1*P*S}
      - {from: P, to: V, rate: b2*P*V}
      - {from: S, per_capita: g1}
      - {from: V, to: Q, per_capita: gamma}
      - {from: Q, to: V, rate: rho*Q*V}
      - {from: [P, S, V, Q], per_capita: mu}
    """
# In numbers R0 is beta/0.23, and in shares beta/0.27.
GROWING = """
    compartments: {P: 800, S: 150, Q: 50}
    infected: [S]
    parameters: {b: 0.05, mu: 0.01, beta: 0.5, gamma: 0.2, d: 0.02}
    definitions: {N: P + S + Q}
    equations:
      P: b*N - beta*P*S/N - mu*P
      S: beta*P*S/N - (gamma + d + mu)*S
      Q: gamma*S - mu*Q
    """
CONSTANT = GROWING.replace("b*N", "mu*N").replace("d + ", "")
# The free state is P = K, and there is a Hopf point at K = 7/3.
LOGISTIC = """
    compartments: {P: 0.5, S: 0.1}
    infected: [S]
    parameters: {r: 0.5, K: 2, beta: 1, mu: 0.1, gamma: 0.3}
    equations:
      P: r*P*(1 - P/K) - beta*P*S/(1 + P)
      S: beta*P*S/(1 + P) - (mu + gamma)*S
    """
OF_V, IN_NUMBERS = "of: V, r0: b2/k", "r0: beta/(k + d)"
DEATHS = CONSTANT.replace("mu*N", "mu*1000").replace("(gamma + mu)", "(gamma + d + mu)")
WITHOUT_DEATHS = "r0: (beta - gamma)/mu, parameters: {d: 0}"
MODELS = {
    "products": PRODUCTS,
    "growing": GROWING,
    "constant": CONSTANT,
    "deaths": DEATHS,
    "educated": EDUCATED,
    "logistic": LOGISTIC,
    "sir": textbook.SIR,
}


@pytest.mark.parametrize(
    ("model", "claims", "verdict"),
    [
        ("products", ["bifurcation: {b2: backward}"], "confirmed"),
        ("products", ["bifurcation: {b1: backward}"], "refuted"),
        ("products", ["of: V, bifurcation: {rho: backward}"], "confirmed"),
        ("products", ["bifurcation: {rho: backward}"], "undecided"),
        ("products", ["of: V, critical: {b1: 0.120}"], "refuted"),
        ("products", [OF_V, "elasticities: {b2: 1, gamma: -0.9375}"], "confirmed"),
        ("products", [OF_V, "of: V, elasticities: {gamma: -0.9375}"], "confirmed"),
        ("products", [OF_V, "elasticities: {b1: 1}"], "confirmed"),
        ("products", [OF_V, "raises: {b2: r0}"], "confirmed"),
        ("growing", [IN_NUMBERS, "r0: '> 1', parameters: {beta: 0.25}"], "confirmed"),
        ("growing", [IN_NUMBERS, "r0: '< 1', parameters: {beta: 0.25}"], "refuted"),
        ("growing", [IN_NUMBERS, "critical: {beta: 0.230}"], "confirmed"),
        ("growing", [IN_NUMBERS, "elasticities: {gamma: -0.870}"], "confirmed"),
        ("growing", [IN_NUMBERS, "elasticities: {gamma: -0.741}"], "refuted"),
        ("growing", ["r0: (beta - gamma)/(mu + d)"], "confirmed"),
        ("growing", ["is_equilibrium: {P: 1000, S: 0, Q: 0}"], "refuted"),
        ("growing", ["is_equilibrium: {P: 0.5, S: 0, Q: 0}"], "refuted"),
        ("growing", ["is_equilibrium: {P: 1, S: 0, Q: 0}"], "confirmed"),
        ("growing", ["raises: {b: N}"], "undecided"),
        ("growing", ["of: free, eigenvalues: [-b, -b, 5.0]"], "refuted"),
        ("growing", [IN_NUMBERS, "equilibrium: {P: 1/R0}, parameters: {d: 0}"], "refuted"),
        ("growing", ["equilibrium: {P: 1/R0}, parameters: {d: 0}"], "confirmed"),
        ("deaths", [WITHOUT_DEATHS], "confirmed"),
        ("deaths", [WITHOUT_DEATHS, "r0: '> 1', parameters: {beta: 0.22}"], "refuted"),
        ("deaths", [WITHOUT_DEATHS, "lowers: {d: r0}"], "confirmed"),
        ("deaths", [WITHOUT_DEATHS, "elasticities: {mu: -1}, parameters: {d: 0}"], "confirmed"),
        ("educated", ["r0: beta*b/((b + e)*k)"], "confirmed"),
        ("educated", ["r0: beta/k"], "refuted"),
        ("educated", ["critical: {beta: 0.660}"], "confirmed"),
        ("educated", ["critical: {beta: 0.220}"], "refuted"),
        ("constant", ["equilibrium: {P: 0.420}"], "confirmed"),
        ("constant", ["equilibrium: {P: 420}"], "confirmed"),
        ("constant", ["equilibrium: {P: 0.440}"], "refuted"),
        ("constant", ["of: free, eigenvalues: [-mu, -mu, beta - k]"], "undecided"),
        ("constant", ["of: free, eigenvalues: [0, -mu, beta - k]"], "confirmed"),
        ("logistic", ["eigenvalues: [r, -k]"], "confirmed"),
        ("logistic", ["equilibrium: {P: 0, S: 0}"], "confirmed"),
        ("logistic", ["critical: {K: 2.333}"], "confirmed"),
        ("logistic", ["critical: {beta: 1}"], "undecided"),
        ("logistic", ["eigenvalues: [± 0.3i]"], "refuted"),
        ("logistic", ["eigenvalues: [± 0.293i], parameters: {K: 2.333}"], "confirmed"),
        ("sir", ["r0: beta/mu, parameters: {gamma: 0}"], "confirmed"),
        ("sir", ["r0: beta/(mu + 2*gamma), parameters: {gamma: 0}"], "refuted"),
        ("sir", ["r0: 1, parameters: {beta: 0.45}"], "undecided"),
        ("sir", ["of: free, eigenvalues: [1.3e-17], parameters: {beta: 0.25}"], "confirmed"),
        ("sir", ["eigenvalues: [(-0.06+0.118j), -0.06 - i0.118]"], "confirmed"),
    ],
)
@pytest.mark.slow
def test_verdicts(model, claims, verdict):
    assert judged(*claims, model=MODELS[model])["verdict"] == verdict


def test_a_formula_for_the_scenarios_special_case_gets_a_hint():
    row = judged("r0: beta/mu", model=textbook.SIR.replace("gamma: 0.2", "gamma: 0"))
    assert row["verdict"] == "refuted" and "It holds while gamma = 0" in row["explanation"]


@pytest.mark.parametrize(
    ("model", "claim", "words"),
    [
        (GROWING, "r0: 2.381", "not 2.381. This changes only the digits"),
        (GROWING, "r0: 2.381", "reproduced with d = 0. This is in numbers"),
        (CONSTANT, "equilibrium: {P: 0.420, S: 0.0286}", "values S is 0.027619, not 0.0286."),
    ],
)
def test_a_refutation_is_told_in_the_nearest_meaning(model, claim, words):
    assert words in judged(claim, model=model)["explanation"]


def test_a_missed_positive_eigenvalue_changes_the_conclusion():
    explanation = judged("of: free, eigenvalues: [-0.05, -0.05, -0.35]")["explanation"]
    assert "are 0.35, -0.05, -0.05. This changes the conclusion" in explanation


@pytest.mark.parametrize(
    ("claim", "words"),
    [("eigenvalues: [-0.06 + 0.118*I]", "imaginary unit"), ("r0: 0.6 < 1", "quote a bound")],
)
def test_what_is_ambiguous_is_refused(claim, words):
    with pytest.raises(SmokedynError, match=words):
        judged(claim)
