"""`Case.run`: values, integrals and peaks, for one run and for draws."""

from dataclasses import replace

import numpy as np
import pytest

from smokedyn.analyses.trajectories.compute import sweep
from smokedyn.expressions.parser import parse_stored
from smokedyn.model.scenario import Draws
from smokedyn.solve.outputs import At, Integral, Peak
from tests.support import case, close, raises

CHAIN = """
compartments: {a: 1, x: 0}
parameters: {k: 1}
definitions: {root: sqrt(a - 0.01)}
equations: {a: -k*a, x: k*(a - x)}
"""
K, TIMES = np.array([0.5, 1, 2]), np.array([0.5, 3])


@pytest.mark.parametrize("engine", ["auto", "runge-kutta"])
@pytest.mark.parametrize("draws", [None, Draws({"k": K})])
def test_all_kinds_of_output_in_one_run(engine, draws):
    k = K if draws else np.ones(1)
    expected = {
        Peak("x"): np.exp(-1) + 0 * k,
        At("a"): np.exp(-3 * k),
        At("a", TIMES): np.exp(-np.outer(TIMES, k)),
        Integral("a"): (1 - np.exp(-3 * k)) / k,
        Integral(parse_stored("k*t")): 4.5 * k,
    }
    found = replace(case(CHAIN, "time: {end: 3}").case, engine=engine).run([*expected], draws)
    for output, values in expected.items():
        assert found.values[output] == close(values, 1e-7)


def test_an_integral_that_fails_for_a_draw_is_left_out():
    plain = case(CHAIN, "time: {end: 3}").case
    fitted = replace(
        plain, values=replace(plain.values, fitted=("k",)), confidence_set=Draws({"k": K})
    )
    outputs = [path := At("a", TIMES), Integral("a"), Integral("root")]
    assert [*plain.run_with_confidence_set(outputs).values] == outputs
    found = fitted.run_with_confidence_set(outputs)
    assert [*found.values] == outputs[:2] and not found.failed.any()
    assert found.values[path][-1] == close(np.exp(-3 * np.append(1, K)), 1e-7)


def test_a_peak_needs_ordinary_equations():
    with raises("unsupported"):
        case(CHAIN.replace("-k*a", '"-k*lag(a, 0.1)"')).case.run([Peak("x")])


def test_a_sweep_runs_each_draw():
    rows = sweep(case(CHAIN, "time: {end: 1, points: 2}").case, Draws({"k": [0.5, 2.0]})).records()
    assert [[row["value"], row["a"]] for row in rows[1::2]] == close(
        [[k, np.exp(-k)] for k in (0.5, 2)]
    )
