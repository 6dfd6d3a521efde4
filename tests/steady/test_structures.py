"""R0, equilibria and proofs for each kind of model structure, against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from smokedyn.analyses.threshold.compute import threshold_report
from smokedyn.steady.symbolic.reproduction import SymbolicReproduction
from tests import textbook
from tests.support import case, close, codes, raises, value_of


def test_equations_without_flows():
    seir = case(textbook.SEIR_AS_EQUATIONS)
    r0 = 0.9 * 0.5 / (0.52 * 0.27)
    assert seir.threshold["r0"] == close(r0)
    assert seir.threshold["new_infections"] == {"E": "beta*S*I/N", "I": "0"}
    assert seir.states("S") == close([[1000], [1000 / r0]])


def test_new_infections_can_be_overridden_and_r0_depends_on_the_split():
    other = case(textbook.SEIR_AS_EQUATIONS + "new_infections: {E: beta*S*I/N, I: sigma*E}")
    assert other.threshold["r0"] == close(math.sqrt(0.9 * 0.5 / (0.52 * 0.27)))
    assert other.threshold["critical"]["beta"] == close([0.52 * 0.27 / 0.5])


@pytest.mark.parametrize(
    ("rate", "r0"),
    [
        ("(b*P - e*M - g)*S", 0.6 / 0.5),
        ("b*P*S - e*M*S - g*S", 0.6 / 0.5),
        ("(b - e*M)*P*S - g*S", 0.3 / 0.2),
        ("b*(P - M/6)*S - g*S", 0.3 / 0.2),
        ("e*(10*b*P - M)*S - g*S", 0.3 / 0.2),
    ],
)
def test_a_bracket_does_not_turn_an_exit_into_weaker_contact(rate, r0):
    model = (
        "compartments: {P: 0.9, S: 0.1, M: 3}\ninfected: [S]\nparameters: {b: 0.6, e: 0.1, g: 0.2}"
        f"\nequations: {{P: 1 - P - b*P*S, S: {rate}, M: 3 - M}}"
    )
    assert case(model).threshold["r0"] == close(r0)


def test_a_negative_contact_rate_gives_no_critical_value():
    model = "compartments: {S: 0.1}\ninfected: [S]\nparameters: {b: 3, e: 1, g: 1}\n"
    found = case(model + "equations: {S: (b - e - g)*S}\nnew_infections: {S: (b - e)*S}")
    assert found.threshold["critical"]["e"] == close([2])
    curve = threshold_report(found.derived)[1].records()
    assert all(math.isnan(r["r0"]) == (r["value"] < 1) for r in curve if r["parameter"] == "b")


def test_a_bystander_does_not_make_a_second_free_state():
    model = textbook.RICKER.replace("S: 0.01}", "S: 0.01, Q: 1}") + "  Q: 1 - Q"
    found = case(model)
    assert SymbolicReproduction(found.system, found.values).value == close(0.5 * math.log(5) / 0.4)


@pytest.mark.slow
def test_r0_follows_a_free_state_that_has_no_formula():
    found, r0 = case(textbook.RICKER), 0.5 * math.log(5) / 0.4
    assert found.threshold["r0"] == close(r0)
    assert found.threshold["critical"]["K"] == close([1 / r0])
    assert found.threshold["critical"]["b"] == close([0.02 * math.exp(0.8)])
    curves = threshold_report(found.derived)[1].records()
    along = np.array([[row["value"], row["r0"]] for row in curves if row["parameter"] == "K"])[1:]
    assert along[:, 1] == close(r0 * along[:, 0])


def test_a_start_at_the_carrying_capacity_does_not_hide_it_from_r0():
    model = textbook.RICKER.replace("b*P*exp(-P/K) - mu*P", "b*P*log(K/P)").replace(
        "0.5,", "0.99,", 1
    )
    found = case(model)
    assert found.elasticities()["K"] == close(1) and found.threshold["critical"]["K"] == close(
        [0.8]
    )


def test_two_routes_give_a_square_root():
    routes = case(textbook.TWO_ROUTES)
    assert routes.threshold["formula"] == "sqrt(a*b/(r*g))"
    assert routes.threshold["new_infections"] == {"x": "a*y*(1 - x)", "y": "b*x*(1 - y)"}
    assert routes.threshold["r0"] == close(3) and routes.threshold["is_threshold"]
    assert routes.elasticities() == pytest.approx({"a": 0.5, "b": 0.5, "r": -0.5, "g": -0.5})
    assert routes.states()[-1] == close([0.32 / (0.45 * 0.9), 0.32 / (0.8 * 0.85)])


def test_competing_products_give_a_maximum_and_boundary_equilibria():
    products = case(textbook.COMPETING_PRODUCTS)
    assert products.threshold["formula"].startswith("max(") and products.threshold["r0"] == close(3)
    assert products.states() == close([[1, 0, 0], [4 / 9, 0, 5 / 36], [1 / 3, 1 / 3, 0]])
    assert products.stabilities == ["unstable", "unstable", "stable"] and products.rest["complete"]
    assert products.elasticities()["b2"] == 0 and np.isnan(products.elasticities("V")["b1"])


def test_a_tie_between_products_is_a_continuum_and_has_no_elasticity():
    tie = case(textbook.COMPETING_PRODUCTS, "parameters: {b2: 1.2}")
    assert [family["kind"] for family in tie.rest["families"]] == ["endemic"]
    assert len(tie.rest["equilibria"]) == 1 and np.isnan(tie.elasticities()["b1"])


def test_a_closed_epidemic_rests_on_a_family():
    sir = case(textbook.CLOSED_SIR)
    assert sir.threshold["r0"] == close(2.5) and sir.threshold["is_threshold"]
    assert sir.rest["complete"] and sir.rest["equilibria"] == [] and sir.rest["outcome"] == "free"
    (family,) = sir.rest["families"]
    assert sum(value_of(family["state"][key], {family["free"][0]: 123}) for key in "SIR") == 1000
    assert sir.verdicts == ["proved", "proved", "disproved", "disproved"]


def test_a_conserved_total_is_fixed_and_removed():
    sirs = case(textbook.CLOSED_SIRS_STANDARD_INCIDENCE)
    assert sirs.threshold["formula"] == "beta/gamma"
    assert sirs.states() == close([[1000, 0, 0], [400, 200, 400]])
    assert sirs.stabilities == ["unstable", "stable"]
    assert len(sirs.rest["equilibria"][1]["eigenvalues"]) == 2
    assert sirs.elasticities("S") == pytest.approx({"beta": -1, "gamma": 1, "omega": 0})
    assert case(textbook.CLOSED_SIRS_STANDARD_INCIDENCE, "parameters: {beta: 0.1}").verdicts == [
        "proved"
    ] * 3 + ["disproved"]


def test_a_root_at_which_a_denominator_vanishes_is_dropped():
    model = textbook.OPEN_STANDARD_INCIDENCE
    assert case(model).states() == close([[100, 0], [5, 1.9 / 0.12]])
    assert case(model, "parameters: {Lambda: 0}").states() == []
    assert case(
        "compartments: {x: 1}\nequations: {x: (x - 1)*(x - 2)*(x - 3)/(x - 2)}"
    ).states() == [[1], [3]]


def test_nested_roots_and_near_twins():
    nested = case("compartments: {x: 1, y: 1}\nequations: {x: 2 - x^2, y: 3 - y^2}")
    assert nested.rest["complete"] and nested.states() == close([[2**0.5, 3**0.5]])
    twins = case("compartments: {x: 1}\nequations: {x: 2e-24 - (x - 1)^2}")
    assert twins.stabilities == ["unstable", "stable"]
    assert twins.rest["polynomials"] == [{"variable": "x", "coefficients": [1, -2, 1]}]


@pytest.mark.parametrize(
    ("beta", "words"), [("0.25", ["marginal"]), ("0.25 + 1e-14", ["unstable", "stable"])]
)
def test_the_threshold_itself_is_judged_exactly(beta, words):
    assert case(textbook.SIR, f"parameters: {{beta: {beta}}}").stabilities == words


def test_a_model_that_is_not_rational_gets_a_search():
    fear = case(textbook.FEAR)
    level = brentq(lambda i: 0.8 * math.exp(-3 * i) * (1 - i) - 0.3, 0, 1, xtol=1e-15)
    assert not fear.rest["complete"] and "exp" in fear.rest["reason"]
    assert fear.states("I") == close([[0], [level]])
    assert fear.threshold["r0"] == close(0.8 / 0.3)
    assert case(textbook.FEAR, "parameters: {beta: 0.2}").verdicts == ["proved"] * 3 + ["disproved"]


def test_a_free_state_without_a_formula_still_gives_exact_elasticities():
    model = """
        compartments: {S: 1, I: 0.1}
        infected: [I]
        parameters: {L: 2, beta: 3}
        equations: {S: L*exp(-S) - S - beta*S*I, I: beta*S*I - I}
        """
    level = brentq(lambda s: 2 * math.exp(-s) - s, 0, 2, xtol=1e-15)
    assert case(model).threshold["r0"] == close(3 * level)
    assert case(model).elasticities() == pytest.approx({"L": 1 / (1 + level), "beta": 1})


def test_logistic_growth_takes_r0_at_the_capacity():
    logistic = case(
        """
        compartments: {S: 5, I: 1}
        infected: [I]
        parameters: {r: 1, K: 10, beta: 0.05, d: 1}
        equations: {S: r*S*(1 - S/K) - beta*S*I, I: beta*S*I - d*I}
        """
    )
    assert (logistic.threshold["formula"], logistic.threshold["r0"]) == ("K*beta/d", 0.5)
    assert logistic.verdicts == ["proved", "proved", "proved", "disproved"]


def test_r0_is_never_a_silent_zero():
    pairs = case(textbook.SIR.replace("beta*S*I", "beta*S*I^2"), "parameters: {beta: 9}")
    assert pairs.threshold["r0"] == 0 and codes(pairs.derived.steady().r0.notes()) == ["r0-zero"]
    assert pairs.rest["outcome"] == "bistable"
    unmarked = case(textbook.SIR.replace("beta*S*I}", "beta*S*I, new: false}"))
    assert unmarked.threshold["r0"] is None
    with raises("no-new-infections"):
        _ = unmarked.derived.steady().r0


def test_a_split_that_is_no_threshold_is_called_out():
    wrong = case(
        textbook.SEIR_AS_EQUATIONS + "new_infections: {I: -0.2*I}", "parameters: {beta: 0.01}"
    )
    report = wrong.threshold
    assert report["r0"] > 1 > 0 > report["leading_eigenvalue"]
    assert not report["is_threshold"] and report["warnings"]
    assert codes(wrong.derived.steady().r0.notes())[0] == "r0-no-threshold"


def test_a_compartment_that_only_grows_is_pointed_out():
    model = textbook.SIR.replace("R: 0}", "R: 0, D: 0}") + "equations: {D: mu*I}"
    assert "D only grows" in case(model).rest["notes"][0]
    assert case(model).threshold["r0"] == close(2.4)
    counted = case(model.replace("D: 0", "D: {initial: 0, role: counter}"))
    assert (
        counted.stabilities == ["unstable", "stable"]
        and counted.proofs["bounded"]["verdict"] == "proved"
    )
    assert "D" not in counted.rest["equilibria"][0]["state"] and counted.path("D")[-1] > 0


def test_the_default_reference_shares_everybody_among_the_sources():
    groups = case(
        """
        compartments: {A: 30, B: 10, I: 60}
        infected: [I]
        parameters: {a: 0.01, b: 0.04, g: 0.5}
        flows:
          - {from: A, to: I, rate: a*A*I}
          - {from: B, to: I, rate: b*B*I}
          - {from: I, per_capita: g}
        """
    )
    assert groups.threshold["reference"] == {"A": 75, "B": 25, "I": 0}
    assert (groups.threshold["reference_kind"], groups.threshold["r0"]) == ("default", 3.5)


def test_positivity_is_disproved_by_a_state_that_can_be_checked():
    drained = case(textbook.SIR + "  - {from: R, rate: 0.01}")
    state = drained.proofs["positive"]["counterexample"]
    assert state["R"] == 0 and 0.2 * state["I"] - 0.01 < 0
    assert drained.verdicts[:2] == ["disproved", "undecided"]


def test_sampling_is_never_a_proof():
    # Negative only in a sliver that no sample will hit.
    sliver = case("compartments: {x: 1, y: 1}\nequations: {x: (y - 0.123456)^2 - 1e-14 - x, y: -y}")
    assert sliver.proofs["positive"]["verdict"] == "undecided"


def test_boundedness_with_weights_and_its_opposite():
    assert case(textbook.PREDATOR_AND_PREY).proofs["bounded"]["verdict"] == "proved"
    assert (
        case(textbook.PREDATOR_AND_PREY, "parameters: {e: 3}").proofs["bounded"]["verdict"]
        == "proved"
    )
    assert (
        case("compartments: {x: 1}\nequations: {x: x^2}").proofs["bounded"]["verdict"]
        == "disproved"
    )
    seasons = case(textbook.SIR.replace("beta*S*I", "beta*(1 + 0.3*cos(t))*S*I"))
    assert seasons.verdicts == ["proved", "proved", "undecided", "undecided"]


@pytest.mark.slow
def test_fifteen_compartments():
    chain = case(textbook.staged(13))
    survival, r0 = 1.0, 0.0
    for i in range(13):
        exit_rate = 0.3 + 0.02 * i + 0.02 + 0.03 * (i == 1)
        r0 += survival * (0.05 + 0.01 * i) / exit_rate
        survival *= (0.3 + 0.02 * i) / exit_rate
    assert chain.threshold["r0"] == close(r0)
    assert chain.rest["complete"] and chain.stabilities == ["unstable", "stable"]
    assert chain.verdicts[:3] == ["proved", "proved", "disproved"]


def test_algebra_past_its_budget_falls_back_and_says_so():
    count = 7
    equations = {
        f"x{i}": (
            f"1 - x{i}^3 + 0.1*x{(i + 1) % count}^2*x{(i + 2) % count} - "
            f"0.1*x{i}*x{(i + 3) % count}^2"
        )
        for i in range(count)
    }
    tangle = case(f"compartments: {dict.fromkeys(equations, 0.5)}\nequations: {equations}")
    assert not tangle.rest["complete"] and "budget" in tangle.rest["reason"]
    assert tangle.states() == close([[1] * count])


def test_rates_eight_orders_apart():
    stiff = case(textbook.STIFF)
    assert (stiff.threshold["formula"], stiff.threshold["r0"]) == ("beta/mu", close(5, 1e-13))
    assert stiff.elasticities() == pytest.approx({"beta": 1, "fast": 0, "mu": -1}, abs=1e-7)
    assert stiff.elasticities("S") == pytest.approx({"beta": -1, "fast": 0, "mu": 1}, abs=1e-7)
    assert stiff.stabilities == ["unstable", "stable"]


def test_square_root_incidence_has_no_r0_but_an_outcome():
    root = case(textbook.SIR.replace("beta*S*I", "beta*sqrt(S*I)"))
    assert root.threshold["r0"] is None
    with raises("no-derivative"):
        _ = root.derived.steady().r0
    assert root.states("S")[-1] == close([1 / (1 + 5 * 2.4**2)])
    assert root.rest["outcome"] == "endemic"


def sis(incidence, more=""):
    return f"""
        compartments: {{P: 0.5, S: 0.5, M: {{initial: 1, role: auxiliary}}}}
        infected: [S]
        parameters: {{b: 2, c: 0.5, g: 0.3{more}}}
        equations: {{P: "g*S - {incidence}", S: "{incidence} - g*S", M: 1 - M}}
        """


@pytest.mark.parametrize(
    ("incidence", "contact"),
    [("(b - c)*P*S", 1.5), ("(b - c*M/(1 + M))*P*S", 1.75), ("b*(1 - c*M)*P*S", 1)],
)
def test_what_lowers_the_contact_rate_stays_in_the_new_infections(incidence, contact):
    report = case(sis(incidence)).threshold
    assert report["r0"] == close(contact / 0.3) and report["new_infections"] == {"S": incidence}


def test_an_exponent_that_is_a_parameter():
    assert case(sis("b*P*S^p", ", p: 1")).threshold["r0"] == close(2 / 0.3)
    for power in (2, 1.5):
        assert case(sis("b*P*S^p", f", p: {power}")).stabilities == ["stable", "unstable", "stable"]


def test_constant_and_signed_compartments():
    constant = case(textbook.SIR.replace("R: 0}", "R: 0, V: 0.4}") + "equations: {V: 0}")
    assert constant.threshold["reference"]["V"] == 0.4
    signed = textbook.SIR.replace("R: 0}", "R: 0, M: {signed: true}}") + "equations: {M: -I - M}"
    assert not case(signed).rest["complete"]


def test_a_share_has_no_critical_value_above_one():
    assert case(sis("(b + 3*(1 - c))*P*S")).threshold["critical"]["c"] == []
