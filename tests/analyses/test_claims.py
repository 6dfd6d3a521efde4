"""Verdicts on the four papers, and on a right and a wrong claim of each kind."""

import math
import random
from functools import cache

import numpy as np
import pytest

from smokedyn.analyses.claims.compute import claims_table
from tests import textbook
from tests.support import case, paper, shipped, verdicts_of

REFUTED = {
    "education": {
        "endemic_point": (
            "only the digits: the equilibrium exists. Every printed digit is reproduced with "
            "epsilon = 0."
        )
    },
    "occasional": {"r0_in_text": "only the digits", "delta_index_formula": "0.602316, not 0.0449"},
    "media": {},
    "hospital": {
        "generation_number": "3.62302, yet there is no endemic equilibrium",
        "endemic_P": "not 4.29221",
        "endemic_S": "not 0.0101168",
        "origin_stable": "0.003. This changes the conclusion",
        "free_point": "no equilibrium",
        "row_E3": "the only non-negative one is (P = 0,",
        "global_stability_with_few_births": "There is no endemic equilibrium",
    },
}
LEFT_OPEN = {"hospital": ["global_stability"]}


@pytest.mark.parametrize("name", REFUTED)
def test_the_papers(name):
    claims = shipped().claims[name].claims
    scenarios = {c.scenario: paper(c.scenario).derived for c in claims.values()}
    rows = {row["claim"]: row for row in claims_table(claims, scenarios).records()}
    expected = dict.fromkeys(claims, "confirmed") | dict.fromkeys(REFUTED[name], "refuted")
    expected |= dict.fromkeys(LEFT_OPEN.get(name, ()), "undecided")
    assert {key: row["verdict"] for key, row in rows.items()} == expected
    for key, words in REFUTED[name].items():
        assert words in rows[key]["explanation"]


@cache
def judged(*claims, model=textbook.SIR):
    return verdicts_of(*claims, model=model, abbreviations="k: gamma + mu")[-1]


# R0 is 2.4, and the endemic point is S = 0.41666..., I = 0.11666..., R = 0.46666...
@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("r0: 2.400", "r0: 2.401"),
        ("r0: 2.4e0", "r0: 2.3"),
        ("r0: 1.8782608695652174, parameters: {beta: 0.432, mu: 0.03}", "r0: 2.40000001"),
        ("r0: 1.87826086956522, parameters: {beta: 0.432, mu: 0.03}", "r0: 2.399999980"),
        ("elasticities: {beta: 1}", "elasticities: {beta: 2}"),
        ("r0: beta/k", "r0: beta/gamma"),
        ("r0: 2, parameters: {beta: 0.5}", "r0: 2.0"),
        ("equilibrium: {S: 0.42}", "equilibrium: {S: 0.420}"),
        ("equilibrium: {S: 0.416, I: 1.17 x 10^-1}", "equilibrium: {S: 0.415}"),
        ("equilibrium: {S: 1/R0, R: gamma*I/mu}", "equilibrium: {R: 4*I}"),
        ("equilibrium: {S: mu/mu, I: 0}", "equilibrium: {S: 20*mu, I: 0}"),
        ("equilibrium: {S: 1, I: 0}", "equilibrium: {S: 0.5, I: 0}"),
        ("equilibrium: {N: 1.000}", "equilibrium: {I: 0.1}, parameters: {beta: 0.1}"),
        ("elasticities: {gamma: -0.8, beta: positive}", "elasticities: {gamma: '+'}"),
        ("elasticities: {mu: -mu/k}", "elasticities: {mu: -mu/(4*mu + mu)}"),
        ("elasticities: {beta: -1.00}, of: S", "elasticities: {beta: 1.00}, of: S"),
        (
            "is_equilibrium: {S: 0.4167, I: 0.1167, R: 0.4667}",
            "is_equilibrium: {S: 0.4167, I: 0.1267, R: 0.4567}",
        ),
        (
            "is_equilibrium: {S: k/beta, I: mu*(R0 - 1)/beta, R: 1 - S - I}",
            "is_equilibrium: {S: 0.25/beta}",
        ),
        ("stable: endemic", "stable: free"),
        ("unstable: {S: 1, I: 0, R: 0}", "unstable: {S: 0.4167}"),
        ("endemic_equilibria: 1", "endemic_equilibria: 0"),
        ("bifurcation: {beta: forward}", "bifurcation: {gamma: backward}"),
        ("raises: {beta: I, gamma: S}", "raises: {gamma: R0}"),
        ("lowers: {mu: r0}", "lowers: {beta: N}"),
        ("globally_stable: endemic", "globally_stable: free"),
        (
            "globally_stable: free, parameters: {beta: 0.2}",
            "globally_stable: endemic, parameters: {beta: 0.2}",
        ),
        ("r0: '> 1'", "r0: '< 1'"),
        ("r0: 'R0 ≤ 1', parameters: {beta: 0.25}", "r0: '< 1', parameters: {beta: 0.25}"),
        ("critical: {beta: 0.250, gamma: 0.55}", "critical: {beta: 0.26}"),
        ("critical: {beta: k}", "critical: {beta: 5*mu}"),
        # At the free state -mu twice and beta - k; at the other -mu, and x^2 + 0.12x + 0.0175 = 0.
        ("eigenvalues: [-0.05, 0.35, -0.05], of: free", "eigenvalues: [0.35, 0.35], of: free"),
        ("eigenvalues: [beta - k, -mu], of: free", "eigenvalues: [7*mu], of: free"),
        ("eigenvalues: ['-0.0600 ± 0.1179i', -0.05]", "eigenvalues: ['-0.0600 + 0.1197i']"),
        ("eigenvalues: [-0.06-0.118j], of: endemic", "eigenvalues: [0.35], of: endemic"),
    ],
)
def test_each_kind(right, wrong):
    assert (judged(right)["verdict"], judged(wrong)["verdict"]) == ("confirmed", "refuted")


def test_a_formula_that_holds_only_at_the_scenario_is_refuted_with_values():
    row = judged("r0: beta/(gamma + 0.05)")
    assert row["verdict"] == "refuted" and "mu = " in row["explanation"]


def test_another_split_is_an_equivalent_threshold_and_its_value_stands():
    assert "equivalent threshold" in judged("r0: (beta - gamma)/mu")["explanation"]
    assert judged("r0: (beta - gamma)/mu", "r0: 8.00")["verdict"] == "confirmed"
    assert judged("r0: (beta/k)^2*1.001")["verdict"] == "refuted"


@pytest.mark.parametrize(
    ("printed", "slip"),
    [
        ("12.00", "gamma = 0"),
        ("8.571", "gamma = 0.02 in place of 0.2"),
        ("0.3077", "beta and gamma swapped"),
        ("0.413793", "gamma = 1.4 in place of 0.2, the factor between days and weeks"),
        ("2.997947", "mu = 0.000136986 in place of 0.05, the factor between days and years"),
    ],
)
def test_slips(printed, slip):
    assert f"reproduced with {slip}" in judged(f"r0: {printed}")["explanation"]


def test_no_slip_is_offered_unless_every_digit_is_reproduced():
    assert "reproduced" not in judged("r0: 8.573")["explanation"]
    assert "reproduced" not in judged("r0: 9")["explanation"]


@pytest.mark.slow
def test_a_random_wrong_number_is_seldom_offered_a_slip():
    draw = random.Random(0)
    printed = [f"{2.4 * 10 ** draw.uniform(-0.5, 0.5):.2f}" for _ in range(60)]
    assert sum("reproduced" in judged(f"r0: {x}")["explanation"] for x in printed) <= 2


def test_the_last_of_ten_digits_is_no_error():
    row = judged("r0: 2.400000002")
    assert row["verdict"] == "confirmed" and "off in its last digit only" in row["explanation"]
    assert "last digit" not in judged("r0: 2.400000000")["explanation"]


def test_indices_are_those_of_the_papers_own_r0():
    own = "r0: (beta - gamma)/mu"
    row = judged(own, "elasticities: {beta: 1.500, gamma: -0.500, mu: -1}")
    assert row["verdict"] == "confirmed" and "paper's own formula (c0)" in row["explanation"]
    assert judged(own, "elasticities: {gamma: -0.800}")["verdict"] == "refuted"


# With relapse by contact, the endemic I solve 4I^2 - 3.2I + 0.2 = 0, and fold at beta = 5/9.
RELAPSE = """
    compartments: {I: 0.1}
    infected: [I]
    parameters: {beta: 0.8, gamma: 0.9, mu: 0.1, c: 5}
    equations: {I: beta*(1 + c*I)*(1 - I)*I - (gamma + mu)*I}
    """


def test_one_stable_endemic_state_of_several_is_enough():
    upper = (3.2 + math.sqrt(3.2**2 - 4 * 4 * 0.2)) / 8
    row = judged("stable: endemic", model=RELAPSE)
    assert row["verdict"] == "confirmed" and f"(I = {upper:.6g}) is" in row["explanation"]
    assert judged("globally_stable: endemic", model=RELAPSE)["verdict"] == "refuted"


def test_a_critical_value_may_be_a_fold():
    row = judged("critical: {beta: 0.5556}", model=RELAPSE)
    assert row["verdict"] == "confirmed" and "fold" in row["computed"]
    assert judged("critical: {beta: 0.5656}", model=RELAPSE)["verdict"] == "refuted"


def test_a_direction_whose_parameter_does_not_move_r0():
    row = judged("bifurcation: {c: backward}", model=RELAPSE)
    assert row["verdict"] == "confirmed" and "c alone cannot" in row["explanation"]
    weak = judged("bifurcation: {c: backward}, parameters: {c: 0.5}", model=RELAPSE)
    assert weak["verdict"] == "refuted"


def test_conclusions():
    assert "changes the conclusion" in judged("r0: 0.95")["explanation"]
    assert "only the digits" in judged("r0: 2.95")["explanation"]


def test_what_cannot_be_known_is_undecided():
    assert judged("endemic_equilibria: 1", model=textbook.FEAR)["verdict"] == "undecided"
    assert judged("stable: free, parameters: {beta: 0.25}")["verdict"] == "undecided"
    assert (
        judged("r0: 2", model=textbook.SIR.replace("infected: [I]", ""))["verdict"] == "undecided"
    )


def test_a_whole_elasticity_that_is_right_only_if_rounded_is_undecided():
    row = judged("elasticities: {gamma: -1}")
    assert row["verdict"] == "undecided" and "is -0.8, so -1 is right if" in row["explanation"]


@pytest.mark.slow
def test_a_growing_population_has_a_threshold_in_shares_and_one_in_numbers():
    model = """
        compartments: {S: 900, I: 100, R: 0}
        infected: [I]
        parameters: {beta: 0.5, gamma: 0.1, mu: 0.02, B: 0.03}
        definitions: {N: S + I + R}
        equations:
          S: B*N - beta*S*I/N - mu*S
          I: beta*S*I/N - (gamma + mu)*I
          R: gamma*I - mu*R
        """
    for formula, words in (("beta/(gamma + B)", "is in shares"), ("beta/k", "is in numbers")):
        row = judged(f"r0: {formula}", model=model)
        assert row["verdict"] == "confirmed" and words in row["explanation"]
    assert judged("r0: beta/gamma", model=model)["verdict"] == "refuted"
    assert judged("stable: free, parameters: {beta: 0.125}", model=model)["verdict"] == "confirmed"


def test_a_split_whose_contact_rate_can_turn_negative_refutes_no_other():
    model = textbook.SIR.replace("beta*S*I", "(beta - e)*S*I").replace(
        "beta: 0.6", "beta: 0.6, e: 0.3"
    )
    assert "equivalent threshold" in judged("r0: beta/(e + k)", model=model)["explanation"]
    for claim in ("r0: 0.48", "r0: 1.6", "elasticities: {beta: 1.0}", "raises: {beta: r0}"):
        assert judged(claim + ", parameters: {e: 1}", model=model)["verdict"] == "undecided"


def test_a_parameter_that_is_the_conserved_total_is_held():
    model = textbook.CLOSED_SIR.replace("gamma: 0.2", "gamma: 0.2, mu: 0, N: 1000").replace(
        "*S*I", "*S*I/N"
    )
    assert judged("r0: beta/gamma", model=model)["verdict"] == "confirmed"
    assert judged("r0: beta/(2*gamma)", model=model)["verdict"] == "refuted"


@pytest.mark.parametrize(
    "state", ["{P: 0.3333, V: 0}", "{P: (g1 + mu)/b1}", "{P: (g2 + mu)/b2, C: 0}"]
)
def test_the_equilibrium_of_one_of_two_products(state):
    model = textbook.COMPETING_PRODUCTS.replace("mu: 0.1}", "mu: 0.1, gamma: 0}")
    assert judged(f"equilibrium: {state}", model=model)["verdict"] == "confirmed"


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("of: V, r0: b2/(g2 + mu)", "of: V, r0: b1/(g1 + mu)"),
        ("of: V, r0: 2.250", "of: C, r0: 2.250"),
        ("of: V, r0: '< 3'", "of: C, r0: '< 3'"),
        ("of: V, critical: {b2: 0.400}", "of: V, critical: {b2: 0.200}"),
        ("of: [C, V], endemic_equilibria: 0", "of: [C, V], endemic_equilibria: 2"),
        ("of: V, endemic_equilibria: 1", "endemic_equilibria: 1"),
    ],
)
@pytest.mark.slow
def test_each_product_has_its_own_number(right, wrong):
    model = textbook.COMPETING_PRODUCTS.replace("mu: 0.1}", "mu: 0.1, gamma: 0}")
    verdicts = [judged(claim, model=model)["verdict"] for claim in (right, wrong)]
    assert verdicts == ["confirmed", "refuted"]


AT_A_KINK = """
compartments: {P: 199, S: 1}
infected: [S]
parameters: {beta: 0.001, gamma: 0.1, z: 100}
definitions: {a: "abs(S - 100)", high: "max(S, z)", low: "min(S, z)", far: "min(S, 101)",
  step: "floor(S/50)"}
flows: [{from: P, to: S, per_capita: beta*S}, {from: S, to: P, per_capita: gamma}]
"""


def test_a_kink_at_the_equilibrium_refutes_no_claim():
    """S is 100 there."""
    claims = [f"{kind}: {{gamma: {key}}}" for kind in ("raises", "lowers") for key in ("a", "high")]
    claims += ["raises: {z: high}", "raises: {beta: step}", "elasticities: {beta: 1}, of: low"]
    assert {row["verdict"] for row in verdicts_of(*claims, model=AT_A_KINK)} == {"undecided"}
    smooth = verdicts_of("lowers: {gamma: far}", "elasticities: {beta: 1}, of: S", model=AT_A_KINK)
    assert [row["verdict"] for row in smooth] == ["confirmed"] * 2
    found = case(AT_A_KINK)
    rows = found.derived.steady().elasticities(found.equilibria.equilibria)
    kinked = [row for row in rows if row.output in ("high", "low")]
    assert len(kinked) == 6 and all(np.isnan(row.elasticity) and row.note for row in kinked)
    assert found.elasticities("far") == pytest.approx({"beta": 1, "gamma": -1, "z": 0})


def test_a_kink_at_the_reference_state_leaves_r0_without_a_derivative():
    model = """
        compartments: {P: 90, S: 1}
        infected: [S]
        parameters: {beta: 0.01, mu: 0.1, births: 10, gamma: 0.1}
        flows: [{to: P, rate: births}, {from: [P, S], per_capita: mu}, {from: S, per_capita: gamma},
          {from: P, to: S, rate: "beta*min(P, 100)*max(S, 0)"}]
        """
    expected = {"beta": 1, "mu": np.nan, "births": np.nan, "gamma": -0.5}
    assert case(model).elasticities() == pytest.approx(expected, nan_ok=True)
    assert verdicts_of("raises: {births: r0}", model=model)[0]["verdict"] == "undecided"
