"""Global sensitivity, against closed forms and independent values."""

import math
from dataclasses import replace

import numpy as np
import pytest

from smokedyn.analyses.notes import codes_in
from smokedyn.analyses.uncertainty.compute import global_sensitivity
from smokedyn.analyses.uncertainty.evaluation import evaluate_part
from tests import textbook
from tests.support import as_stored, case, close, codes, paper

ENGINES = ["auto", "runge-kutta"]


def analysed(found, engine="auto", threads=1, **changes):
    spec = replace(found.scenario.options["uncertainty"], **changes)
    parts = [
        evaluate_part(replace(found.derived, engine=engine), spec, 1, k, threads)
        for k in range(spec.jobs)
    ]
    summary, indices, bands = global_sensitivity(parts, found.values, spec, 1)
    return (
        as_stored(summary) | {"codes": codes(summary.warnings)},
        {(row["output"], row["parameter"]): row for row in indices.records()},
        bands,
    )


def told(row):
    return codes_in(row)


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
        assert math.isnan(rows["x", key]["s1"]) and told(rows["x", key]) == {"constant"}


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
    assert told(rows["y", "a"]) == {"mostly-undefined"}
    summary, _, _ = analysed(static("a + 1.1*b", {"a": [0, 1], "b": [0, 1]}, 32))
    assert "unranked" in summary["codes"]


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
    assert "In 50.0% of the samples the factor 1 - e is negative" in summary["warnings"][0]


def test_a_negative_initial_value_is_reported_and_logistic_growth_is_not():
    model = "compartments: {P: 1 - s}\nparameters: {s: 0.8, K: 0.2}\nequations: {P: P*(1 - P/K)}"
    found = case(model, "time: {end: 0.01}, uncertainty: {spread: 0.5, samples: 256}")
    negative = [text for text in analysed(found)[0]["warnings"] if "negative" in text]
    assert len(negative) == 1 and "In 25.0% of the samples the initial P is" in negative[0]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_vanishing_output_has_the_indices_of_its_closed_form(engine):
    ranges = {"k": [0.4, 0.6], "a": [1, 100]}
    model = "compartments: {y: a, z: 0}\nparameters: {k: 0.5, a: 1}\nequations: {y: -k*y, z: k*y}"
    scenario = f"uncertainty: {{ranges: {ranges}, outputs: y, samples: 256}}"
    _, rows, bands = analysed(case(model, scenario), engine)
    _, known, known_bands = analysed(static("a*exp(-100*k)", ranges, 256))
    for key in ranges:
        for index in ("s1", "st", "prcc"):
            assert rows["y", key][index] == pytest.approx(known["y", key][index], abs=1e-6)
    assert bands.rows[-1][2:] == close(known_bands.rows[0][2:], 1e-6)


@pytest.mark.slow
def test_solver_error_is_never_ranked():
    model = textbook.CLOSED_SIR + "definitions: {gap: S + I + R - 1000}"
    _, rows, _ = analysed(case(model, "uncertainty: {outputs: gap, samples: 256}"))
    assert math.isnan(rows["gap", "beta"]["st"]) and told(rows["gap", "beta"]) & {
        "constant",
        "solver-noise",
    }
    scenario = (
        "uncertainty: {ranges: {k: {distribution: log-uniform, range: [0.01, 50]}}, samples: 256}"
    )
    model = "compartments: {x: 1, y: 0}\nparameters: {k: 1}\nequations: {x: -k*x, y: k*x}"
    row = analysed(case(model, scenario))[1]["x", "k"]
    assert math.isnan(row["prcc"]) and "ranks-blurred" in told(row)


def test_a_heavy_tail_is_called_out():
    ranges = {key: {"distribution": "log-normal", "median": 1, "sigma": 2} for key in "ab"}
    assert "heavy-tail" in told(analysed(static("a*b", ranges, 1024))[1]["y", "a"])
    assert analysed(static("log(a*b)", ranges, 1024))[1]["y", "a"]["note"] == ""


def test_bands_are_not_drawn_from_the_survivors():
    summary, _, bands = analysed(static("log(a)", {"a": [-1, 9]}, 256))
    assert np.isnan([row[2:] for row in bands.rows if row[0] == "y"]).all()
    assert "y: there are no bands at 2 of 2 times" in summary["warnings"][-1]


def test_r0_follows_a_free_state_that_has_no_formula():
    scenario = "uncertainty: {ranges: {K: [0.05, 4]}, outputs: r0, samples: 1024}"
    summary, rows, _ = analysed(case(textbook.RICKER, scenario))
    critical = 0.4 / (0.5 * math.log(5))
    assert summary["probability_r0_above_1"] == pytest.approx((4 - critical) / 3.95, abs=1e-3)
    assert (rows["r0", "K"]["prcc"], summary["warnings"]) == (pytest.approx(1), [])


def test_samples_whose_reference_is_no_equilibrium_are_reported():
    model = textbook.RICKER.replace("b*P*exp(-P/K)", "b*P").replace("b: 0.1", "b: 0.02")
    summary, _, _ = analysed(case(model, "uncertainty: {outputs: r0, samples: 256}"))
    assert "In 100.0% of the samples the reference state is no" in summary["warnings"][0]


def test_a_sample_with_nobody_left_has_no_r0_above_one():
    model = textbook.RICKER.replace("b*P*exp(-P/K)", "b*P*(1 - P/K)").replace(
        "*P*S", "*P*S/(P + S)"
    )
    scenario = "uncertainty: {ranges: {b: [0.01, 0.03]}, outputs: r0, samples: 256}"
    assert analysed(case(model, scenario))[0]["probability_r0_above_1"] == pytest.approx(0.5)


def test_rounding_is_never_ranked():
    rows = analysed(static("a/(a + b) + b/(a + b) - 1", dict.fromkeys("ab", [1, 2]), 256))[1]
    assert math.isnan(rows["y", "a"]["st"]) and told(rows["y", "a"]) & {"constant", "solver-noise"}


@pytest.mark.parametrize(
    ("output", "more", "is_read"),
    [
        ("S", "", False),
        ("peak(c)", "", True),
        ("S", ", initial: {P: 100*price}", True),
        ("S", ", changes: [{at: 5, parameters: {gamma: gamma*price}}]", True),
    ],
)
def test_a_range_that_no_chosen_output_reads(output, more, is_read):
    model = """
    compartments: {P: 199, S: 1}
    infected: [S]
    parameters: {beta: 0.001, gamma: 0.1, price: 2}
    definitions: {c: price*S}
    flows: [{from: P, to: S, per_capita: beta*S}, {from: S, to: P, per_capita: gamma}]
    """
    found = case(model, f"uncertainty: {{ranges: {{price: [1, 2]}}, outputs: [{output}]}}{more}")
    assert codes(found.study.notes) == ([] if is_read else ["range-unread"])
