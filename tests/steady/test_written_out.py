"""A small stratified model gives the same answers on arrays and written out."""

import random

import numpy as np
import pytest

from smokedyn.errors import Undecided
from smokedyn.steady.problem import NumericalProblem, SymbolicProblem
from smokedyn.steady.result import stable_endemic
from tests import textbook
from tests.support import case, close, raises, verdicts_of

POPULATIONS = ("open", "closed", "growing")


def random_model(seed):
    """The seed sets the kind of population and how the rates are written, and draws the others."""
    draw, population = random.Random(seed), POPULATIONS[seed % 3]

    def numbers(low, high):
        return [round(draw.uniform(low, high), 3) for _ in range(2)]

    def by_group(low, high):
        return {"by": "g", "values": numbers(low, high)}

    force = draw.choice(
        ["beta*mix(c, S/(P + S))", "beta*sum(S)/sum(P + S)", "beta*mix(c, S)/sum(P + S)"]
    )
    model = {
        "strata": {"g": ["a", "b"]},
        "compartments": {"P": by_group(200, 900), "S": by_group(5, 50)},
        "infected": ["S"],
        "parameters": {"beta": by_group(0.6, 1.2), "gamma": numbers(0.05, 0.15)[0]},
    }
    parameters = model["parameters"]
    if "mix" in force:
        parameters["c"] = {"by": ["g", "g"], "values": [numbers(0.3, 0.9), numbers(0.3, 0.9)]}
    if population != "closed":
        parameters |= {"mu": by_group(0.01, 0.02), "b": numbers(0.03, 0.05)[0]}
    if population != "growing" and draw.random() < 0.5:
        model["reference"] = {"P[a]": 300, "P[b]": 500}
    if seed % 4 == 3 and population != "growing":
        births, deaths = ("100*b", "mu") if population == "open" else ("0", "0")
        model["equations"] = {
            "P": f"{births} - {force}*P + gamma*S - {deaths}*P",
            "S": f"{force}*P - gamma*S - {deaths}*S",
        }
        return model
    flows = model["flows"] = [
        {"from": "P", "to": "S", "per_capita": force},
        {"from": "S", "to": "P", "per_capita": "gamma"},
    ]
    if draw.random() < 0.4:
        # Former smokers, whom the stratum leaves out.
        model["strata"] = {"g": {"levels": ["a", "b"], "only": ["P", "S"]}}
        model["compartments"]["Q"] = 20
        flows += [{"from": "S", "to": "Q", "per_capita": 0.02}]
        flows += [{"from": "Q", "to": "P[b]", "per_capita": 0.1}]
    if population != "closed":
        births = "100*b" if population == "open" else "b*sum(P + S)"
        flows += [{"to": "P[a]", "rate": births}, {"from": ["P", "S"], "per_capita": "mu"}]
    if population != "closed" or draw.random() < 0.3:
        parameters["ageing"] = numbers(0.02, 0.06)[0]
        flows += [{"from": ["P", "S"], "along": "g", "per_capita": "ageing"}]
    return model


def both_methods(model):
    written = case(str(model)).derived.steady()
    arrays = written.stratified
    assert isinstance(arrays, NumericalProblem) and isinstance(written, SymbolicProblem)
    return arrays, written


def by_name(rows):
    return {(row.parameter, row.output): row.elasticity for row in rows}


def assert_same_elasticities(arrays, written):
    expected, found = by_name(arrays), by_name(written)
    known = {key: value for key, value in expected.items() if not np.isnan(value)}
    assert known and {key: found[key] for key in known} == pytest.approx(known, abs=1e-6)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 24))]
)
def test_both_methods_agree(seed):
    arrays, written = both_methods(random_model(seed))
    assert written.next_generation.value == close(arrays.r0.value, 1e-8)
    assert written.r0 is written.next_generation
    assert written.r0.is_threshold == arrays.r0.is_threshold
    assert_same_elasticities(arrays.r0.elasticities(), written.r0.elasticities())
    if written.in_proportions is not written:
        return  # the numbers have no equilibrium
    expected, found = (stable_endemic(problem.equilibria) for problem in (arrays, written))
    assert len(found) == len(expected)
    for theirs, ours in zip(expected, found, strict=True):
        assert {key: ours.state[key] for key in theirs.state} == pytest.approx(
            theirs.state, rel=1e-8, abs=1e-9
        )
    assert_same_elasticities(arrays.elasticities(expected), written.elasticities(found))


TWO_GROUPS = """
strata: {g: [a, b]}
infected: [S]
compartments: {P: {by: g, values: [100, 400]}, S: {by: g, values: [50, 10]}}
parameters: {beta: {by: g, values: [0.6, 0.3]}, gamma: {by: g, value: 0.1}}
flows:
  - {from: P, to: S, per_capita: beta*sum(S)/sum(P + S)}
  - {from: S, to: P, per_capita: gamma}
"""
COHORT = (
    TWO_GROUPS
    + """\
  - {from: [P, S], per_capita: 0.01}
  - {from: [P, S], along: g, per_capita: 0.05}
"""
)


def test_where_the_methods_assume_different_states_the_arrays_hold():
    _, written = both_methods(COHORT)
    assert written.next_generation.value == close(0.3 / 0.11)
    assert written.r0.value == close((0.2 * 0.6 + 0.8 * 0.3) / 0.11)
    assert verdicts_of("r0: 3.273", model=COHORT)[0]["verdict"] == "undecided"


def test_an_r0_that_the_algebra_leaves_undecided_is_kept(monkeypatch):
    def undecided(*_):
        raise Undecided("the algebra passed its work budget", "budget")

    monkeypatch.setattr("smokedyn.steady.symbolic.reproduction.find_reference", undecided)
    _, written = both_methods(TWO_GROUPS)
    with raises("budget"):
        _ = written.next_generation
    assert written.r0.value == close((150 * 0.6 + 410 * 0.3) / 560 / 0.1)
    assert by_name(written.elasticities([]))["beta", "r0"] == close(1, 1e-7)


def test_one_value_for_all_levels_keeps_its_critical_value():
    _, written = both_methods(TWO_GROUPS.replace("value: 0.1", "value: 0.2"))
    assert written.r0_curves(["gamma"])["gamma"].critical == close([213 / 560])


def test_the_plain_model_says_more():
    """A rate that switches on with the first smoker has a derivative from above."""
    switched, smooth = (
        case(textbook.GROUPS.replace("beta*mix(contacts, S/(P + S))", rate)).threshold["r0"]
        for rate in ("ifelse(S > 0, beta*S, 0)", "beta*S")
    )
    assert switched == close(smooth) and smooth == close(161.60310278)
    growing = case(COHORT + "  - {to: 'P[a]', rate: sum(P + S)/50}").rest
    assert growing["in_shares"] and growing["outcome"] == "endemic"


def test_groups_that_do_not_mix_are_no_rival_products():
    report = case(TWO_GROUPS.replace("sum(S)/sum(P + S)", "S/(P + S)")).threshold
    assert report["r0"] == close(6) and "products" not in report
