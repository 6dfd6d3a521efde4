"""Populations that grow or shrink for ever, against the equations of their shares."""

import pytest

from tests import textbook
from tests.support import case, close, reference_solution

# The share of smokers obeys s' = s*((beta - d)*(1 - s) - b - g).
SCALING = """
    compartments: {P: 900, S: 100}
    infected: [S]
    parameters: {b: 0.02, mu: 0.02, d: 0.01, beta: 0.5, g: 0.2}
    definitions: {N: P + S}
    equations: {P: b*N - beta*P*S/N - mu*P + g*S, S: beta*P*S/N - (mu + d + g)*S}
    """
# Without smokers, the share of P settles at b/(b + e).
EDUCATED = """
    compartments: {P: 900, E: 0, S: 100}
    infected: [S]
    parameters: {b: 0.05, mu: 0.02, e: 0.1, beta: 0.5, gamma: 0.2}
    definitions: {N: P + E + S}
    equations:
      P: b*N - beta*P*S/N - (e + mu)*P
      E: e*P + gamma*S - mu*E
      S: beta*P*S/N - (gamma + mu)*S
    """


@pytest.mark.parametrize(("b", "word"), [(0.02, "shrinks"), (0.05, "grows"), (0.01, "shrinks")])
def test_equilibria_and_proofs_are_in_shares(b, word):
    found, share = case(SCALING, f"parameters: {{b: {b}}}"), 1 - (b + 0.2) / 0.49
    assert found.rest["in_shares"] and found.rest["outcome"] == "endemic"
    assert found.states() == close([[1, 0], [1 - share, share]])
    assert f"{word} at the rate {abs(b - 0.02 - 0.01 * share):.6g}" in found.rest["notes"][1]
    assert found.verdicts[2:] == ["disproved", "proved"]
    assert "in shares" in found.proofs["endemic_globally_stable"]["evidence"]
    assert found.elasticities("P")["g"] == close(0.2 / (b + 0.2))


def test_smokers_can_grow_in_number_while_their_share_falls():
    found = case(SCALING, "parameters: {b: 0.05, beta: 0.24}, time: {end: 300}")
    assert found.threshold["r0"] == close(0.24 / 0.23)
    assert found.threshold["r0_in_shares"] < 1 and found.rest["outcome"] == "free"
    smokers, everyone = found.path("S"), found.path("N")
    assert smokers[-1] > smokers[0] and (smokers / everyone)[-1] < 1e-3
    assert found.verdicts[2] == "proved"


@pytest.mark.parametrize("b", [0.01, 0.02, 0.0201, 0.05])
def test_r0_in_numbers_is_taken_at_the_free_shares(b):
    found = case(EDUCATED, f"parameters: {{b: {b}}}")
    assert found.threshold["r0"] == close(0.5 * b / (b + 0.1) / 0.22)


def test_shares_are_of_the_models_own_population():
    found = case(SCALING.replace("100}", "100, Q: 0}").replace("g)*S}", "g)*S, Q: d*S - mu*Q}"))
    assert found.states("P", "S") == close(case(SCALING).states())


def test_a_cohort_in_which_all_quit_is_not_endemic():
    cohort = """
        compartments: {P: 900, S: 100, Q: 0}
        infected: [S]
        parameters: {beta: 0.5, gamma: 0.2}
        flows: [{from: P, to: S, rate: beta*P*S/(P + S)}, {from: S, to: Q, per_capita: gamma}]
        """
    assert case(cohort).rest["outcome"] == "undecided"
    dying = case(cohort.replace("Q: 0", "Q: {initial: 0, role: counter}"))
    assert dying.rest["in_shares"] and dying.rest["outcome"] == "endemic"


def test_a_diagram_in_shares():
    report, _ = case(SCALING).bifurcation("beta", 0.1, 0.6)
    (point,) = report["points"]
    assert point["value"] == close(0.23, 1e-7) and "in shares" in report["notes"][0]
    assert report["in_shares"]


def test_a_terminal_box_holds_no_share():
    found = case(
        """
        compartments: {P: 80, S: 15, Q: 5, D: 0}
        infected: [S]
        parameters: {b: 0.03, beta: 0.5, g: 0.1, d: 0.04}
        flows:
          - {to: P, rate: b*(P + S + Q)}
          - {from: P, to: S, rate: beta*P*S/(P + S + Q)}
          - {from: S, to: Q, per_capita: g}
          - {from: S, to: D, per_capita: d}
        """
    )

    def rates(_, x):
        uptake = 0.5 * x[0] * x[1] / sum(x)
        return [0.03 * sum(x) - uptake, uptake - 0.14 * x[1], 0.1 * x[1]]

    end = reference_solution(rates, [80, 15, 5], [0, 1500])[:, -1]
    assert found.states("P", "S", "Q")[-1] == close(end / end.sum(), 1e-8)


def test_deaths_that_are_kept_in_a_box():
    boxed = SCALING.replace("S: 100}", "S: 100, D: 0}").replace("*S}", "*S, D: d*S}")
    found = case(boxed.replace("b*N", "mu*N"))
    assert found.states("P", "S") == close(case(SCALING).states()) and found.verdicts[3] == "proved"


@pytest.mark.parametrize(
    "uptake", ["(beta*P*S/N + max(0, c - 1)*beta*P*S)", "ifelse(c >= 1, beta*P*S, beta*P*S/N)"]
)
def test_a_switch_can_give_a_population_a_size(uptake):
    model = SCALING.replace("beta*P*S/N", uptake).replace("g: 0.2", "g: 0.2, c: 2")
    model = model.replace("{P: b*N", "{P: 'b*N").replace("g*S, S: ", "g*S', S: '")
    found = case(model.replace("g)*S}", "g)*S'}"), "parameters: {b: 0.025, beta: 0.001}")
    assert not found.rest["in_shares"] and found.rest["outcome"] == "endemic"


def test_what_has_a_size_of_its_own_stays_in_numbers():
    conserved = case(SCALING, "parameters: {d: 0}")
    assert conserved.states()[-1] == close([440, 560])
    for found in (conserved, case(textbook.OPEN_STANDARD_INCIDENCE)):
        assert not found.rest.get("in_shares")


@pytest.mark.parametrize("births", ["b*N", "mu*N", "b*P + b*S", "(b + mu)*P + 0.9*b*S"])
@pytest.mark.parametrize("deaths", ["mu*P", "0"])
def test_equations_and_flows_give_the_same_shares(births, deaths):
    head = SCALING.partition("equations")[0]
    equations = SCALING.replace("b*N", births).replace("mu*P +", f"{deaths} +")
    flows = f"""{head}flows:
      - {{to: P, rate: {births}}}
      - {{from: P, rate: {deaths}}}
      - {{from: P, to: S, rate: beta*P*S/N}}
      - {{from: S, to: P, per_capita: g}}
      - {{from: S, per_capita: mu + d}}
    """
    one, other = case(equations), case(flows)
    assert one.rest["in_shares"] and one.states() == close(other.states())
    assert one.threshold["r0_in_shares"] == close(other.threshold["r0_in_shares"])
