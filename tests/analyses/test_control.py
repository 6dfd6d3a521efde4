"""Optimal control, against closed forms and against SciPy."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import integrate, optimize

from smokedyn.analyses.control import collocation
from smokedyn.analyses.control.compute import control_report
from smokedyn.analyses.control.idle import idle_controls
from smokedyn.analyses.control.problem import ControlProblem
from smokedyn.errors import SmokedynError
from smokedyn.model.dates import time_text
from tests import textbook
from tests.support import as_stored, case, close, codes, paper, raises

RELAPSE = """
compartments: {P: 0.7, S: 0.2, Q: 0.1}
parameters: {beta: 0.4, gamma: 0.1, rho: 0.05, mu: 0.02}
flows:
  - {to: P, rate: mu}
  - {from: P, to: S, rate: beta*P*S}
  - {from: S, to: Q, per_capita: gamma}
  - {from: Q, to: S, per_capita: rho}
  - {from: [P, S, Q], per_capita: mu}
"""
LEVERS = "controls: {u: [0, 0.8], v: [0, 0.3]}, parameters: {beta: beta*(1 - u), gamma: gamma + v}"


def solved(found):
    report, table, _ = control_report(found.case, found.scenario.options["control"])
    return as_stored(report), table.records()


def steered(cost, more="", extra="", bounds="[0, 5]", rate="-k"):
    model = "compartments: {x: 1}\nparameters: {k: {value: 0, signed: true}, w: 1}\n"
    return case(
        f"{model}equations: {{x: '{rate}'}}",
        f"time: {{end: 2, points: 21}}, {more} control: "
        f"{{controls: {{u: {bounds}}}, parameters: {{k: u}}, cost: '{cost}', {extra}}}",
    )


@cache
def relapse(problem, model=RELAPSE):
    return solved(case(model, f"time: {{end: 30, points: 1501}}, control: {{{LEVERS}, {problem}}}"))


def column(rows, key):
    return np.array([row[key] for row in rows])


def switching(report, key="u"):
    return [tuple(switch.values()) for switch in report["switches"][key]]


@pytest.mark.slow
def test_occasional_control():
    report, rows = solved(paper("occasional_control"))
    assert report["converged"] and report["residual"] < 1e-6
    assert [report["cost"], report["cost_without"]] == close([63766.5, 220759.7], 1e-6)
    assert [rows[100]["u1"], rows[100]["u2"]] == close([0.417, 0.0525], 1e-3)
    assert report["sweeps"] > 0 and report["steps"] >= 100 and report["cost_error"] < 1e-6


def test_the_linear_quadratic_regulator():
    report, rows = solved(steered("x^2 + u^2"))
    assert report["cost"] == close(math.tanh(2), 1e-6)
    assert report["conditions"]["stationary"]["u"] == "lambda_x/2"
    best = np.sinh(2 - column(rows, "time")) / math.cosh(2)
    assert column(rows, "u") == pytest.approx(best, abs=1e-5)
    assert column(rows, "lambda_x") == pytest.approx(2 * best, abs=1e-5)
    assert not switching(report) and not report["notes"]


def test_a_cost_that_is_not_quadratic_and_a_timed_change():
    report, rows = solved(steered("x + w*u^3/3", "changes: [{at: 1, parameters: {w: 4}}],"))
    expected = [math.sqrt((2 - row["time"]) / (1 if row["time"] < 1 else 4)) for row in rows]
    assert report["converged"] and [row["u"] for row in rows] == pytest.approx(expected, abs=1e-5)
    assert report["notes"] == ["These controls make x negative. Add the constraint x >= 0."]


def test_a_switch_in_time_within_the_cost():
    report, rows = solved(steered("x + ifelse(t < 0.777, 1, 4)*u^2"))
    times = column(rows, "time")
    assert column(rows, "u") == pytest.approx((2 - times) / np.where(times < 0.777, 2, 8), abs=1e-6)
    assert report["cost"] == close(2 - (8 - 1.223**3) / 12 - 1.223**3 / 48, 1e-8)


def test_bang_bang():
    """The adjoint is 2 - t, so the control is full until that falls to its price."""
    report, _ = solved(steered("x + 0.777*u"))
    assert report["converged"] and report["cost"] == close(2 - 2.5 * 1.223**2, 1e-6)
    assert switching(report) == [(close(1.223, 1e-5), "upper", "lower")]
    assert report["residual_kind"] == "projected gradient" and report["residual"] < 1e-5
    assert report["conditions"]["stationary"] == {"u": None}


def test_a_singular_arc():
    """The state runs to a moving target at full speed, and then keeps to it."""
    report, rows = solved(steered("(x - 0.3*sin(2*t))^2", bounds="[-1.3, 1.3]"))

    def gap(t):
        return 1 - 1.3 * t - 0.3 * math.sin(2 * t)

    meeting = optimize.brentq(gap, 0, 1)
    assert report["cost"] == close(integrate.quad(lambda t: gap(t) ** 2, 0, meeting)[0], 1e-6)
    assert switching(report) == [(pytest.approx(meeting, abs=1e-3), "upper", "between")]
    times = column(rows, "time")[7:]
    assert column(rows, "u")[7:] == pytest.approx(-0.6 * np.cos(2 * times), abs=2e-3)


def test_a_terminal_cost():
    report, rows = solved(steered("u^2", extra="terminal: 3*x^2"))
    assert report["cost"] == close(3 / 7, 1e-8) and report["cost_without"] == close(3, 1e-10)
    assert column(rows, "u") == close([3 / 7] * 21, 1e-6)
    assert column(rows, "lambda_x") == close([6 / 7] * 21, 1e-6)
    assert report["conditions"]["adjoints_at_end"] == {"x": "6*x"}


def test_a_budget_and_its_price():
    """u = (2 - t)/(2 nu), and the cost is 2 - sqrt(8 total/3)."""
    report, rows = solved(steered("x", extra="budget: {spend: u^2, total: 1/6}"))
    assert report["converged"] and report["cost"] == close(4 / 3, 1e-7)
    assert column(rows, "u") == pytest.approx((2 - column(rows, "time")) / 4, abs=1e-4)
    assert report["limits"][0]["binds"] and report["limits"][0]["price"] == close(2, 1e-6)
    assert report["conditions"]["stationary"]["u"] == "lambda_x/(2*nu)"


def test_a_floor_under_the_state():
    """x = 0.75 + (1 - t)^2/4 until it meets the floor, and the multiplier is 1 from there."""
    report, rows = solved(steered("x + u^2", extra="constraints: [x >= 0.75]", bounds="[-5, 5]"))
    ahead = np.maximum(1 - column(rows, "time"), 0)
    assert report["converged"] and report["cost"] == close(1.5 + 1 / 6, 1e-6)
    assert column(rows, "x") == pytest.approx(0.75 + ahead**2 / 4, abs=1e-5)
    assert column(rows, "lambda_x") == pytest.approx(ahead, abs=1e-3)
    (limit,) = report["limits"]
    assert limit["limit"] == "x >= 0.75" and limit["price"] == close(1, 1e-4)


def test_a_capacity_that_depends_on_the_state():
    report, rows = solved(steered("x", extra="constraints: [u*x <= 0.2]", rate="-k*x"))
    assert report["converged"] and report["cost"] == close(1.6, 1e-5)
    assert max(column(rows, "u") * column(rows, "x")) < 0.2 * (1 + 1e-4)


def test_a_constraint_that_never_binds_costs_nothing():
    report, _ = solved(steered("u^2", extra="constraints: x <= 2"))
    assert report["converged"] and report["cost"] == pytest.approx(0, abs=1e-12)
    assert not report["limits"][0]["binds"] and report["limits"][0]["price"] == 0


@pytest.mark.parametrize(
    ("problem", "cost"),
    [
        ("cost: S + 0.05*u + 0.6*v", lambda S, u, v: S + 0.05 * u + 0.6 * v),
        ("cost: 0.2*u^2 + 4*v^2, constraints: [S <= 0.22]", lambda S, u, v: 0.2 * u**2 + 4 * v**2),
    ],
)
@pytest.mark.slow
def test_scipy_gets_the_same_cost_from_the_table(problem, cost):
    report, rows = relapse(problem)
    times, *controls = (column(rows, key) for key in ("time", "u", "v"))

    def rates(t, state):
        (P, S, Q, _), (u, v) = state, (np.interp(t, times, row) for row in controls)
        starts, quits = 0.4 * (1 - u) * P * S, (0.1 + v) * S
        changes = [0.02 - starts, starts - quits + 0.05 * Q, quits - 0.05 * Q]
        return [*(changes - 0.02 * state[:3]), cost(S, u, v)]

    path = integrate.solve_ivp(rates, (0, 30), [0.7, 0.2, 0.1, 0], t_eval=times, max_step=0.01).y
    assert report["converged"] and path[3, -1] == close(report["cost"], 1e-5)
    assert path[1] == pytest.approx(column(rows, "S"), abs=5e-4)


@pytest.mark.slow
def test_a_stiff_model_has_the_optimum_of_its_slow_part():
    problem = "cost: S + 0.05*u + 0.6*v"
    stiff = RELAPSE.replace("Q: 0.1}", "Q: 0.1, R: 0}").replace("Q, to: S", "Q, to: R")
    report, slow = (
        relapse(problem, stiff + "  - {from: R, to: S, per_capita: 1e7}")[0],
        relapse(problem)[0],
    )
    assert report["converged"] and report["cost"] == close(slow["cost"], 1e-6)
    assert [place for _, _, place in switching(report, "v")] == ["between", "lower"]


def test_the_units_do_not_matter():
    people = RELAPSE.replace("0.7, S: 0.2, Q: 0.1", "7e8, S: 2e8, Q: 1e8")
    people = people.replace("rate: mu", "rate: 1e9*mu").replace("P*S", "P*S/1e9")
    report, _ = relapse("cost: 2e-8*u^2 + 4e-7*v^2, constraints: [S <= 2.2e8]", people)
    shares, _ = relapse("cost: 0.2*u^2 + 4*v^2, constraints: [S <= 0.22]")
    assert report["converged"] and report["cost"] == close(1e-7 * shares["cost"], 1e-6)


def test_the_better_of_two_local_optima():
    report, rows = solved(steered("0.1*u^2", extra="terminal: (x^2 - 4)^2 + x", bounds="[-2, 2]"))
    best = optimize.minimize_scalar(
        lambda x: 0.05 * (1 - x) ** 2 + (x**2 - 4) ** 2 + x, bounds=(-3, 0), method="bounded"
    )
    assert report["cost"] == close(best.fun, 1e-7) and rows[-1]["x"] < 0
    assert any("local optima" in note for note in report["notes"])


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (
            "constraints: [x >= -20, x <= 1 - 6*t]",
            "meet x <= 1 - 6*t. The nearest miss x <= 1 - 6*t by 2 at t = 2",
        ),
        ("constraints: [x <= 0.999]", "by 0.001 at t = 0"),
        (
            "constraints: [x <= 5, x <= 1 - t], budget: {spend: u, total: 1}",
            "meet x <= 1 - t and the budget of 1 together",
        ),
    ],
)
@pytest.mark.slow
def test_an_infeasible_problem_names_its_constraint(extra, words):
    report, _ = solved(steered("u^2", extra=extra))
    assert not (report["converged"] or report["feasible"]) and words in report["reason"]


def test_a_concave_cost_is_solved_where_a_bound_is_best():
    report, _ = solved(steered("x - u^2"))
    assert report["converged"] and report["cost"] == close(-58, 1e-9)


@pytest.mark.parametrize(
    ("found", "reason"),
    [
        (lambda: steered("x + u^2 + ifelse(x < 0.5, 0, 1)"), "jumps as the state crosses it"),
        (lambda: steered("(x - 1)^2 + (u^2 - 1)^2", bounds="[-1, 1]"), ""),
    ],
    ids=["a jump", "ever faster switching"],
)
@pytest.mark.slow
def test_what_has_no_sure_optimum_does_not_converge(found, reason):
    report, _ = solved(found())
    assert not report["converged"] and reason in report["reason"] and not switching(report)


def test_a_kink_in_a_control_is_refused():
    with raises("control-not-smooth"):
        solved(steered("x + abs(u - 1)"))


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("terminal: u*x", "cannot hold the control u"),
        ("constraints: [x = 1]", "an inequality is needed"),
        ("constraints: [0 <= x <= 1]", "List them one by one"),
        ("constraints: [y <= 1]", "unknown name 'y'"),
        ("budget: {spend: u, total: 0}", "not positive"),
        ("budget: {spend: u}", "'total' is missing"),
    ],
)
def test_wrong_keys(extra, words):
    with pytest.raises(SmokedynError, match=words):
        steered("u^2", extra=extra)


def test_a_solve_that_stops_short_says_so(monkeypatch):
    monkeypatch.setitem(collocation._IPOPT, "max_iter", 1)
    report, _ = solved(steered("x^2 + u"))
    assert not report["converged"] and "residual" in report["reason"]


def test_without_control_means_the_model_as_it_is():
    problem = "control: {controls: {u: [1, 3]}, parameters: {k: k*u}, cost: x + (u - 1)^2}"
    report, _ = solved(case(textbook.DECAY, f"time: {{end: 10}}, {problem}"))
    assert report["cost_without"] == close(10 * (1 - math.exp(-1)), 1e-8)


def outbreak(people, infected):
    return f"""
    compartments: {{S: {people - infected}, I: {infected}, R: 0}}
    parameters: {{beta: 0.3, gamma: 0.1}}
    flows: [{{from: S, to: I, rate: beta*S*I/{people}}}, {{from: I, to: R, per_capita: gamma}}]
    """


@pytest.mark.slow
def test_a_few_cases_among_a_billion_are_followed():
    """Held to 1000 at the end, they grow at one rate all along."""
    problem = "controls: {u: [0, 0.8]}, parameters: {beta: beta*(1 - u)}, cost: u^2"
    control = f"control: {{{problem}, constraints: [I <= 1000]}}"
    report, _ = solved(case(outbreak(10**9, 10), f"time: {{end: 200}}, {control}"))
    best = 1 - (0.1 + math.log(100) / 200) / 0.3
    assert report["converged"] and report["cost"] == close(200 * best**2, 2e-5)


def test_an_outbreak_that_is_all_but_stamped_out():
    """The cost comes from forward-backward sweeps."""
    levers = LEVERS.replace("0.8", "0.9")
    control = f"control: {{{levers}, cost: I + 100*u^2 + 3000*v^2}}"
    report, _ = solved(case(outbreak(10**9, 10), f"time: {{end: 200}}, {control}"))
    assert report["converged"] and report["cost"] == close(6973.37, 1e-6)


def test_a_constant_in_the_cost_moves_no_switch():
    report, _ = solved(steered("1e6 + x + 0.777*u"))
    assert switching(report) == [(close(1.223, 1e-4), "upper", "lower")]


def test_controls_that_are_hardly_worth_using():
    report, rows = solved(steered("1e-7*x + u^2"))
    assert report["converged"] and rows[0]["u"] == pytest.approx(1e-7, abs=5e-9)


def test_a_constraint_at_the_end_alone():
    report, rows = solved(steered("u^2", extra="constraints: ['x <= ifelse(t < 2, 9, 0.4)']"))
    assert report["converged"] and [report["cost"], rows[-1]["x"]] == close([0.18, 0.4], 1e-6)


def test_controls_that_a_discount_makes_moot_are_said_to_be():
    report, _ = solved(steered("exp(-15*t)*(x^2 + 0.01*u)", bounds="[-1, 1]"))
    assert any("to 2 the cost hardly depends" in note for note in report["notes"])


@pytest.mark.parametrize(
    ("parameters", "idle"),
    [("k: k*u + v*x", {"u": 1, "v": 0}), ("k: u + v", {"u": 0, "v": 0.1}), ("k: 5 + u + v", None)],
)
def test_idle_controls(parameters, idle):
    problem = f"controls: {{u: [0.2, 2], v: [0, 1]}}, parameters: {{{parameters}}}, cost: x"
    found = case(textbook.DECAY, f"control: {{{problem}}}")
    control = found.scenario.options["control"]
    held, notes = idle_controls(found.case, control)
    values = {key: float(expr.evaluate(found.values.parameters)) for key, expr in held.items()}
    assert values == (idle or {"u": 0, "v": 0}) and codes(notes) == (
        [] if idle else ["no-idle-controls"]
    )


@pytest.mark.parametrize(
    ("bounds", "formula", "idle", "extra"),
    [
        ("[5, 20]", "k*(u/p0)^0.4", 8, 640),
        ("[10, 20]", "k*(u/p0)^0.4", 8, 640),
        ("[0, 1]", "k*(0.5 + u)", 0.5, 2.5),
        ("[0, 1]", "0.3*u", 1 / 3, 10 / 9),
        ("[0, 3]", "ifelse(t < 5, k, k*exp(u)/2)", math.log(2), 10 * math.log(2) ** 2),
    ],
)
def test_the_cost_without_control_takes_idle_controls_that_are_solved_for(
    bounds, formula, idle, extra
):
    model = "compartments: {S: 1}\nparameters: {k: 0.1, p0: 8}\nflows: [{from: S, per_capita: k}]"
    problem = f"controls: {{u: {bounds}}}, parameters: {{k: '{formula}'}}, cost: S + u^2"
    found = case(model, f"time: {{end: 10}}, control: {{{problem}}}")
    control = found.scenario.options["control"]
    held, notes = idle_controls(found.case, control)
    assert float(held["u"].evaluate(found.values.parameters)) == close(idle) and not notes
    uncontrolled = ControlProblem(found.case, control, held)
    assert uncontrolled.run(uncontrolled.untouched).cost == close(10 - 10 / math.e + extra)


@pytest.mark.parametrize(("formula", "told"), [("u", ["control-replaces-change"]), ("k + u", [])])
def test_a_control_that_replaces_a_change_is_warned_of(formula, told):
    problem = f"controls: {{u: [0, 1]}}, parameters: {{k: {formula}}}, cost: x"
    found = case(
        textbook.DECAY, f"changes: [{{at: 5, parameters: {{k: 0}}}}], control: {{{problem}}}"
    )
    assert codes(found.study.notes) == told


def test_times_keep_their_digits_in_calendar_years():
    assert [time_text(2027.5432, 30), time_text(12.8729, 200)] == ["2027.54", "12.9"]


def test_an_optimiser_that_breaks_off_proves_no_constraint_infeasible(monkeypatch):
    monkeypatch.setitem(collocation._IPOPT, "max_iter", 0)
    report, _ = solved(steered("x^2 + u", extra="constraints: [x <= 2]"))
    assert report["feasible"] and not report["converged"]
