"""Continuation and regime maps on models with known special points."""

import math

import numpy as np
import pytest

from tests import textbook
from tests.steady.test_structures import sis
from tests.support import case, close

PRECISION = 1e-8


def special(report):
    return [point["type"] for point in report["points"]], [
        point["value"] for point in report["points"]
    ]


def one_equation(rate):
    return case(f'compartments: {{x: 1}}\nparameters: {{p: 1}}\nequations: {{x: "{rate}"}}')


def test_forward_bifurcation_and_its_coefficients():
    report, rows = case(textbook.SIR).bifurcation("beta", 0, 1)
    (point,) = report["points"]
    assert (point["type"], point["direction"]) == ("transcritical", "forward")
    assert [point["value"], point["a"], point["b"]] == close(
        [0.25, -2 * 0.25**2 / 0.05, 1], PRECISION
    )
    endemic = [row for row in rows if row["I"] > 1e-9]
    assert [row["S"] for row in endemic] == close([1 / row["r0"] for row in endemic])
    assert {row["stability"] for row in endemic} == {"stable"} and endemic[-1]["value"] == 1
    assert all(row["N"] == pytest.approx(1) for row in rows)


def test_a_parameter_that_lowers_r0_is_still_forward():
    report, _ = case(textbook.SIR).bifurcation("gamma", 0, 2)
    assert [(p["direction"], p["b"] < 0) for p in report["points"]] == [("forward", True)]
    assert special(report)[1] == close([0.55], PRECISION)


def test_a_closed_population():
    report, rows = case(textbook.CLOSED_SIRS_STANDARD_INCIDENCE).bifurcation("beta", 0.05, 1)
    assert special(report) == (["transcritical"], close([0.2], PRECISION))
    assert [row["N"] for row in rows] == close([1000] * len(rows))


def test_products_exchange_stability_along_a_vertical_branch():
    report, _ = case(textbook.COMPETING_PRODUCTS).bifurcation("b1", 0.05, 1)
    assert special(report)[0] == ["transcritical"] * 3
    assert special(report)[1] == close([0.2, 0.45, 0.45], PRECISION)


def test_a_small_island_is_found():
    report, rows = one_equation("1e-6 - (x - 2)^2 - (p - 0.613)^2").bifurcation("p", 0, 1)
    assert special(report) == (["fold", "fold"], close([0.612, 0.614], PRECISION))
    assert {row["branch"] for row in rows} == {0}


def test_folds_within_a_hundredth_of_a_per_cent():
    report, _ = one_equation("p - 1 + 0.003*(x - 1) - (x - 1)^3").bifurcation("p", 0.5, 2)
    width = 2 * 0.001**1.5
    assert special(report) == (["fold", "fold"], close([1 - width, 1 + width], PRECISION))


@pytest.mark.slow
def test_a_model_that_is_not_rational_and_has_no_infected():
    report, rows = one_equation("p*exp(x) - x").bifurcation("p", 0.05, 1)
    assert special(report) == (["fold"], close([1 / math.e], PRECISION))
    assert {row["stability"] for row in rows} == {"stable", "marginal", "unstable"}
    assert special(case(textbook.FEAR).bifurcation("beta", 0.1, 2)[0])[1] == close([0.3], PRECISION)


def test_hopf_points_and_cycles():
    report, _ = case(textbook.BRUSSELATOR).bifurcation("b", 1, 3)
    assert special(report) == (["hopf"], close([2], PRECISION))
    assert report["points"][0]["period"] == close(2 * math.pi, PRECISION)
    assert report["cycles"][0]["period"] == pytest.approx(2 * math.pi, rel=1e-3)
    report, _ = case(textbook.PREDATOR_AND_PREY).bifurcation("K", 0.5, 4)
    assert special(report) == (["transcritical", "hopf"], close([1, 3], PRECISION))


def test_the_envelope_of_a_cycle_with_a_known_radius():
    circle = case(
        """
        compartments: {x: 5.1, y: 5}
        parameters: {p: 1}
        definitions: {growth: p - 1 - (x - 5)^2 - (y - 5)^2}
        equations: {x: growth*(x - 5) - 2*(y - 5), y: growth*(y - 5) + 2*(x - 5)}
        """
    )
    cycles = circle.bifurcation("p", 0, 3)[0]["cycles"]
    assert len(cycles) > 10
    for cycle in cycles:
        assert [cycle["period"], cycle["max"]["x"]] == close(
            [math.pi, 5 + math.sqrt(cycle["value"] - 1)], 1e-6
        )


def test_two_hopf_points_inside_one_step():
    bubble = case(
        """
        compartments: {x: 1, y: 1}
        parameters: {p: 1}
        definitions: {growth: 1e-8 - (p - 1.234)^2}
        equations: {x: growth*(x - 1) - (y - 1), y: growth*(y - 1) + (x - 1)}
        """
    )
    assert special(bubble.bifurcation("p", 0, 5)[0]) == (
        ["hopf", "hopf"],
        close([1.2339, 1.2341], 1e-6),
    )


def test_a_neutral_saddle_is_no_hopf_point():
    saddle = case(
        "compartments: {x: 1, y: 1}\nparameters: {p: 1}\nequations: {x: p*(x - 1), y: 1 - y}"
    )
    report, rows = saddle.bifurcation("p", 0.5, 2)
    assert report["points"] == [] and {row["stability"] for row in rows} == {"unstable"}


def test_a_branch_that_escapes_to_infinity_ends():
    report, rows = one_equation("1 - (p - 1)*x").bifurcation("p", 0, 2)
    assert report["points"] == []
    assert [row["x"] * (row["value"] - 1) for row in rows] == close([1] * len(rows), 1e-6)


def test_a_kink_is_passed_and_is_no_special_point():
    report, rows = one_equation("p - x - min(x, 1)").bifurcation("p", 0.5, 4)
    assert report["points"] == []
    assert [row["x"] for row in rows] == close(
        [max(row["value"] / 2, row["value"] - 1) for row in rows]
    )
    assert (min(row["value"] for row in rows), max(row["value"] for row in rows)) == (0.5, 4)


@pytest.mark.parametrize(("model", "mu"), [(textbook.SIR, 0.05), (textbook.FEAR, 0.1)])
@pytest.mark.slow
def test_regime_map_follows_the_threshold(model, mu):
    found = case(model, "regime_map: {beta: [0, 1], gamma: [0, 0.77]}, regime_map_cells: 30")
    report, table = found.regime_map()
    assert [row[2] for row in table.rows] == [
        "endemic" if b > g + mu else "free" for b, g, _ in table.rows
    ]
    beta, gamma = np.transpose(report["boundaries"][0]["points"])
    assert beta == pytest.approx(gamma + mu, abs=1e-4)
    assert report["complete"] is (model is textbook.SIR)


def test_regime_map_sees_growth_without_bound():
    model = """
        compartments: {S: 1, I: 1}
        infected: [I]
        parameters: {r: 1, d: 1}
        equations: {S: r*S - S*I + d*I/2 - S*d, I: S*I - I - d*I/2}
        """
    found = case(model, "regime_map: {r: [0.1, 0.9], d: [1, 2]}, regime_map_cells: 4")
    assert {row[2] for row in found.regime_map()[1].rows} == {"free"}
    growing = case(
        model.replace("+ d*I/2", "+ 3*I"), "regime_map: {r: [3, 4], d: [1, 2]}, regime_map_cells: 4"
    )
    assert {row[2] for row in growing.regime_map()[1].rows} == {"unbounded"}


def test_a_stiff_model_keeps_its_precision():
    (point,) = case(textbook.STIFF).bifurcation("beta", 0.001, 0.1)[0]["points"]
    assert point["value"] == close(0.01, 1e-7) and abs(point["value"] - 0.01) <= point["precision"]


@pytest.mark.slow
def test_a_continuum_at_one_value_has_no_fold():
    report, _ = case(textbook.PREDATOR_AND_PREY.replace("x*(1 - x/K)", "x*(K - 1)")).bifurcation(
        "K", 0.5, 1.5
    )
    assert special(report) == (["transcritical"], close([1], PRECISION)) and not any(
        "kink" in note for note in report["notes"]
    )


@pytest.mark.slow
def test_the_elimination_threshold_at_a_kink_and_where_r0_is_always_zero():
    kinked = case(sis("b*(1 + 4*min(S, 0.2))*P*S"), "parameters: {g: 1.5}").bifurcation(
        "b", 0.5, 2
    )[0]
    assert (kinked["elimination"]["type"], kinked["elimination"]["value"]) == (
        "kink",
        close(1.5 / 1.44, 1e-6),
    )
    pairs = case(sis("b*P*S^2")).bifurcation("b", 0.5, 3)[0]
    assert (pairs["elimination"]["type"], pairs["elimination"]["value"]) == (
        "fold",
        close(1.2, PRECISION),
    )
