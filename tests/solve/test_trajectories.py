"""Single trajectories against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from smokedyn.errors import SmokedynError
from tests import textbook
from tests.support import case, close, raises, reference_solution


def test_relative_accuracy_holds_far_into_a_decay():
    run = case(textbook.DECAY, "time: {end: 600}")
    assert run.path("x") == close(np.exp(-0.1 * run.path("time")), 1e-7)


def test_epidemic_against_a_second_method():
    run = case(textbook.CLOSED_SIR)
    expected = reference_solution(
        lambda t, y: [-5e-4 * y[0] * y[1], 5e-4 * y[0] * y[1] - 0.2 * y[1]],
        [990, 10],
        run.path("time"),
    )
    assert np.array([run.path("S"), run.path("I")]) == close(expected, 1e-8)


def test_stiff_model():
    run = case(
        """
        compartments: {A: 1, B: 0, C: 0}
        parameters: {fast: 1e6, slow: 0.01}
        flows:
          - {from: A, to: B, per_capita: fast}
          - {from: B, to: A, per_capita: fast}
          - {from: B, to: C, per_capita: slow}
        """,
        "time: {end: 500, points: 6}",
    )
    matrix = np.array([[-1e6, 1e6], [1e6, -1e6 - 0.01]])
    assert run.path("B") == close([expm(matrix * t)[1, 0] for t in run.path("time")], 1e-6)


def test_a_month_in_a_flat_century_is_not_stepped_over():
    scenario = (
        "parameters: {k: 0}, time: {points: 2}, changes: [{at: 50, until: 50 + 1/12, "
        "parameters: {k: 6}}]"
    )
    assert case(textbook.DECAY, scenario).path("x")[-1] == close(np.exp(-0.5))


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("ifelse(t < 50, 0, ifelse(t < 50.001, 500, 0))", 0.5),
        ("max(0, 6 - 72*abs(t - 50))", 0.5),
        ("exp(-((t - 50)/0.05)^2)", 0.05 * np.sqrt(np.pi)),
    ],
)
def test_a_short_pulse_written_in_time_is_not_stepped_over(rate, integral):
    run = case(f'compartments: {{x: 1}}\nequations: {{x: "-x*{rate}"}}', "time: {points: 2}")
    assert run.path("x")[-1] == close(np.exp(-integral), 1e-7)
    assert run.threshold["r0"] is None and "time" in run.threshold["reason"]
    assert not run.rest["complete"] and "time" in run.rest["reason"]


def test_changes_overlap_use_the_scenario_values_and_reach_definitions():
    changes = (
        "changes: [{at: 0.3, parameters: {k: 2*k}}, {at: 0.5, until: 0.7, parameters: {k: k/2}}]"
    )
    run = case(
        textbook.DECAY + "definitions: {rate: k}", f"time: {{end: 1, points: 11}}, {changes}"
    )
    rates = [0.1] * 3 + [0.2] * 2 + [0.05] * 2 + [0.2] * 4
    assert run.path("rate") == close(rates)
    assert run.path("x") == close(np.exp(-0.1 * np.cumsum([0, *rates[:-1]])))


def test_starts_override_the_initial_state_and_formulas_follow():
    model = "compartments: {S: 1 - I, I: 0.1}\nflows: [{from: S, to: I, rate: S*I}]"
    run = case(model, "starts: {few: {I: 0.01}, usual: {}}, time: {points: 2}")
    assert [(row["start"], row["S"]) for row in run.runs if row["time"] == 0] == [
        ("few", 0.99),
        ("usual", 0.9),
    ]


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("x^2", "blows up near t = 1\\."),
        ("sqrt(2 - t)", "failed at t = 2:"),
        ("-1/x", "failed at t = 0.5:"),
        ("1/(3 - t)^2", "t = 3[.:]"),
    ],
)
@pytest.mark.slow
def test_a_failure_is_reported_with_its_time(rate, message):
    with pytest.raises(SmokedynError, match=message):
        case(f"compartments: {{x: 1}}\nequations: {{x: {rate}}}").path("x")


def test_cancellation_near_rest_does_not_stall_the_solver():
    run = case(
        "compartments: {x: 1, y: 0}\nequations: {x: 1 - y - 2*x, y: 1 - y}", "time: {end: 1e4}"
    )
    assert [run.path("x")[-1], run.path("y")[-1]] == pytest.approx([0, 1], abs=1e-12)


@pytest.mark.parametrize(("beta", "gamma"), [(45, 26), (78, 26), (199.09, 73)])
def test_an_epidemic_returns_from_a_trough_of_hundreds_of_decades(beta, gamma):
    values = (
        f"parameters: {{beta: {beta}, gamma: {gamma}, mu: 0.02}}, initial: {{S: 0.999, I: 0.001}}"
    )
    found = case(textbook.SIR, values)

    def in_logarithms(t, y):
        s, log_i = y
        return [0.02 - beta * s * np.exp(min(log_i, 0)) - 0.02 * s, beta * s - gamma - 0.02]

    s, log_i = reference_solution(in_logarithms, [0.999, np.log(0.001)], found.path("time"))
    assert found.path("S") == close(s, 1e-5) and found.path("I") == close(np.exp(log_i), 1e-4)


@pytest.mark.parametrize("rate", [1250, 3000])
def test_a_return_from_below_floating_point_is_refused(rate):
    found = case(
        f"compartments: {{x: 1, y: 0}}\nequations: {{x: {rate}*(y - 1)*x, y: 1}}", "time: {end: 2}"
    )
    with raises("solver-revival"):
        found.path("x")


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("b*P*S/everybody", "the rate b.P.S/everybody .* its denominator everybody is 0"),
        ("b*share", "the rate b.share .* its denominator everybody is 0"),
        ("b*sqrt(P - 1)", "sqrt.P - 1. is undefined where P - 1 is -1"),
    ],
)
def test_a_rate_without_a_value_is_named(rate, message):
    model = "compartments: {P: 0, S: 0}\nparameters: {b: 0.5}\n"
    model += "definitions: {everybody: P + S, share: S/everybody}\n"
    with pytest.raises(SmokedynError, match=f"at t = 0: .*{message}"):
        case(model + f"flows: [{{from: P, to: S, rate: {rate}}}]").path("S")


@pytest.mark.parametrize("switch", ["1/(1 + exp(-500*(t - 8)))", "1/(1 + exp(8 - t)^250)"])
def test_a_steep_switch_whose_parts_overflow(switch):
    found = case(f"compartments: {{S: 1}}\nequations: {{S: -0.2*S*{switch}}}", "time: {end: 10}")
    assert found.path("S")[-1] == close(np.exp(-0.4), 1e-8)
