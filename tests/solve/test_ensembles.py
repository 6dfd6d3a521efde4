"""Both ensemble engines, member by member, and the global sensitivity built on them."""

import importlib.util
import math
import multiprocessing

import numpy as np
import pytest
from scipy import stats

from smokedyn.solve.ensemble import Ensemble
from smokedyn.solve.workers import fill
from tests import textbook
from tests.support import case, close, paper, reference_solution

ENGINES = ["auto", "runge-kutta"]
needs_heyoka = pytest.mark.skipif(
    not importlib.util.find_spec("heyoka"), reason="heyoka is for Linux only"
)


def run(found, varied, members, outputs, engine="auto", threads=1):
    ensemble = Ensemble(found.model, found.values, found.schedule, varied, engine)
    return ensemble, ensemble.run(
        np.atleast_2d(members), ensemble.experiment.times(), outputs, threads
    )


@needs_heyoka
@pytest.mark.parametrize(
    "name", ["occasional_endemic", "media_burst", "education_free", "hospital_growing"]
)
def test_the_engines_agree_member_by_member(name):
    found = paper(name)
    usual = np.array([float(value) for value in found.values.parameters.values()])
    members = usual[:, None] * np.random.default_rng(0).uniform(0.5, 1.5, (len(usual), 300))
    (fast, ours), (_, theirs) = (
        run(found, found.model.parameters, members, found.model.outputs, e) for e in ENGINES
    )
    assert (fast.engine, ours.on_scipy, theirs.on_scipy) == ("heyoka", 0, 0)
    np.testing.assert_allclose(ours.values, theirs.values, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("rate", ["k*x + (1 - full)*r*x", "(1 - full)*r*x + k*x"])
def test_a_parameter_that_is_multiplied_by_zero(rate):
    model = "compartments: {x: 1}\nparameters: {k: 1, r: 1}\ndefinitions: {full: 1}\n"
    found = case(model + f"flows: [{{from: x, rate: {rate}}}]", "time: {end: 2, points: 2}")
    _, outcome = run(found, ["k", "r"], [[0.5, 1], [7, 9]], ["x"])
    assert outcome.values[0, -1] == close(np.exp([-1, -2]), 1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_changes_and_initial_values_follow_each_member(engine):
    found = case(
        textbook.DECAY,
        "time: {end: 10, points: 3}, changes: [{at: 2, until: 2.01, parameters: {k: 100*k}}]",
    )
    rates, starts = np.linspace(0.1, 1, 37), np.linspace(1, 2, 37)
    _, outcome = run(found, ["k", "x"], [rates, starts], ["x"], engine)
    assert outcome.values[0] == close(starts * np.exp(-np.outer([0, 5.99, 10.99], rates)), 1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_failed_member_is_counted_and_spares_its_neighbours(engine):
    found = case(
        "compartments: {x: 1}\nparameters: {k: 1}\nequations: {x: k*x^2}",
        "time: {end: 1, points: 2}",
    )
    rates = np.array([0.5, 2, 0.25, 3, 0.75])
    _, outcome = run(found, ["k"], rates, ["x"], engine)
    assert outcome.failed.tolist() == [False, True, False, True, False]
    assert (
        outcome.values[0, -1, ::2] == close([2, 4 / 3, 4], 1e-8)
        and np.isnan(outcome.values[0, :, 1]).all()
    )


@needs_heyoka
def test_stiff_members_and_kinks_leave_heyoka():
    stiff = case(
        "compartments: {x: 0}\nparameters: {k: 1}\nequations: {x: k*(1 - x)}",
        "time: {end: 10, points: 2}",
    )
    _, outcome = run(stiff, ["k"], [0.1, 1e7, 0.2], ["x"])
    assert outcome.on_scipy == 1 and outcome.values[0, -1] == close(
        1 - np.exp(-np.array([1, 1e8, 2])), 1e-8
    )
    capped = case(textbook.DECAY.replace("-k*x", '"-min(k, x)"'), "time: {end: 10, points: 2}")
    ensemble, outcome = run(capped, ["k"], [0.05, 0.5], ["x"])
    assert (ensemble.engine, "min" in ensemble.reason) == ("runge-kutta", True)
    assert outcome.values[0, -1] == close([0.5, 0.5 * math.exp(-9)], 1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_forced_and_tiny_states(engine):
    forced = case(
        "compartments: {x: 1e-9}\nparameters: {k: 1}\nequations: {x: k*cos(t)*x}",
        "time: {end: 9, points: 4}",
    )
    _, outcome = run(forced, ["k"], [2.0], ["x"], engine)
    expected = reference_solution(lambda t, x: 2 * math.cos(t) * x, [1e-9], np.linspace(0, 9, 4))
    assert outcome.values[:, :, 0] == close(expected, 1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_several_workers_give_the_numbers_of_one(engine):
    found, rates = case(textbook.DECAY, "time: {end: 1, points: 3}"), np.linspace(0, 1, 30_001)
    one, three = (run(found, ["k"], rates, ["x"], engine, threads)[1].values for threads in (1, 3))
    assert np.array_equal(one, three) and one[0, -1] == close(np.exp(-rates))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_small_compartment_beside_a_large_one_keeps_its_digits(engine):
    model = (
        "compartments: {P: 3e8, M: 0}\nparameters: {k: 2}\nequations: {P: -P/100, M: 2e-5 - k*M}"
    )
    rates = np.linspace(1, 3, 20)
    _, outcome = run(case(model, "time: {points: 2}"), ["k"], rates, ["M"], engine)
    assert outcome.values[0, -1] == close(2e-5 / rates, 1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_compartment_comes_back_from_a_deep_trough(engine):
    model = "compartments: {x: 1, y: 0}\nparameters: {k: 1}\nequations: {x: k*(y - 1)*x, y: 1}"
    rates = np.linspace(1, 1000, 40)  # x falls to exp(-k/2), and returns to 1
    _, outcome = run(case(model, "time: {end: 2, points: 2}"), ["k"], rates, ["x"], engine)
    assert outcome.values[0, -1] == close(np.ones(40), 1e-6)


@needs_heyoka
def test_a_member_with_halved_steps_does_not_depend_on_its_neighbours():
    found, rates = case(textbook.SIR, "time: {end: 300, points: 3}"), np.linspace(0.01, 0.6, 100)
    order = np.random.default_rng(0).permutation(100)[:37]
    whole, some = (run(found, ["beta"], r, ["I"])[1].values for r in (rates, rates[order]))
    assert np.array_equal(whole[:, :, order], some) and 0 < whole[0, -1, 0] < 1e-30


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("end", [40, 10_000])
def test_a_short_trough_between_the_output_times(engine, end):
    model = (
        "compartments: {u: 1, x: 1}\nparameters: {k: 1}\nequations: {u: -u, x: 4*k*(u - 2*u^2)*x}"
    )
    found = case(model, f"time: {{end: {end}, points: 2}}")  # x falls to exp(-k), and returns to 1
    _, outcome = run(found, ["k"], np.linspace(1, 45, 12), ["x"], engine)
    assert outcome.values[0, -1] == close(np.ones(12), 1e-6)


@needs_heyoka
def test_a_long_chain_has_the_poisson_weights():
    size, rates = 100, np.array([0.5, 1.0, 2.0])
    equations = {"x0": "-k*x0"} | {f"x{i}": f"k*x{i - 1} - k*x{i}" for i in range(1, size)}
    start = dict.fromkeys(equations, 0) | {"x0": 1}
    model = f"compartments: {start}\nparameters: {{k: 1}}\nequations: {equations}"
    _, outcome = run(case(model, "time: {end: 20, points: 2}"), ["k"], rates, list(equations))
    assert outcome.on_scipy == 0
    assert outcome.values[:, -1] == close(
        stats.poisson.pmf(np.arange(size)[:, None], 20 * rates), 1e-6
    )


def test_no_worker_outlives_its_work():
    for _ in range(20):
        out = np.zeros((1, 4))
        fill(out, 1, lambda part, target: target.fill(part.stop), 3, "parts")
        assert out.tolist() == [[1, 2, 3, 4]] and not multiprocessing.active_children()
