"""Fits to counts and proportions, against SciPy's distributions on closed forms."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

from smokedyn.analyses.fit.compute import fit_report
from smokedyn.analyses.fit.observations import read_observations
from smokedyn.analyses.overview.front_page import rankings
from smokedyn.errors import SmokedynError
from smokedyn.pipeline.study import load_study
from smokedyn.solve.ensemble import Ensemble
from tests.support import (
    Analysed,
    case,
    close,
    codes,
    raises,
    reference_solution,
    snakemake,
    write_files,
)

# S = S(0) exp(-k t) smoke, and the counter C has counted those who quit.
QUITTING = """
    time_unit: day
    compartments: {S: 2000, C: {role: counter}}
    parameters: {k: 0.3}
    definitions: {share: S/5000, shifted: C + 1e17}
    flows: [{from: S, per_capita: k}, {to: C, rate: k*S}]
"""
TIMES = np.arange(2.0, 41, 2)
FREE, WIDER = "{k: [0.01, 2], S: [100, 4900]}", "{k: [0.01, 2], S: [100, 1e5]}"
INCREASES = "C: {column: y, increase: true, errors: poisson}"
LIMIT = stats.chi2.ppf(0.95, 1)


def left(k, start, times=TIMES):
    return start * np.exp(-k * times)


def quits(k, start):
    return left(k, start, TIMES - 2) - left(k, start)


def draw(seed=0):
    return np.random.default_rng(seed)


COUNTS = draw().poisson(quits(0.3, 2000))


def table(times=TIMES, **columns):
    rows = [["t", *columns], *zip(times, *columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def scenario(observe, free=FREE, time="{end: 40}", data="d.csv", more="", outer=""):
    fit = f"{{data: {data}, time: t, observe: {{{observe}}}, free: {free}, {more}}}"
    return f"{{model: m, time: {time}, fit: {fit}, {outer}}}"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    def loaded(data, observe, model=QUITTING, **keys):
        files = {"d.csv": data, "config/models/m.yaml": model}
        files["config/scenarios/s.yaml"] = f"s: {scenario(observe, **keys)}"
        folder = write_files(tmp_path_factory.mktemp("study"), files)
        found = Analysed(load_study(folder), "s")
        return found, read_observations(found.scenario.options["fit"], found.schedule, folder)

    return loaded


@pytest.fixture(scope="module")
def fit(study):
    @cache
    def results(*arguments, **keys):
        found, observed = study(*arguments, **keys)
        asked = found.scenario.options["fit"]
        return fit_report(found.derived, asked, observed, 1)

    return results


def maximum(log_likelihood, start):
    found = optimize.minimize(
        lambda x: -log_likelihood(*np.exp(x)),
        np.log(start),
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-11, "maxiter": 5000},
    )
    return np.exp(found.x), -found.fun


def assert_agrees(report, log_likelihood, start):
    """The estimates, the likelihood, the AIC and the interval of k. Gives all best values."""
    best, top = maximum(log_likelihood, start)

    def excess(k):
        return 2 * (top - maximum(lambda *rest: log_likelihood(k, *rest), best[1:])[1]) - LIMIT

    ends = [optimize.brentq(excess, best[0], best[0] * factor) for factor in (0.6, 1.6)]
    assert report.converged and not report.warnings
    assert [entry.value for entry in report.estimates.values()] == close(best[:2], 1e-6)
    assert report.estimates["k"].interval == close(ends, 1e-6)
    assert [report.log_likelihood, report.aic] == close([top, 2 * len(best) - 2 * top], 1e-8)
    sets = report.fitting_sets["k"]
    assert [min(sets), max(sets)] == close(ends, 1e-6)
    return best


def poisson(k, start):
    return stats.poisson.logpmf(COUNTS, quits(k, start)).sum()


def test_poisson_increases_with_zeros(fit):
    report, points, curves = fit(table(y=COUNTS), INCREASES)
    best = assert_agrees(report, poisson, [0.3, 2000])
    assert COUNTS[-1] == 0
    for rows in (points.records(), curves.records()):
        assert [row["fitted"] for row in rows] == close(quits(*best), 1e-4)
        assert [row["since"] for row in rows] == close(TIMES - 2)
    assert sum(row["deviance_residual"] ** 2 for row in points.records()) == close(report.misfit)


def test_a_counter_that_starts_high_keeps_the_digits_of_its_increases(fit):
    report = fit(table(y=COUNTS), INCREASES, outer="initial: {C: 1e17}")[0]
    assert_agrees(report, poisson, [0.3, 2000])


def test_increases_that_are_lost_in_rounding_are_undecided(fit):
    report = fit(table(y=COUNTS), INCREASES.replace("C", "shifted"), free="{k: [0.01, 2]}")[0]
    assert not report.converged and report.aic is None
    assert "rounding" in report.estimates["k"].reason


def test_a_count_that_the_model_cannot_give_is_undecided(fit):
    data = table([0, 1, 2], y=[3, 500, 900])
    report = fit(data, "C: {column: y, errors: poisson}", free="{k: [0.01, 2]}")[0]
    assert report.aic is None and "C = 0 at the time 0" in report.estimates["k"].reason


@pytest.mark.slow
def test_a_lone_normal_row_cannot_show_its_variance(fit):
    report = fit(table(y=COUNTS, z=[1000] + [""] * 19), f"{INCREASES}, S: z")[0]
    assert report.aic is None and "Give them `se`" in report.estimates["k"].reason


def test_an_output_that_falls_has_no_counts(fit):
    with raises("fit-nothing-runs"):
        fit(table(y=COUNTS), INCREASES.replace("C", "S"))


def negative_binomial(counts, means, size):
    return stats.nbinom.logpmf(counts, size, size / (size + means)).sum()


@pytest.mark.slow
def test_negative_binomial_with_its_dispersion_profiled_out(fit):
    y = draw(1).negative_binomial(6, 6 / (6 + quits(0.2, 2000)))
    report = fit(table(y=y), INCREASES.replace("poisson", "negative-binomial"), free=WIDER)[0]
    best = assert_agrees(
        report, lambda k, s, r: negative_binomial(y, quits(k, s), r), [0.2, 2e3, 6]
    )
    assert report.dispersion["C"] == close(best[2], 1e-5)
    assert "negative-binomial" in fit(table(y=y), INCREASES)[0].warnings[0]


@pytest.mark.slow
def test_counts_without_extra_scatter_have_poisson_s_likelihood(fit):
    y = np.round(quits(0.3, 2000)).astype(int)
    report = fit(table(y=y), INCREASES.replace("poisson", "negative-binomial"))[0]
    top = maximum(lambda k, s: stats.poisson.logpmf(y, quits(k, s)).sum(), [0.3, 2000])[1]
    assert report.dispersion == {"C": None} and report.aic == close(6 - 2 * top, 1e-8)


def test_survey_proportions_in_per_cent(fit):
    n = draw().choice([200, 500, 1000], len(TIMES))
    y = draw().binomial(n, left(0.2, 0.4))
    observe = "share: {column: y, scale: 0.01, errors: binomial, n: n}"
    assert y[-1] == 0
    assert_agrees(
        fit(table(y=100 * y / n, n=n), observe)[0],
        lambda k, s: stats.binom.logpmf(y, n, left(k, s / 5000)).sum(),
        [0.2, 2000],
    )


@pytest.mark.parametrize("se", ["", ", se: se"])
@pytest.mark.slow
def test_counts_beside_a_normal_series(fit, se):
    z = left(0.3, 2000) + draw(2).normal(0, 20, len(TIMES))
    report = fit(table(y=COUNTS, z=z, se=[20] * len(z)), f"{INCREASES}, S: {{column: z{se}}}")[0]
    assert_agrees(
        report,
        lambda k, s, sd=20: poisson(k, s) + stats.norm.logpdf(z, left(k, s), sd).sum(),
        [0.3, 2000] + [20] * (not se),
    )


@pytest.mark.parametrize("se", ["", ", se: se"])
@pytest.mark.slow
def test_the_likelihood_of_normal_errors(fit, se):
    z = left(0.3, 2000) + draw(2).normal(0, 20, len(TIMES))
    report = fit(table(z=z, se=[20] * len(z)), f"S: {{column: z{se}}}")[0]
    best, top = maximum(
        lambda k, s, sd=20: stats.norm.logpdf(z, left(k, s), sd).sum(),
        [0.3, 2000] + [20] * (not se),
    )
    assert [report.log_likelihood, report.aic] == close([top, 2 * len(best) - 2 * top], 1e-8)


def test_one_cell_of_a_stratified_counter_with_a_forecast(fit):
    model = QUITTING + "    strata: {sex: {levels: [m, f], only: [S, C]}}"
    model = model.replace(", shifted: C + 1e17", "")
    observe = INCREASES.replace("C", '"C[f]"')
    report, points, _ = fit(table(y=COUNTS), observe, model, free="{k: [0, 2]}", more="until: 10")
    (k,), _ = maximum(lambda k: stats.poisson.logpmf(COUNTS, quits(k, 2000))[:5].sum(), [0.3])
    assert report.estimates["k"].value == close(k, 1e-6) and report.observations == 5
    assert [row["fitted"] for row in points.records()] == close(quits(k, 2000), 1e-4)


@pytest.mark.slow
def test_new_cases_of_an_outbreak(fit):
    model = """
        compartments: {P: 1999, S: 1, C: {role: counter}}
        parameters: {beta: 0.4, gamma: 0.2}
        flows:
          - {from: P, to: S, rate: beta*P*S/2000}
          - {from: S, per_capita: gamma}
          - {to: C, rate: beta*P*S/2000}
    """
    data = table(range(7, 113, 7), y=[7, 57, 230, 549, 444, 195, 59, 29, 5, 4, 2, 1, 0, 0, 0, 0])
    report = fit(data, INCREASES, model, free="{beta: [0.1, 2], gamma: [0.05, 1]}")[0]
    assert [e.value for e in report.estimates.values()] == close([0.5011414, 0.2523147], 1e-6)


@pytest.mark.parametrize(
    ("data", "keys", "periods"),
    [
        ("t,y\n6,3\n2,1\n4,\n6,4\n", {}, [(0, 2, 1), (4, 6, 3), (4, 6, 4)]),
        ("t,y\n0,9\n2,1\n", {}, [(0, 2, 1)]),
        ("t,y\n-1,9\n1,9\n3,1\n", {}, [(1, 3, 1)]),
        ("t,y,g\n1,9,b\n2,1,a\n3,9,b\n4,2,a\n", {"more": "where: {g: a}"}, [(0, 2, 1), (2, 4, 2)]),
        (
            "t,y\n2021-W01,1\n2021-W03,2\n",
            {"time": "{start: 2021-01-04, end: 2021-03-01}"},
            [(0, 7, 1), (14, 21, 2)],
        ),
    ],
)
def test_the_period_of_each_increase(study, data, keys, periods):
    found = study(data, INCREASES, **keys)[1]["C"]
    assert list(zip(found.since, found.times, found.values, strict=True)) == periods


def test_times_that_start_their_periods(study):
    data = "t,y\n0,9\n2,1\n4,5\n"
    found = study(data, INCREASES.replace("true", "true, dated: start"))[1]["C"]
    assert (found.since, found.times, found.warnings) == ([0, 2, 4], [2, 4, 6], ())
    assert codes(study(data, INCREASES)[1]["C"].warnings) == ["fit-dated-end"]


def test_a_first_period_unlike_the_others_is_warned_of(fit):
    assert "last from 2 to 10" in fit(table(TIMES[4:], y=COUNTS[4:]), INCREASES)[0].warnings[0]


@pytest.mark.slow
def test_few_rows_with_a_dispersion_are_warned_of(fit):
    observe = INCREASES.replace("poisson", "negative-binomial")
    assert "few rows" in fit(table(TIMES[:8], y=COUNTS[:8]), observe)[0].warnings[0]


def test_weeks_are_not_taken_for_months(study):
    with raises("table-date-ambiguous"):
        study("t,y\n202111,1\n202112,1\n202113,1\n", INCREASES, time="{start: 2021-01-04}")


def test_an_increase_may_not_hold_a_jump_of_its_formula(study):
    model = QUITTING.replace("shifted: C + 1e17", "told: k*C")
    change = "changes: [{at: 5, parameters: {k: 2*k}}]"
    with raises("fit-increase-jumps"):
        study(table(y=COUNTS), INCREASES.replace("C", "told"), model, outer=change)


@pytest.mark.parametrize("when", [61.5, 284.0])
@pytest.mark.slow
def test_a_short_campaign_is_found_anywhere_in_a_year(fit, when):
    model = """
        compartments: {S: 20000, C: {role: counter}}
        parameters: {k: 0.002, when: 40, f: 2}
        definitions: {q: "k*S*ifelse(t < when, 1, ifelse(t < when + 7, f, 1))"}
        flows: [{from: S, rate: q}, {to: C, rate: q}]
    """
    weeks = np.arange(0, 365, 7.0)

    def means(k, when, f):
        return -np.diff(2e4 * np.exp(-k * (weeks + (f - 1) * np.clip(weeks - when, 0, 7))))

    y = draw(2).poisson(means(0.002, when, 1.6))
    top = maximum(lambda *x: stats.poisson.logpmf(y, means(*x)).sum(), [0.002, when, 1.6])[1]
    keys = {"free": "{k: [0, 1], when: [0, 364], f: [0, 10]}", "time": "{end: 364}"}
    report = fit(table(weeks[1:], y=y), INCREASES, model, **keys)[0]
    assert report.log_likelihood > top - 1e-6
    assert report.estimates["when"].value == pytest.approx(when, abs=7)


def test_counts_in_thousands(study):
    found = study("t,y\n1,1.1\n2,0.007\n", "C: {column: y, errors: poisson, scale: 1000}")[1]["C"]
    assert found.values == [1100, 7] and codes(found.notes) == ["fit-scaled-counts"]


@pytest.mark.parametrize(
    ("cells", "keys", "code", "details"),
    [
        ("-1,5", "errors: poisson", "fit-negative-count", ":3:"),
        ("1.5,5", "errors: negative-binomial", "fit-fractional-count", ":3:"),
        ("12,5", "errors: binomial, n: n", "fit-not-a-proportion", "3.*scale: 0.01"),
        ("-0.1,5", "errors: binomial, n: n", "fit-not-a-proportion", ":3:"),
        ("1,", "errors: binomial, n: n", "fit-not-positive", ":3:"),
        ("1,0", "errors: binomial, n: n", "fit-not-positive", ":3:"),
        ("1,5", "errors: binomial", "fit-n-needed", ""),
        ("1,5", "n: n", "fit-n-unused", ""),
        ("1,5", "errors: poisson, se: n", "fit-se-unused", ""),
    ],
)
def test_what_is_refused(study, cells, keys, code, details):
    with raises(code) as caught:
        study(f"t,y,n\n1,1,5\n2,{cells}\n", f"C: {{column: y, {keys}}}")
    assert re.search(details, str(caught.value))


def test_a_misspelt_kind_of_error(study):
    with pytest.raises(SmokedynError, match="poisson"):
        study("t,y\n1,1\n", "C: {column: y, errors: poison}")


def test_data_that_reach_past_too_many_events_are_refused_when_read(study):
    change = "changes: [{at: 0, every: 0.1, set: {S: S}}]"
    with raises("fit-too-many-events"):
        study("t,y\n1,1\n1e6,1\n", "S: y", outer=change)


@pytest.mark.parametrize("errors", ["normal", "poisson"])
@pytest.mark.slow
def test_running_totals_are_found_to_be_correlated(fit, errors):
    totals = draw().poisson(quits(0.1, 2000)).cumsum()
    report = fit(table(y=totals), f"C: {{column: y, errors: {errors}}}")[0]
    assert "C" in report.correlated_residuals and "increase: true" in report.warnings[-1]


@pytest.mark.slow
def test_only_sure_fits_of_the_same_data_are_ranked(fit):
    two = fit(table(y=COUNTS), INCREASES)[0]
    fits = {
        "two": two,
        "one": fit(table(y=COUNTS / 1000), INCREASES[:-1] + ", scale: 1000}", free="{k: [0, 2]}")[
            0
        ],
        "unsure": replace(two, converged=False, aic=0.0),
        "normal": fit(table(y=COUNTS), "C: {column: y, increase: true}")[0],
        "fewer": fit(table(y=COUNTS), INCREASES, more="until: 30")[0],
    }
    (ranking,) = rankings(fits, dict.fromkeys(fits, "m"))
    gain = maximum(poisson, [0.3, 2000])[1] - maximum(lambda k: poisson(k, 2000), [0.3])[1]
    assert [(row[0], row[2], row[4]) for row in ranking.rows] == [
        ("one", 1, "0.00"),
        ("two", 2, f"{2 - 2 * gain:.2f}"),
        ("unsure", None, None),
    ]


@pytest.mark.slow
def test_the_front_page_ranks_and_the_log_warns(tmp_path):
    totals = draw().poisson(quits(0.1, 2000)).cumsum()
    files = {
        "config/models/m.yaml": QUITTING,
        "config/scenarios/s.yaml": f"a: {scenario('C: y')}\n"
        f"b: {scenario('C: z', '{k: [0, 2]}', data='e.csv')}",
        "d.csv": table(y=totals),
        "e.csv": table(z=totals),
    }
    assert "correlated" in snakemake(write_files(tmp_path, files), "-c1", "results/index.html")
    results = tmp_path / "results"
    aic = json.loads((results / "scenarios/a/fit.json").read_text())["aic"]
    assert re.search(f"Delta AIC.*{aic:.2f}", (results / "index.html").read_text(), re.S)
    assert "correlated" in (results / "scenarios/a/index.html").read_text()
    assert "correlated" in (tmp_path / "logs/fit/a.log").read_text()


MASS_ACTION = """
    compartments: {P: 1.4e9, S: 1000}
    parameters: {beta: 3e-10, gamma: 0.1}
    flows: [{from: P, to: S, rate: beta*P*S}, {from: S, per_capita: gamma}]
"""


@pytest.mark.parametrize("engine", ["auto", "runge-kutta"])
@pytest.mark.parametrize(
    ("rates", "exact"),
    [
        ("x: k*(y - x), y: -y", lambda k: (k * np.exp(-2) - np.exp(-2 * k)) / (k - 1)),
        ("x: k*(cos(t) - x) - sin(t), y: 0", lambda k: np.cos(2) + 0 * k),
        ("x: k*y - x, y: -k*y", lambda k: np.exp(-2) * (2 * k - 1) / (k - 1)),
        ('x: "ifelse(t < 1, 0, 3*k) - k*x", y: 0', lambda k: 3 + 0 * k),
    ],
)
def test_stiff_draws_stay_on_the_compiled_engine(engine, rates, exact):
    model = f"compartments: {{x: 1, y: 1}}\nparameters: {{k: 1}}\nequations: {{{rates}}}"
    found, k = case(model, "time: {end: 2}"), np.logspace(2, 10, 9)
    ensemble = Ensemble(found.model, found.values, found.schedule, ["k"], engine, 1e-13, True)
    outcome = ensemble.run(k[None], np.array([0.5, 2.0]), ["x"])
    assert outcome.values[0, -1] == close(exact(k)) and not outcome.on_scipy


@pytest.mark.parametrize("engine", ["auto", "runge-kutta"])
@pytest.mark.parametrize("rate", ["k*(y - 1)*x", '"ifelse(t < 1, -k, k)*x"'])
def test_the_implicit_method_hides_no_return_from_a_trough(engine, rate):
    model = f"compartments: {{x: 1, y: 0}}\nparameters: {{k: 1}}\nequations: {{x: {rate}, y: 1}}"
    found, k = case(model, "time: {end: 2}"), np.array([[10, 500, 1e4, 1e7]])
    ensemble = Ensemble(found.model, found.values, found.schedule, ["k"], engine, 1e-13, True)
    outcome = ensemble.run(k, np.array([0.5, 1, 1.5, 2]), ["x"])
    assert outcome.values[0, -1, :2] == close([1, 1], 1e-8) and outcome.failed[2:].all()


@pytest.mark.slow
def test_a_fit_between_bounds_that_are_mostly_stiff(fit):
    def rates(_, x):
        return [-3e-10 * x[0] * x[1], 3e-10 * x[0] * x[1] - 0.1 * x[1]]

    times = np.arange(0.0, 61, 5)
    data = table(times[1:], y=reference_solution(rates, [1.4e9, 1000], times)[1, 1:])
    report = fit(data, "S: y", MASS_ACTION, free="{beta: [0, 0.1], gamma: [0, 1]}")[0]
    assert [e.value for e in report.estimates.values()] == close([3e-10, 0.1], 1e-8)
    assert report.is_pinned_down and not report.warnings
