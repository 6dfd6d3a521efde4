"""Optimal control."""

import math

import pytest

from smokedyn.analyses.control import compute as control
from smokedyn.analyses.control import sweeps
from smokedyn.errors import SmokedynError
from tests import textbook
from tests.support import as_stored, case, close, paper


def solved(found):
    report, table, _ = control.control_report(
        found.model, found.values, found.schedule, found.scenario.options["control"]
    )
    return as_stored(report), table.records()


def steered(cost, more=""):
    model = "compartments: {x: 1}\nparameters: {k: 0, w: 1}\nequations: {x: -k}"
    return case(
        model,
        f"time: {{end: 2, points: 21}}, {more} control: "
        f"{{controls: {{u: [0, 5]}}, parameters: {{k: u}}, cost: '{cost}'}}",
    )


def test_occasional_control():
    report, rows = solved(paper("occasional_control"))
    assert report["converged"] and report["residual"] < 1e-6
    assert [report["cost"], report["cost_without"]] == close([63766.5, 220759.7], 1e-6)
    assert [rows[100]["u1"], rows[100]["u2"]] == close([0.417, 0.0525], 1e-3)


def test_the_linear_quadratic_regulator():
    report, rows = solved(steered("x^2 + u^2"))
    assert (
        report["cost"] == close(math.tanh(2), 1e-6)
        and report["conditions"]["stationary"]["u"] == "lambda_x/2"
    )
    assert [row["u"] for row in rows] == pytest.approx(
        [math.sinh(2 - row["time"]) / math.cosh(2) for row in rows], abs=1e-5
    )


def test_a_cost_that_is_not_quadratic_and_a_timed_change():
    report, rows = solved(steered("x + w*u^3/3", "changes: [{at: 1, parameters: {w: 4}}],"))
    expected = [math.sqrt((2 - row["time"]) / (1 if row["time"] < 1 else 4)) for row in rows]
    assert report["converged"] and [row["u"] for row in rows] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("cost", "reason"),
    [("x + u", "linear in u"), ("x - u^2", "not convex"), ("x + abs(u - 1)", "not smooth")],
)
def test_costs_that_the_method_cannot_handle(cost, reason):
    with pytest.raises(SmokedynError, match=reason):
        solved(steered(cost))


def test_a_solve_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(sweeps, "_MOST_SWEEPS", 1)
    monkeypatch.setattr(control, "_MOST_STEPS", 500)
    report, _ = solved(steered("x^2 + u^2"))
    assert not report["converged"] and "residual" in report["reason"]


def test_without_control_means_the_model_as_it_is():
    problem = "control: {controls: {u: [1, 3]}, parameters: {k: k*u}, cost: x + (u - 1)^2}"
    report, _ = solved(case(textbook.DECAY, f"time: {{end: 10}}, {problem}"))
    assert report["cost_without"] == close(10 * (1 - math.exp(-1)), 1e-8)
