"""Both ensemble engines, member by member, and the global sensitivity built on them."""

import importlib.util
import math
from dataclasses import replace

import numpy as np
import pytest

from smokedyn.analysis.evaluation import evaluate_part
from smokedyn.analysis.global_sensitivity import global_sensitivity
from smokedyn.solve.ensemble import Ensemble
from tests import textbook
from tests.support import as_stored, case, close, paper, reference_solution

ENGINES = ["auto", "scipy"]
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
    assert (fast.engine, ours.on_scipy, theirs.on_scipy) == ("heyoka", 0, 300)
    np.testing.assert_allclose(ours.values, theirs.values, rtol=1e-7, atol=1e-10)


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
def test_stiff_members_and_kinks_go_to_scipy():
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
    assert (ensemble.engine, "min" in ensemble.reason) == ("scipy", True)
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


def analysed(found, engine="auto", threads=1, **changes):
    spec = replace(found.scenario.uncertainty, **changes)
    parts = [
        evaluate_part(found.system, found.values, found.schedule, spec, 1, engine, k, threads)
        for k in range(spec.jobs)
    ]
    summary, indices, bands = global_sensitivity(parts, found.values, spec, 1)
    return (
        as_stored(summary),
        {(row["output"], row["parameter"]): row for row in indices.records()},
        bands,
    )


def static(formula, ranges, samples=8192):
    model = (
        f"compartments: {{x: 0}}\nparameters: "
        f"{dict.fromkeys(ranges, {'value': 1, 'signed': 'true'})}\n"
    )
    model += f"definitions: {{y: '{formula}'}}\nequations: {{x: 0}}"
    return case(
        model,
        f"time: {{points: 2}}, uncertainty: "
        f"{{ranges: {ranges}, outputs: [y, x], samples: {samples}}}",
    )


def test_ishigami():
    found = static(
        "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)", dict.fromkeys("abc", [-math.pi, math.pi])
    )
    first, second, joint = (1 + 0.02 * math.pi**4) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
    variance = first + second + joint
    _, rows, _ = analysed(found)
    for key, s1, st in (("a", first, first + joint), ("b", second, second), ("c", 0, joint)):
        row = rows["y", key]
        assert [row["s1"], row["st"]] == pytest.approx([s1 / variance, st / variance], abs=0.01)
        assert (
            row["s1_low"] < s1 / variance < row["s1_high"]
            and row["st_low"] < st / variance < row["st_high"]
        )
        assert math.isnan(rows["x", key]["s1"]) and "constant" in rows["x", key]["note"]


def test_the_occasional_model():
    summary, rows, _ = analysed(paper("occasional_endemic"))
    known = {
        "mu": [0.527, 0.560, -0.974],
        "Lambda": [0.157, 0.174, 0.918],
        "beta2": [0.132, 0.148, 0.903],
    }
    for key, indices in known.items():
        assert [rows["r0", key][index] for index in ("s1", "st", "prcc")] == pytest.approx(
            indices, abs=0.01
        )
    assert (summary["probability_r0_above_1"], summary["failed"], summary["warnings"]) == (1, 0, [])


def test_distributions_and_bands():
    lognormal = {"a": {"distribution": "log-normal", "median": 2, "sigma": 0.5}}
    assert analysed(static("a", lognormal))[2].rows[0][2:] == close(
        2 * np.exp(0.5 * np.array([-1.6449, -0.6745, 0, 0.6745, 1.6449])), 3e-3
    )
    loguniform = {"a": {"distribution": "log-uniform", "range": [1, 100]}}
    assert analysed(static("a", loguniform))[2].rows[0][2:] == close(
        100 ** np.array([0.05, 0.25, 0.5, 0.75, 0.95]), 3e-3
    )


def test_the_probability_that_r0_exceeds_one():
    summary, _, _ = analysed(
        case(textbook.SIR, "uncertainty: {ranges: {beta: [0, 1]}, outputs: r0}")
    )
    assert summary["probability_r0_above_1"] == pytest.approx(0.75, abs=1e-3)


def test_undefined_outputs_and_wide_intervals_are_explained():
    _, rows, _ = analysed(static("log(a)", {"a": [-1, 1], "b": [0, 1]}, 256))
    assert "undefined in" in rows["y", "a"]["note"]
    summary, _, _ = analysed(static("a + 1.1*b", {"a": [0, 1], "b": [0, 1]}, 32))
    assert any("too wide to rank" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("engine", ENGINES)
def test_results_depend_on_neither_threads_nor_jobs(engine):
    found = case(textbook.SIR, "time: {end: 30, points: 4}, uncertainty: {samples: 2048}")
    assert analysed(found, engine) == analysed(found, engine, threads=2, jobs=3)


def test_samples_without_a_meaningful_r0_still_count_and_are_reported():
    model = textbook.SIR.replace("beta*S*I", "beta*(1 - e)*S*I").replace(
        "beta: 0.6", "beta: 1, e: 0.5"
    )
    summary, _, _ = analysed(case(model, "uncertainty: {ranges: {e: [0, 2]}, outputs: r0}"))
    assert summary["probability_r0_above_1"] == pytest.approx(0.375, abs=1e-3)
    assert "In 50.0% of the samples a flow is negative" in summary["warnings"][0]
