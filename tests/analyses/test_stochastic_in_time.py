"""Jumps at rates that hold the time, against closed forms. Tolerances are four standard errors."""

import ctypes
import math

import numpy as np
import pytest
from llvmlite import ir
from scipy import stats
from scipy.integrate import quad, solve_ivp

from smokedyn.expressions.code import array_function
from smokedyn.expressions.functions import FUNCTIONS
from smokedyn.expressions.parser import parse
from smokedyn.io.results import to_bytes
from smokedyn.pipeline.study import load_study
from smokedyn.solve.codegen.kernel import loaded
from smokedyn.solve.codegen.llvm import ARRAY, REAL, LlvmFunction
from smokedyn.solve.stochastic.intervals import Bounds, timeless_parts
from tests.analyses.test_stochastic import ALONE, PEOPLE, SIS, Runs, follows, runs
from tests.support import Analysed, case, close, raises, write_files

TEN = "time: {end: 10, points: 2}, stochastic: {runs: 20000}"


def is_poisson(found, mean):
    found.has_moments(mean, mean**0.5, kurtosis=3 + 1 / mean)
    assert not found.summary.stopped


def arrivals(rate, scenario=TEN):
    return runs(f"compartments: {{S: 0}}\nflows: [{{to: S, rate: '{rate}'}}]", scenario)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("1 + sin(t)", 11 - math.cos(10)),
        ("ifelse(t < 5, 0, 3)", 15),
        ("ifelse(abs(t - 3.3) < 1e-9, 2e9, 0)", 4),
        ("1e6*exp(-((t - 7.1)/1e-6)^2)", math.pi**0.5),
        ("max(0, 1e4 - 1e8*abs(t - 2))", 1),
        ("ifelse(sin(t) > 0.999999, 1000, 0)", 4000 * math.acos(0.999999)),
        ("ifelse(t > 6, sqrt(t - 6), 0)", 16 / 3),
        ("sqrt(t - floor(t))", 20 / 3),
        ("t*t - 2*t + 1", 730 / 3),
        ("2/(1 + exp(-50*(t - 8)))", 4),
        ("2/(1 + exp(-500*(t - 8)))", 4),
        ("hazard(t/11)", 10 + math.log(1 / 11)),
    ],
)
def test_arrivals_are_poisson(rate, mean):
    is_poisson(arrivals(rate), mean)


def test_calendar_years_and_many_output_times():
    scenario = "time: {start: 2020, end: 2030, points: 41}, stochastic: {runs: 20000}"
    for row in arrivals("ifelse(t - floor(t) < 0.25, 4, 0)", scenario).bands.records()[1:]:
        mean = math.ceil(row["time"] - 2020)
        assert row["mean"] == pytest.approx(mean, abs=4 * (mean / 20000) ** 0.5)


@pytest.mark.parametrize(
    "rates",
    [
        "flows: [{to: S, rate: birth*S}, {from: S, per_capita: d*t}]",
        "equations: {S: (birth - d*t)*S}",
        "equations: {S: b*S - d*t*S + b*cos(2*t)*S}",
    ],
)
def test_birth_and_death_die_out_as_kendall_says(rates):
    found = runs(
        ALONE + "definitions: {birth: b + b*cos(2*t)}\n" + rates,
        "initial: {S: 3}, time: {end: 6, points: 4}, stochastic: {runs: 50000}",
    )
    for row in found.extinction.records()[1:]:
        odds = quad(
            lambda t: 0.3 * t * math.exp(0.15 * t * t - t / 2 - math.sin(2 * t) / 4), 0, row["time"]
        )[0]
        assert row["extinct"] == found.share((odds / (1 + odds)) ** 3)
    assert (
        found.summary.extinct_by_branching is None and found.summary.reason.code == "no-threshold"
    )


def test_a_wave_that_is_taken_away_is_no_death():
    found = runs("compartments: {S: 0}\nequations: {S: 2 - cos(t) + sin(t)}", TEN)
    is_poisson(found, 21 - math.sin(10) - math.cos(10))


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("(a + b*(t - 2000))", 0.25),
        ("(a + b*(t - 2005))", 0.2),
        ("b*since", 0.05),
        ("since/100", 0.5),
        ("a*(2 - since/10)", 0.3),
        ("a*(t - floor(t))", 0.1),
        ("a*(tanh(9*(since - 2)) - tanh(9*(since - 7)))", 0.2),
    ],
)
@pytest.mark.parametrize("gain", ["0", "{}*S"])
def test_a_trend_in_calendar_years_is_one_jump(rate, hazard, gain):
    found = runs(
        "compartments: {S: 100, Q: 0}\nparameters: {a: 0.02, b: 0.001}\n"
        f"definitions: {{since: t - 2000}}\nequations: {{S: -{rate}*S, Q: {gain.format(rate)}}}",
        "time: {start: 2000, end: 2010, points: 2}, stochastic: {runs: 4000}",
    )
    stays = math.exp(-hazard)
    found.has_moments(100 * stays, (100 * stays * (1 - stays)) ** 0.5)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("a + (b - a)/(1 + exp(-(t - 5)))", 0.75),
        ("a + (b - a)/(1 + z)", 0.75),
        ("a + (b - a)*exp(-t/5)", 0.75 + 0.25 * math.exp(-2)),
        ("a + (b - a)*t/10", 0.75),
        ("a + b*ifelse(t < 5, -1, 1)", 1),
        ("a - b*ifelse(t < 4, -1, 1)", 0.9),
        ("a + b*sin(t)^3", 1 + 0.05 * (2 / 3 - math.cos(10) + math.cos(10) ** 3 / 3)),
        ("a + b*(1 - t/4)", 0.875),
    ],
)
@pytest.mark.parametrize("gain", ["0", "q*S"])
def test_a_rate_with_a_negative_part_is_one_jump(rate, hazard, gain):
    found = runs(
        "compartments: {S: 100, Q: 100}\nparameters: {a: 0.1, b: 0.05, z: 1}\n"
        f"definitions: {{q: '{rate}'}}\nequations: {{S: -q*S, Q: {gain}}}",
        TEN,
    )
    law = stats.binom(100, math.exp(-hazard))
    found.has_moments(law.mean(), law.std())
    assert len(found.summary.jumps) == 1 and not found.warned


def master(contact, begin, end, chances):
    """Of the number of smokers among 20."""
    n = np.arange(21)

    def slopes(t, q):
        up, down = contact(t, n / 20) * n * (20 - n) / 20 * q, 0.2 * n * q
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    return solve_ivp(slopes, (begin, end), chances, rtol=1e-9, atol=1e-12).y[:, -1]


@pytest.mark.parametrize(
    ("formula", "contact"),
    [
        ("(beta + 0.3*cos(t))", lambda t, s: 0.4 + 0.3 * np.cos(t)),
        ("(beta + (gamma - beta)/(1 + exp(5 - t)))", lambda t, s: 0.4 - 0.2 / (1 + np.exp(5 - t))),
        ("ifelse(S < t/23, 0.3, 1)", lambda t, s: np.where(s < t / 23, 0.3, 1)),
        ("sin(5*S*t)^2", lambda t, s: np.sin(5 * s * t) ** 2),
    ],
)
def test_time_and_the_state_together_follow_the_master_equation(formula, contact):
    found = runs(
        PEOPLE + f"definitions: {{new: '{formula}*P*S'}}\n"
        "equations: {P: gamma*S - new, S: new - gamma*S}",
        "time: {end: 10, points: 3}, stochastic: {runs: 50000, size: 20}",
    )
    follows(found, master(contact, 0, 10, np.eye(21)[2]))


def test_with_a_table_a_change_and_a_set(tmp_path):
    files = {
        "config/models/m.yaml": SIS.replace("beta*P", "beta*(1 + sin(t))*P"),
        "b.csv": "time,beta\n0,0.8\n5,0.1\n",
        "config/scenarios/s.yaml": "s: {model: m, time: {end: 10, points: 2}, stochastic: {runs: "
        "50000, size: 20}, parameters: {beta: {table: b.csv, column: beta, time: time}}, changes: "
        "[{at: 7, parameters: {beta: 0.5}, set: {S: P, P: S}}]}",
    }
    chances = np.eye(21)[2]
    for begin, end, beta in ((0, 5, 0.8), (5, 7, 0.1), (7, 10, 0.5)):
        start = chances[::-1] if begin == 7 else chances
        chances = master(lambda t, _, b=beta: b * (1 + np.sin(t)), begin, end, start)
    follows(Runs(Analysed(load_study(write_files(tmp_path, files)), "s")), chances)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("exp(-t/5)", 5 - 5 * math.exp(-2)),
        ("floor(t + 0.3)", 48),
        ("t^5*sin(t)^2", quad(lambda t: t**5 * math.sin(t) ** 2, 0, 10)[0]),
        ("1 + 1e5*exp(-((t - 7.1)/1e-5)^2)", 10 + math.pi**0.5),
        ("ifelse(abs(t - 3.3) < 1e-6, -1e6, 0)", -2),
        ("sqrt(abs(t - 1))", 56 / 3),
    ],
)
def test_a_counter_accrues_a_rate_that_holds_the_time(rate, area):
    found = runs(
        "compartments: {P: 3, S: 2, C: {initial: 0, role: counter, signed: true}, Y: {initial: 0, "
        "role: counter}}\nflows: [{from: P, to: S, per_capita: 3}, {from: S, to: P, per_capita: 2}]"
        f"\ndefinitions: {{N: P + S}}\nequations: {{C: 'N*({rate})', Y: N}}",
        "time: {end: 10, points: 2}, stochastic: {runs: 20, size: 2}",
    )
    assert [found.end("C")[q] for q in ("q05", "q95")] == close([5 * area] * 2, 1e-7)
    assert found.end("Y")["mean"] == close(50)


def test_a_population_may_die_out_under_seasonal_standard_incidence():
    found = runs(
        "compartments: {P: 5, S: 1}\ndefinitions: {N: P + S}\nflows: [{from: P, to: S, rate: "
        "(1 + sin(t))*P*S/N}, {from: [P, S], per_capita: 0.04*t}]",
        TEN,
    )
    alive = stats.binom(6, math.exp(-2))
    found.has_moments(alive.mean(), alive.std(), "N", kurtosis=3 + alive.stats("k"))
    assert not found.summary.stopped


@pytest.mark.parametrize("rate", ["0.01*sin(t)", "ifelse(abs(t - 3) < 1e-3, -1, 0)"])
def test_a_spell_of_a_negative_rate_stops_every_run(rate):
    found = arrivals(rate, "time: {end: 7, points: 2}, stochastic: {runs: 50}")
    assert found.summary.stopped == 50 and "rate-negative" in found.warned


def test_a_rate_that_cannot_be_bounded_ends_the_job():
    with raises("rate-unbounded"):
        arrivals("sqrt(t - t)")


def test_only_the_seed_changes_results(monkeypatch):
    scenario = "time: {end: 5, points: 4}, stochastic: {runs: 500, size: 50}"
    found = case(SIS.replace("beta*P", "beta*t*P"), scenario)
    first = [*map(to_bytes, Runs(found).all)]
    monkeypatch.setattr("smokedyn.solve.stochastic.runs._CHUNK_NUMBERS", 100)
    assert [*map(to_bytes, Runs(found, threads=2).all)] == first


def formula(draw, depth):
    if not depth:
        return draw.choice(["t", "t", "(t - 1)", "(0.3 - t)", "b", "-d"])
    a, b, c, d = (formula(draw, draw.integers(depth)) for _ in range(4))
    forms = [f"{key}({a})" for key, function in FUNCTIONS.items() if function.arity == 1]
    forms += [f"({a} {sign} {b})" for sign in "+-*/"] + [f"({a})^({b})", f"{a}*{b}*{c}"]
    forms += [f"({a})^{n}" for n in (2, 3, -1, -2, 0.5)] + [f"min({a}, {b})", f"max({a}, {b}, {c})"]
    return draw.choice([*forms, *(f"ifelse({a} {s} {b}, {c}, {d})" for s in ("<", ">="))])


@pytest.mark.parametrize("seed", range(3))
def test_bounds_hold_every_value_of_random_formulas(seed):
    draw, model = np.random.default_rng(seed), case(ALONE + "equations: {S: 0}").model
    formulas = [parse(formula(draw, 3), ("t", "b", "d")) for _ in range(150)]
    parts, p = timeless_parts(model, formulas), np.array([0.5, 0.3])
    code = LlvmFunction(ir.Module(), "bounds", REAL, REAL, ARRAY)
    *span, out = code.arguments
    values = map(code.constant, array_function(parts, model.parameters)(0.0, p).tolist())
    bounds = Bounds(code, model, dict(zip(parts, values, strict=True)), span)
    for index, expr in enumerate(formulas):
        out[2 * index], out[2 * index + 1] = bounds(expr)
    code.finish()
    kind = ctypes.CFUNCTYPE(*[ctypes.c_double] * 3, ctypes.c_void_p)
    bounded = kind(loaded(code.module, (), lambda: None).get_function_address("bounds"))
    true, found = array_function(formulas, model.parameters), np.empty((len(formulas), 2))
    for begin, length in zip(draw.uniform(-4, 4, 60), 10 ** draw.uniform(-2, 1, 60), strict=True):
        bounded(begin, begin + length, found.ctypes.data)
        x, (low, high) = (
            true(np.linspace(begin, begin + length, 200), p[:, None]),
            found.T[..., None],
        )
        slack = 1e-12 * (1 + np.abs(np.nan_to_num(x)))
        outside = ((x + slack < low) | (x - slack > high)).any(axis=1)
        assert not [str(formulas[index]) for index in np.flatnonzero(outside)]
        assert np.isfinite(found).mean() > 0.5
