"""Peaks and integrals in ensembles, against closed forms and SciPy's events."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from smokedyn.analyses.uncertainty.evaluation import base_samples, distributions
from smokedyn.errors import SmokedynError
from smokedyn.expressions.latex import Notation
from smokedyn.expressions.parser import parse_stored
from smokedyn.solve.peaks import PeakEnsemble, may_hide_a_pulse
from tests.analyses.test_uncertainty import ENGINES, analysed
from tests.support import case, close

pytestmark = pytest.mark.filterwarnings("error")
on_both = pytest.mark.parametrize("engine", ENGINES)
K = np.linspace(0.5, 1.5, 21)
SIR = """
compartments: {P: 0.999, S: 0.001}
parameters: {beta: 0.5, gamma: 0.2}
flows: [{from: P, to: S, rate: beta*P*S}, {from: S, per_capita: gamma}]
"""
AGES = """
strata: {sex: [f, m], age: {from: 0, to: 2, every: 1}}
compartments: {S: 1}
parameters: {k: 1}
definitions: {load: S*(1 + age)}
flows: [{to: S, rate: k}]
"""


def plain(equations, start, **definitions):
    return (
        f"compartments: { ({k: {'initial': v, 'signed': 'true'} for k, v in start.items()}) }\n"
        f"parameters: {{k: 1, c: 1}}\nequations: {equations}\ndefinitions: {definitions}"
    )


def ensemble_of(model, scenario, watched, engine="auto", varied=("k",)):
    found = case(model, scenario)
    return PeakEnsemble(found.model, found.values, found.schedule, varied, engine, watched=watched)


def over(model, scenario, word, engine="auto", members=K):
    """The peaks and the integrals."""
    return ensemble_of(model, scenario, [word], engine).run(members[None]).values[:, 0]


def sir_peak(beta, gamma):
    return 1 - gamma / beta * (1 + np.log(0.999 * beta / gamma))


@on_both
@pytest.mark.parametrize("end", [60, 200, 2000])
def test_an_epidemic(engine, end):
    ensemble = ensemble_of(SIR, f"time: {{end: {end}, points: 2}}", ["S"], engine, ["beta"])
    beta = np.linspace(0.4, 3, 50)
    left, still, peak, integral = ensemble.run(beta[None], ["P", "S"]).values[:, 0]
    assert peak == close(sir_peak(beta, 0.2), 1e-8)
    assert integral == close((1 - left - still) / 0.2, 1e-8)


@on_both
@pytest.mark.parametrize("rate", ["1", "1e3", "1e6"])
def test_an_early_spike_in_a_long_run(engine, rate):
    """The faster two are stiff, and so end on LSODA."""
    model = plain({"a": f"{rate}*k*(1 - a)", "x": f"{rate}*k*(2 - a - x)"}, {"a": 0, "x": 1})
    peak, integral = over(model, "time: {end: 1000, points: 2}", "x", engine, K[::5])
    assert peak == close([1 + 1 / math.e] * 5, 1e-7)
    assert integral == close(1000 + 1 / (float(rate) * K[::5]), 1e-8)


@on_both
def test_a_spike_that_decays_past_floating_point(engine):
    model = plain({"a": "-k*a", "x": "k*(a - x)"}, {"a": 1, "x": 0})
    peak, integral = over(model, "time: {end: 1e6}", "x", engine, K[::10])
    assert peak == close([1 / math.e] * 3, 1e-7) and integral == close(1 / K[::10], 1e-7)


@on_both
@pytest.mark.parametrize("growth", [-1e-6, 0, 1e-6, 1e-2])
def test_peaks_of_nearly_equal_height(engine, growth):
    equations = {"x": f"({growth})*(x - 2) + k*(y - 2)", "y": f"({growth})*(y - 2) - k*(x - 2)"}
    peak, _ = over(plain(equations, {"x": 2, "y": 3}), "time: {end: 100}", "x", engine)
    tops = (np.arctan2(K, -growth) + 2 * np.pi * np.arange(30)[:, None]) / K
    times = np.minimum(tops, 100)
    assert peak == close(2 + (np.exp(growth * times) * np.sin(K * times)).max(axis=0), 1e-8)


@on_both
@pytest.mark.parametrize(
    ("formula", "peak", "integral"),
    [
        ("k*(5 - x)", 4 * K, 7.5 * K),
        ("k*x", 4 * K, 7.5 * K),
        ("-k*x", -K, -7.5 * K),
        ("k", K, 3 * K),
        ("0*x", 0 * K, 0 * K),
        ("1 - (x - 2*k)^4", 1 + 0 * K, 3 - ((4 - 2 * K) ** 5 - (1 - 2 * K) ** 5) / 5),
        ("k + 1e-4*x - ((x - 2)*(x - 3))^2", K + 3e-4 + 2.5e-9, 3 * K + 7.5e-4 - 2.1),
        ("k*(x - 1)^20", K * 3**20, K * 3**21 / 21),
        (
            "1/(1e-4 + (x - 1 - k)^2)",
            1e4 + 0 * K,
            100 * (np.arctan(100 * K) + np.arctan(300 - 100 * K)),
        ),
        ("1 + exp(-((x - 1 - k)/0.003)^2)", 2 + 0 * K, 3 + 0.003 * math.pi**0.5 + 0 * K),
        ("1 + exp(-((t - k)/0.003)^2)", 2 + 0 * K, 3 + 0.003 * math.pi**0.5 + 0 * K),
        (
            "1 + 1/(1 + ((t - k)/0.01)^20)",
            2 + 0 * K,
            3 + 0.001 * math.pi / math.sin(math.pi / 20) + 0 * K,
        ),
        ("t*exp(-k*t)", 1 / (math.e * K), (1 - (1 + 3 * K) * np.exp(-3 * K)) / K**2),
        ("5 - abs(x - 1 - k)", 5 + 0 * K, 15 - (K**2 + (3 - K) ** 2) / 2),
        ("ifelse(t < k, x, 0)", 1 + K, K + K**2 / 2),
        ("ifelse(x < 1 + k, x, 0)", 1 + K, K + K**2 / 2),
        ("ifelse(x < 1 + k, 0, 5 - x)", 4 - K, ((4 - K) ** 2 - 1) / 2),
        ("ifelse(k < 1, x, 2*x)", 4 + 4 * (K >= 1), 7.5 + 7.5 * (K >= 1)),
    ],
)
@pytest.mark.slow
def test_definitions_on_a_state_that_allows_any_step(engine, formula, peak, integral):
    found = over(plain({"x": 1}, {"x": 1}, f=formula), "time: {end: 3}", "f", engine)
    assert found == close([peak, integral], 1e-7)


@pytest.mark.parametrize("falls", [0.01, 1, 100])
def test_a_kink_anywhere_in_a_step(falls):
    model = plain({"x": 1}, {"x": 0}, f=f"1 + min(x - k, {falls}*(k - x))")
    places = np.random.default_rng(0).uniform(0.1, 2.9, 2000)
    assert over(model, "time: {end: 3}", "f", members=places)[0] == close([1] * 2000, 1e-7)


@on_both
def test_timed_changes(engine):
    model = plain({"x": "k*(2*c - 1)"}, {"x": 1}, f="x*c")
    turn = "time: {end: 5, points: 2}, changes: [{at: 3.3, parameters: {c: 0}}]"
    assert over(model, turn, "x", engine)[0] == close(1 + 3.3 * K)
    assert over(model, turn, "f", engine) == close([1 + 3.3 * K, 3.3 + K * 3.3**2 / 2])
    last = "time: {end: 5}, changes: [{at: 5, parameters: {c: 7}}]"
    assert over(model, last, "f", engine) == close([7 + 35 * K, 5 + 12.5 * K])


def test_a_stiff_member_peaks_just_before_a_jump():
    model = plain({"a": "1e6*(1 - a)", "x": "k*a"}, {"a": 0, "x": 1})
    ensemble = ensemble_of(model, "time: {end: 4}, changes: [{at: 3, set: {x: 0}}]", ["x"])
    outcome = ensemble.run(K[None, ::10])
    assert outcome.on_scipy == 3
    assert outcome.values[0, 0] == close(1 + (3 - 1e-6) * K[::10], 1e-8)


def test_both_sides_of_a_jump_count():
    model = plain({"x": "k"}, {"x": 1}, f="-x")
    halved = "time: {end: 4, points: 2}, changes: [{at: 3, set: {x: x/8}}]"
    assert over(model, halved, "x")[0] == close(1 + 3 * K)
    assert over(model, halved, "f")[0] == close(-(1 + 3 * K) / 8)
    # The scenario begins just after a jump at its start.
    assert over(model, "time: {end: 1}, changes: [{at: 0, set: {x: -9}}]", "x")[0] == close(K - 9)


@pytest.mark.parametrize(
    ("word", "peak", "integral"),
    [
        ("S", 4 + 10 * K, 10 + 10 * K),
        ("S[f]", 2 + 5 * K, 5 + 5 * K),
        ("S[f,1]", 1 + 2 * K, 2 + 2 * K),
        ("load[m,2]", 3 + 6 * K, 6 + 6 * K),
    ],
)
def test_cells_just_before_a_tick(word, peak, integral):
    assert over(AGES, "time: {end: 2, points: 2}", word) == close([peak, integral])


@on_both
@pytest.mark.slow
def test_a_relaxation_cycle_against_events(engine):
    model = plain({"x": "y", "y": "k*(1 - x^2)*y - x"}, {"x": 0.5, "y": 0}, f="y^2/(1 + x^2)")
    members = np.array([0.3, 2, 10, 30])
    peaks, integrals = (
        ensemble_of(model, "", ["y", "f"], engine).run(members[None]).values[:, 0].reshape(2, 2, -1)
    )
    for k, peak, integral in zip(members, peaks[0], integrals[1], strict=True):

        def rates(_, u, k=k):
            return [u[1], k * (1 - u[0] ** 2) * u[1] - u[0], u[1] ** 2 / (1 + u[0] ** 2)]

        how = {"rtol": 1e-12, "atol": 1e-14, "events": lambda t, u: rates(t, u)[1]}
        run = solve_ivp(rates, (0, 100), [0.5, 0, 0], "DOP853", **how)
        assert [peak, integral] == close([run.y_events[0][:, 1].max(), run.y[2, -1]], 1e-7)


@on_both
def test_an_output_without_a_value_spoils_no_other(engine):
    model = plain(
        {"x": "-1"}, {"x": 1}, root="sqrt((x - 0.5)^2 + k - 1.01)", pole="1/(x + k - 1.01)"
    )
    ensemble = ensemble_of(model, "time: {end: 1, points: 2}", ["root", "pole", "x"], engine)
    outcome = ensemble.run(K[None], ["x"])
    end, root, pole, peak, area, _, integral = outcome.values[:, 0]
    assert not outcome.failed.any() and np.abs(end).max() < 1e-9
    assert [peak, integral] == close([1 + 0 * K, 0.5 + 0 * K])
    assert np.isnan([root[:11], pole[:11], area[:11]]).all()
    assert [root[11:], pole[11:]] == close([np.sqrt(K[11:] - 0.76), 1 / (K[11:] - 1.01)])
    assert area[-1] == close(quad(lambda x: math.sqrt((x - 0.5) ** 2 + 0.49), 0, 1)[0])


@on_both
def test_a_member_that_blows_up_has_no_peak(engine):
    ensemble = ensemble_of(plain({"x": "k*x^2"}, {"x": 1}), "time: {end: 0.7}", ["x"], engine)
    outcome, lasts = ensemble.run(K[None]), K < 1 / 0.7
    assert (outcome.failed == ~lasts).all() and "blows up" in ensemble.failure
    assert np.isnan(outcome.values[:, 0, ~lasts]).all()
    left = 1 - 0.7 * K[lasts]
    assert outcome.values[:, 0, lasts] == close([1 / left, -np.log(left) / K[lasts]], 1e-7)


@pytest.mark.parametrize(
    ("formula", "may"),
    [
        ("sqrt(x)/(1 + x^2)", False),
        ("x*exp(-k*(t - 3))", False),
        ("x/(1 + k)^t", False),
        ("ifelse(t < 3, x, exp(k))", False),
        ("exp(-t^2)", True),
        ("1/(exp(t) + exp(-t))", True),
        ("sin(t)^100", True),
        ("ifelse(x < 3, 1, 0)", True),
    ],
)
def test_which_outputs_need_short_steps(formula, may):
    model = case(plain({"x": 1}, {"x": 1}, f=formula)).model
    assert may_hide_a_pulse(model, parse_stored("f")) == may


def epidemic(points=201, outputs="[peak(S), P, integral( S )]"):
    ranges = "{beta: [0.4, 0.7], gamma: [0.18, 0.22]}"
    asked = f"uncertainty: {{ranges: {ranges}, outputs: {outputs}, samples: 1024}}"
    return case(SIR, f"time: {{end: 80, points: {points}}}, {asked}")


def test_indices_and_quantiles_of_a_peak():
    found = epidemic()
    _, rows, bands = analysed(found)
    assert [*dict(list(rows))] == ["peak(S)", "P", "integral(S)"]
    grid = (np.arange(500) + 0.5) / 500
    peaks = sir_peak(0.4 + 0.3 * grid[:, None], 0.18 + 0.04 * grid)
    total = peaks.var(axis=0).mean() / peaks.var()
    assert rows["peak(S)", "beta"]["st"] == pytest.approx(total, abs=0.005)
    inputs = distributions(found.scenario.options["uncertainty"], found.values)
    drawn = sir_peak(*base_samples(inputs, 1, 0, 1024)[0])
    assert bands.rows[0][:2] == ["peak(S)", 80] and len(bands.rows) == 203
    assert bands.rows[0][2:] == close(np.quantile(drawn, [0.05, 0.25, 0.5, 0.75, 0.95]), 1e-8)


@on_both
def test_results_depend_on_neither_threads_nor_jobs_nor_points(engine):
    def results(points=201, **how):
        summary, rows, bands = analysed(epidemic(points, "[peak(S), integral(P)]"), engine, **how)
        return summary, rows, bands.rows

    assert results() == results(threads=2) == results(jobs=3) == results(points=2)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("[peak(Z)]", "Z"),
        ("[peak(r0)]", "does not change over time"),
        ("[max(S)]", "only peak"),
        ("[peak(2*S)]", "takes one name"),
        ("[peak()]", "takes one name"),
        ("[peak(integral(S))]", "takes one name"),
        ("[peak(S]", "unmatched"),
        ("[peak(load)]", "never summed"),
        ("['peak(S[x])']", "x"),
    ],
)
def test_bad_outputs_are_refused(outputs, message):
    with pytest.raises(SmokedynError, match=rf"s\.yaml.*{message}"):
        case(AGES, f"uncertainty: {{outputs: {outputs}}}")


def test_names_and_symbols():
    found = case(AGES, "uncertainty: {outputs: ['peak(S[age=1, f])', 'peak(S[f,1])']}")
    assert found.scenario.options["uncertainty"].outputs == ["peak(S[f,1])"]
    assert Notation({"S": "S_h"}).symbol("peak(S[f,1])") == r"\mathrm{peak}(S_h[f,1])"
