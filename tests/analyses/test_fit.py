"""Fits and comparisons."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

from smokedyn.analyses.fit.compute import fit_report
from smokedyn.analyses.fit.observations import Observed, read_observations
from smokedyn.analyses.fit.spec import Fit, Series
from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.case import Case
from smokedyn.inference import search
from smokedyn.model.scenario import Draws
from smokedyn.pipeline.study import load_study
from tests import textbook
from tests.support import ROOT, Analysed, as_stored, case, close, paper, write_files

TIMES = np.arange(12.0)
NOISE = np.random.default_rng(3).normal(0, 0.02, len(TIMES))


def report_of(found, folder):
    fit, schedule = found.scenario.options["fit"], found.schedule
    observed = read_observations(fit, schedule, folder)
    return as_stored(fit_report(replace(found.derived, schedule=schedule), fit, observed, 1)[0])


@cache
def us_fit(name):
    return report_of(paper(name), ROOT)


def fitted(model, free, errors=None, engine="auto", seed=1, times=TIMES, **series):
    found = case(model, f"time: {{end: {times[-1]}}}")
    observe = dict.fromkeys(series, Series(column="c", se=errors and "se"))
    bounds = {key: tuple(map(Fraction, ends)) for key, ends in free.items()}
    data = {
        key: Observed(list(times), list(y), errors and [errors] * len(y), [])
        for key, y in series.items()
    }
    fit = Fit(data="made-up", observe=observe, free=bounds)
    return as_stored(fit_report(replace(found.derived, engine=engine), fit, data, seed)[0])


def test_us_adults_is_not_identifiable():
    report = us_fit("us_adults")
    assert [report["estimates"][key]["value"] for key in ("beta", "alpha")] == pytest.approx(
        [0.1228515, 0.0165114], abs=5e-8
    )
    assert [report["rmse"], report["forecast_rmse"]] == pytest.approx(
        [0.0075518, 0.0062539], abs=5e-8
    )
    assert [b["forecast_rmse"] for b in report["baselines"].values()] == pytest.approx(
        [0.0180, 0.0059], abs=5e-5
    )
    assert [(e["identifiable"], e["interval"]) for e in report["estimates"].values()] == [
        (False, None)
    ] * 2
    (rival,) = report["rival_optima"]
    assert rival["values"] == pytest.approx({"beta": 0.00156, "alpha": 0.00141}, abs=5e-6)
    assert rival["rmse"] == pytest.approx(0.0075795, abs=5e-8) and round(rival["r0"], 3) == 0.025


def test_known_quitting_pins_uptake():
    report = us_fit("us_adults_known_quitting")
    beta = report["estimates"]["beta"]
    assert beta["identifiable"] and beta["value"] == pytest.approx(0.174425, abs=5e-7)
    assert report["rmse"] == pytest.approx(0.0079797, abs=5e-8)
    sets = report["fitting_sets"]["beta"]
    assert [min(sets), max(sets)] == close(beta["interval"], 1e-6)


@pytest.mark.parametrize("engine", ["auto", "runge-kutta"])
def test_profile_intervals_of_a_straight_line_are_the_classical_ones(engine):
    y = 1 + 0.3 * TIMES + NOISE
    line = stats.linregress(TIMES, y)
    model = textbook.DECAY.replace("-k*x", "k")
    estimates = fitted(model, {"k": (0, 1), "x": (0.1, 5)}, engine=engine, x=y)["estimates"]
    reach = stats.t.ppf(0.975, len(y) - 2) * np.array([-1, 1])
    assert estimates["k"]["interval"] == close(line.slope + reach * line.stderr, 1e-6)
    assert estimates["x"]["interval"] == close(line.intercept + reach * line.intercept_stderr, 1e-6)


def test_standard_errors_set_the_interval():
    estimates = fitted(
        textbook.DECAY.replace("-k*x", "k"), {"k": (0, 1)}, errors=0.05, x=1 + 0.3 * TIMES
    )["estimates"]
    assert estimates["k"]["interval"] == close(
        0.3 + stats.norm.ppf([0.025, 0.975]) * 0.05 / np.linalg.norm(TIMES), 1e-6
    )


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.slow
def test_a_product_is_not_identifiable_even_where_a_bound_closes_its_profile(noise):
    model = "compartments: {x: 1}\nparameters: {a: 1, b: 1}\nequations: {x: -a*b*x}"
    report = fitted(
        model,
        {"a": (0.001, 100), "b": (0.5, 2), "x": (0.1, 5)},
        x=np.exp(-0.2 * TIMES) + noise * NOISE,
    )
    assert [entry["identifiable"] for entry in report["estimates"].values()] == [False, False, True]


def test_a_profile_stopped_by_a_bound():
    entry = fitted(textbook.DECAY, {"k": (0.01, 0.15)}, x=np.exp(-0.2 * TIMES) + NOISE)[
        "estimates"
    ]["k"]
    assert (entry["identifiable"], entry["interval"]) == (False, None) and "bound" in entry[
        "reason"
    ]


@pytest.mark.slow
def test_two_series_separate_what_one_cannot():
    model = (
        "compartments: {x: 1, y: 0}\nparameters: {a: 1, b: 1}\nequations: {x: -(a + b)*x, y: a*x}"
    )
    free, x = {"a": (0.001, 1), "b": (0.001, 1)}, np.exp(-0.3 * TIMES)
    assert not fitted(model, free, x=x)["estimates"]["a"]["identifiable"]
    both = fitted(model, free, x=x, y=(1 - x) / 3)["estimates"]
    assert [entry["value"] for entry in both.values()] == close([0.1, 0.2], 1e-7) and both["a"][
        "identifiable"
    ]


def test_impact_and_its_range_against_the_closed_form():
    base = case(textbook.DECAY, "time: {end: 30}")
    policy = case(textbook.DECAY, "time: {end: 30}, changes: [{at: 10, parameters: {k: 2*k}}]")
    arms = [
        Case(
            c.model,
            replace(c.values, fitted=("k",)),
            c.schedule,
            confidence_set=Draws({"k": [0.1, 0.09, 0.12]}),
        )
        for c in (policy, base)
    ]
    (row,) = impact_tables(*arms, {"x": Fraction(1, 20)})[0].records()
    k = np.array([0.1, 0.12, 0.09])
    averted = np.exp(-10 * k) * ((1 - np.exp(-20 * k)) / k - (1 - np.exp(-40 * k)) / (2 * k))
    assert [row["averted"], row["averted_low"], row["averted_high"]] == close(averted, 1e-7)
    assert row["difference_end"] == close(math.exp(-5) - math.exp(-3), 1e-8)
    reached = 5 + math.log(20) / (2 * k)
    assert [row[f"time_below_target{end}"] for end in ("", "_low", "_high")] == close(reached, 1e-5)
    assert [row["time_below_target"], row["baseline_time_below_target"]] == close(
        [reached[0], 10 * math.log(20)], 1e-8
    )


@pytest.mark.slow
def test_a_fit_never_starts_from_a_negative_population():
    model = "compartments: {x: 0.5, y: 1 - x}\nequations: {x: 0, y: 0}"
    estimate = fitted(model, {"x": (0, 2)}, x=1.2 + NOISE)["estimates"]["x"]
    assert estimate["value"] == pytest.approx(1, abs=1e-4) and not estimate["identifiable"]


def test_a_tiny_estimate_inside_bounds_that_start_at_zero():
    model = textbook.DECAY.replace("-k*x", "1e7*k")
    estimate = fitted(model, {"k": (0, 1)}, x=1 + 0.3 * TIMES + NOISE)["estimates"]["k"]
    assert estimate["identifiable"] and estimate["value"] == close(
        (0.3 + TIMES @ NOISE / (TIMES @ TIMES)) / 1e7, 1e-7
    )


@pytest.mark.parametrize(("start", "seed"), [(3e-8, 1), (3e-8, 2), (1e-14, 3), (1e-22, 4)])
@pytest.mark.slow
def test_a_tiny_initial_value_above_a_bound_of_zero(start, seed):
    def logistic(t, rate, decades):
        return 1 / (1 + (10**-decades - 1) * np.exp(-rate * t))

    times, truth = np.arange(1.0, 41), (-np.log(start) / 22, np.log10(start))
    y = logistic(times, *truth) + np.random.default_rng(0).normal(0, 0.003, len(times))
    rate, decades = optimize.curve_fit(logistic, times, y, truth, xtol=1e-14, ftol=1e-14)[0]
    model = "compartments: {x: 1e-6}\nparameters: {r: 0.5}\nequations: {x: r*x*(1 - x)}"
    report = fitted(model, {"r": (0, 4), "x": (0, 1)}, seed=seed, times=times, x=y)
    estimates = report["estimates"]
    assert estimates["r"]["value"] == close(rate, 1e-5) and estimates["r"]["identifiable"]
    assert estimates["x"]["value"] == close(10**decades, 1e-4)
    assert report["converged"] and not report["rival_optima"]


def test_an_estimate_on_a_bound_of_zero_is_zero():
    report = fitted(textbook.DECAY, {"k": (0, 1)}, x=1 + 0.01 * TIMES + NOISE)
    assert report["estimates"]["k"]["value"] == 0 and not report["rival_optima"]


def test_a_search_that_stops_short_is_undecided(monkeypatch):
    monkeypatch.setattr(search, "_MOST_RESTARTS", 0)
    report = fitted(textbook.DECAY, {"k": (0, 1)}, x=np.exp(-0.2 * TIMES) + NOISE)
    assert not report["converged"] and "undecided" in report["estimates"]["k"]["reason"]
    assert report["estimates"]["k"]["interval"] is None


def test_a_fit_to_dated_rows_counts_days_from_the_start(tmp_path):
    rows = "".join(f"2020-03-{1 + day:02},{math.exp(-0.25 * day)}\n" for day in range(0, 20, 3))
    fit = "fit: {data: d.csv, time: date, observe: {x: y}, free: {k: [0, 5]}, until: 2020-03-14}"
    files = {
        "d.csv": f"date,y\n{rows}",
        "config/models/m.yaml": f"time_unit: day{textbook.DECAY}",
        "config/scenarios/s.yaml": f"s: {{model: m, time: {{start: 2020-03-01}}, {fit}}}",
    }
    report = report_of(Analysed(load_study(write_files(tmp_path, files)), "s"), tmp_path)
    assert report["estimates"]["k"]["value"] == close(0.25, 1e-7) and report["observations"] == 5


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_twin_optima_are_both_found_under_a_wide_bound(seed):
    """Swapping the two rates, and scaling the start, gives the same curve."""
    model = """
        compartments: {A: 1, S: 0}
        parameters: {k: 0.1, m: 0.2}
        equations: {A: -k*A, S: k*A - m*S}
    """
    times = np.arange(1.0, 21)
    y = 3e6 * (np.exp(-0.17 * times) - np.exp(-0.34 * times)) * (1 + 0.002 * np.sin(7 * times))
    report = fitted(model, {"k": (0, 1), "m": (0, 1), "A": (0, 10**8)}, seed=seed, times=times, S=y)
    assert not any(estimate["identifiable"] for estimate in report["estimates"].values())
    (rival,) = (other for other in report["rival_optima"] if other["rmse"] < 1.001 * report["rmse"])
    assert rival["values"]["k"] == close(report["estimates"]["m"]["value"], 1e-4)


@pytest.mark.slow
def test_a_profile_has_no_gap_where_a_second_valley_fits():
    """The end comes from SciPy's least squares on a closed form for each year."""
    model = """
        strata: {sex: [m, f], age: {from: 10, to: 49, every: 1, newborn: {N: 1000}}}
        compartments: {N: 700, S: 300, Q: 0}
        parameters: {u: 0.08, peak: 17, g: 0.04}
        definitions: {p: "sum(S, age >= 18)/sum(N + S + Q, age >= 18)"}
        flows:
          - {from: N, to: S, per_capita: u*exp(-((age - peak)/4)^2)}
          - {from: S, to: Q, per_capita: "g*ifelse(t < 10, 1, ifelse(t < 15, 1.5, 0.75))"}
        """
    exact = case(model, "time: {end: 20, points: 21}").path("p")[1:]
    data = exact + 0.02 * np.random.default_rng(4).normal(size=20)
    free = {"u": (0.001, 1), "peak": (10, 40), "g": (0.001, 0.5)}
    report = fitted(model, free, times=np.arange(1.0, 21), p=data)
    assert report["estimates"]["u"]["ranges_that_fit"] == close([[0.0182905, 1]], 1e-5)
