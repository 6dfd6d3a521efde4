"""Random runs against master equations and closed forms. Tolerances are four standard errors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.optimize import fsolve

from smokedyn.analyses.derivation.export import why_no_sbml
from smokedyn.analyses.stochastic.compute import expected_jumps, stochastic
from smokedyn.analyses.threshold.compute import threshold_report
from smokedyn.errors import SmokedynError
from smokedyn.io.results import to_bytes
from smokedyn.pipeline.checking import described
from smokedyn.pipeline.study import load_study
from smokedyn.solve.stochastic import ito
from tests.support import Analysed, case, codes, paper, raises, snakemake, verdicts_of, write_files

PEOPLE = "compartments: {P: 0.9, S: 0.1}\ninfected: [S]\nparameters: {beta: 0.4, gamma: 0.2}\n"
SIS = PEOPLE + "flows: [{from: P, to: S, rate: beta*P*S}, {from: S, to: P, per_capita: gamma}]\n"
ALONE = "compartments: {S: 1}\ninfected: [S]\nparameters: {b: 0.5, d: 0.3}\n"
GROUPS = """
strata: {age: [young, old]}
compartments: {S: {by: age, values: [100, 50]}, Q: 0}
parameters: {quit: {by: age, table: config/data/quit.csv, column: quit, time: time}}
flows: [{from: S, to: Q, per_capita: quit}]
"""


def grouped(folder, scenario="description: ''"):
    """Two groups, with a table by group over time and a change of one level."""
    files = {
        "config/models/m.yaml": GROUPS,
        "config/data/quit.csv": "time,age,quit\n0,young,0.1\n0,old,0.05\n4,young,0.2\n4,old,0.05\n",
        "config/scenarios/s.yaml": "s: {model: m, time: {end: 10, points: 3}, "
        f"changes: [{{at: 6, parameters: {{'quit[old]': '3*quit[old]'}}}}], {scenario}}}",
    }
    return Analysed(load_study(write_files(folder, files)), "s")


class Runs:
    def __init__(self, found, seed=1, threads=1):
        threshold = threshold_report(found.derived)[0]
        self.all = stochastic(
            found.case, found.scenario.options["stochastic"], threshold, seed, threads
        )
        self.summary, self.bands, self.paths, self.extinction = self.all
        self.count, self.warned = self.summary.runs, codes(self.summary.warnings)
        self.told = " ".join(map(str, self.summary.warnings))

    def end(self, output="S"):
        return [row for row in self.bands.records() if row["output"] == output][-1]

    def has_moments(self, mean, sd, output="S", kurtosis=3):
        row, error = self.end(output), 4 * sd / math.sqrt(self.count)
        assert row["mean"] == pytest.approx(mean, abs=error)
        assert row["sd"] == pytest.approx(sd, abs=error * math.sqrt(kurtosis - 1) / 2)

    def share(self, p):
        return pytest.approx(p, abs=4 * math.sqrt(p * (1 - p) / self.count))


def runs(model, scenario):
    return Runs(case(model, scenario))


def master(beta, time, gamma=0.2, size=20):
    """The chances of going from one number of smokers to another."""
    n = np.arange(size + 1)
    rates = np.diag((beta * n * (size - n) / size)[:-1], 1) + np.diag(gamma * n[1:], -1)
    return expm(time * (rates - np.diag(rates.sum(axis=1))))


def follows(found, chances):
    shares = np.linspace(0, 1, len(chances))
    mean = chances @ shares
    variance = chances @ (shares - mean) ** 2
    found.has_moments(mean, variance**0.5, kurtosis=chances @ (shares - mean) ** 4 / variance**2)
    assert found.summary.extinct == found.share(chances[0])


@pytest.mark.parametrize(
    "model",
    [SIS, PEOPLE + "equations: {P: S*(gamma - beta*P), S: beta*P*S - gamma*S}"]
    + [
        PEOPLE + "flows: [{from: P, rate: beta*P*S}, {to: P, rate: gamma*S}]\n"
        "equations: {S: beta*S*P - gamma*S}"
    ],
    ids=["flows", "equations", "both"],
)
def test_jumps_follow_the_master_equation(model):
    found = runs(model, "time: {end: 20, points: 5}, stochastic: {runs: 100000, size: 20}")
    follows(found, master(0.4, 20)[2])
    assert {(j.source, j.target) for j in found.summary.jumps} == {("P", "S"), ("S", "P")}
    assert found.summary.extinct_by_branching == pytest.approx(0.25) and not found.warned
    test = stats.binomtest(round(found.summary.extinct * found.count), found.count)
    assert found.summary.extinct_interval == pytest.approx(test.proportion_ci(method="wilson"))


@pytest.mark.parametrize(
    "contact",
    ["(0.9 - 0.5)*P*S", "weak*P*S", "(0.6 - 0.2*exp(0*S))*P*S", "0.8*(1 - exp(0*S)/2)*P*S"],
)
def test_a_bracket_that_weakens_a_move_is_no_jump_backwards(contact):
    contact = contact.replace("0.9", "(beta + 0.5)").replace("0*S", "1e-9*S")
    found = runs(
        PEOPLE + "definitions: {weak: 3*beta - 4*gamma}\n"
        f"equations: {{P: gamma*S - {contact}, S: {contact} - gamma*S}}",
        "time: {end: 20, points: 2}, stochastic: {runs: 20000, size: 20}",
    )
    follows(found, master(0.4, 20)[2])


def test_a_bracket_of_two_moves_is_opened_and_a_counter_takes_nobody():
    found = runs(
        PEOPLE.replace("{P", "{C: 0, P")
        + "equations: {C: beta*P*S, P: S*(gamma - beta*P), S: -S*(gamma - beta*P)}",
        "time: {end: 20, points: 2}, stochastic: {runs: 20000, size: 20}",
    )
    follows(found, master(0.4, 20)[2])
    assert "If C only counts them" in found.told


def test_no_branching_process_stands_for_rates_that_one_person_saturates():
    found = runs(SIS.replace("*P*S", "*P*S/(1 + 20*S)"), "time: {end: 1}, stochastic: {size: 20}")
    assert found.summary.extinct_by_branching is None and found.summary.reason.code == "not-linear"


def test_changes_and_a_set_keep_people_whole():
    found = runs(
        SIS,
        "time: {end: 20, points: 3}, stochastic: {runs: 100000, size: 20}, changes: "
        "[{at: 3, until: 12, parameters: {beta: 0.8}}, {at: 12, set: {S: S/2, P: P + S/2}}]",
    )
    halved = sum(np.eye(21)[(np.arange(21) + up) // 2] for up in (0, 1)) / 2
    follows(found, (master(0.4, 3) @ master(0.8, 9) @ halved @ master(0.4, 8))[2])
    assert found.end("P")["mean"] + found.end()["mean"] == pytest.approx(1, abs=1e-12)
    assert (
        found.summary.extinct_by_branching is None and found.summary.reason.code == "timed-changes"
    )


def test_a_table_over_time_drives_the_jumps(tmp_path):
    files = {
        "config/models/m.yaml": SIS,
        "config/data/b.csv": "time,beta\n0,0.8\n5,0.1\n10,0.1\n",
        "config/scenarios/s.yaml": "s: {model: m, time: {end: 10, points: 2}, stochastic: {runs: "
        "20000, size: 20}, "
        "parameters: {beta: {table: config/data/b.csv, column: beta, time: time}}}",
    }
    found = Runs(Analysed(load_study(write_files(tmp_path, files)), "s"))
    follows(found, (master(0.8, 5) @ master(0.1, 5))[2])
    assert found.summary.extinct_by_branching is None
    assert found.summary.reason.code == "no-threshold"


def test_each_group_is_binomial_under_its_table_and_its_change(tmp_path):
    found = Runs(grouped(tmp_path, "stochastic: {runs: 20000}"))
    stays = {"young": math.exp(-(0.1 * 4 + 0.2 * 6)), "old": math.exp(-(0.05 * 6 + 0.15 * 4))}
    laws = {level: stats.binom(100 if level == "young" else 50, p) for level, p in stays.items()}
    for level, law in laws.items():
        found.has_moments(law.mean(), law.std(), f"S[{level}]")
    variance = sum(law.var() for law in laws.values())
    found.has_moments(sum(law.mean() for law in laws.values()), variance**0.5)
    assert not found.warned


def test_a_branching_process_has_a_type_for_each_group():
    found = runs(
        "strata: {sex: [f, m]}\ncompartments: {S: 1}\ninfected: [S]\n"
        "parameters: {d: {by: sex, values: [0.2, 0.4]}}\n"
        "flows: [{to: S, rate: 0.5*S}, {from: S, per_capita: d}]",
        "time: {end: 5, points: 2}, stochastic: {runs: 20000}",
    )
    assert found.summary.extinct_by_branching == pytest.approx(0.4 * 0.8)
    assert found.summary.extinct == found.share(found.extinction.records()[-1]["by_branching"])


@pytest.mark.parametrize("death", [0.3, 0.5, 0.7])
def test_birth_and_death_die_out_as_kendall_says(death):
    found = runs(
        ALONE + "flows: [{to: S, rate: b*S}, {from: S, per_capita: d}]",
        f"parameters: {{d: {death}}}, initial: {{S: 3}}, time: {{end: 6, points: 4}}, "
        "stochastic: {runs: 50000}",
    )
    for row in found.extinction.records()[1:]:
        grown = math.exp((0.5 - death) * row["time"])
        one = 1 - 1 / (1 + row["time"] / 2) if grown == 1 else (grown - 1) / (grown / 2 / death - 1)
        assert row["by_branching"] == pytest.approx(one**3, rel=1e-7)
        assert row["extinct"] == found.share(one**3)
    assert found.summary.extinct_by_branching == pytest.approx(min(2 * death, 1) ** 3, rel=1e-6)


def test_a_branching_process_of_two_types():
    found = runs(
        "compartments: {P: 1000000, E: 2, S: 1}\ninfected: [E, S]\nflows: [{from: P, to: E, rate: "
        "0.9e-6*P*S}, {from: E, to: S, per_capita: 0.5}, {from: E, to: P, per_capita: 0.25}, "
        "{from: S, to: P, per_capita: 0.3}]",
        "time: {end: 12, points: 3}, stochastic: {runs: 40000}",
    )
    beta = 0.9 * 1.000003
    e, s = fsolve(
        lambda q: [0.5 * q[1] + 0.25 - 0.75 * q[0], (beta * q[0] - beta - 0.3) * q[1] + 0.3], [0, 0]
    )
    assert found.summary.extinct_by_branching == pytest.approx(e * e * s, rel=1e-7)
    assert found.summary.extinct == found.share(found.extinction.records()[-1]["by_branching"])


def test_counters_count_jumps_or_accrue():
    found = runs(
        "compartments: {S: 10, C: {initial: 0, role: counter}, Y: {initial: 0, role: counter}}\n"
        "parameters: {d: 0.3}\ndefinitions: {all: S + C}\nflows: [{from: S, per_capita: d}]\n"
        "equations: {C: S*d, Y: S}",
        "time: {end: 200, points: 2}, stochastic: {runs: 20000}",
    )
    assert (found.end("all")["mean"], found.end("all")["sd"]) == (10, 0)
    found.has_moments(10 / 0.3, 10**0.5 / 0.3, "Y", kurtosis=3.6)  # ten exponential lifetimes
    assert found.summary.extinct is None and found.summary.reason.code == "no-threshold"
    assert found.warned == ["counter-accrues"] and "Y accrues S" in found.told


@pytest.mark.parametrize(
    ("flow", "cause", "is_negative"),
    [
        ("{from: S, rate: d}", "jump-from-empty", True),
        ("{from: S, rate: d*(2*S - 1)}", "rate-negative", False),
        ("{from: S, rate: d*sqrt(2*S - 1)}", "rate-negative", False),
    ],
)
def test_runs_that_cannot_go_on_are_counted(flow, cause, is_negative):
    found = runs(ALONE + f"flows: [{flow}]", "time: {end: 2, points: 2}, stochastic: {runs: 5000}")
    assert found.summary.stopped / found.count == found.share(stats.poisson.sf(is_negative, 0.6))
    assert found.summary.negative == found.summary.stopped * is_negative and cause in found.warned
    assert np.isnan([found.end()["mean"], found.end()["q50"]]).all()
    assert found.summary.extinct is None


def test_a_population_may_die_out_under_standard_incidence():
    found = runs(
        "compartments: {P: 5, S: 1}\ninfected: [S]\ndefinitions: {N: P + S, share: S/N}\n"
        "flows: [{from: P, to: S, rate: P*share}, {from: [P, S], per_capita: 0.2}]",
        "time: {end: 10, points: 2}, stochastic: {runs: 10000}",
    )
    alive = stats.binom(6, math.exp(-2))
    found.has_moments(alive.mean(), alive.std(), "N", kurtosis=3 + alive.stats("k"))
    assert not found.summary.stopped and "no value of share," in found.told


def test_an_explosion_ends_the_job():
    with raises("run-explodes"):
        runs(ALONE + "flows: [{to: S, rate: S^2}]", "time: {end: 0.5}, stochastic: {}")


def test_rounding_is_told():
    found = runs(SIS, "time: {end: 1}, stochastic: {runs: 10, size: 24}")
    assert "The people in S at the start are rounded from 2.4 to 2." in found.told
    assert {row["S"] for row in found.paths.records() if not row["time"]} == {2 / 24}


@pytest.mark.parametrize(
    ("model", "size"), [(SIS, ", size: 50"), (SIS + "noise: [{P: -P*S/9, S: P*S/9}]", "")]
)
def test_only_the_seed_changes_results(model, size, monkeypatch):
    found = case(model, f"time: {{end: 5, points: 4}}, stochastic: {{runs: 500{size}}}")
    first = [*map(to_bytes, Runs(found).all)]
    assert to_bytes(Runs(found, seed=2).bands) != first[1]
    monkeypatch.setattr("smokedyn.solve.stochastic.runs._CHUNK_NUMBERS", 100)
    assert [*map(to_bytes, Runs(found, threads=2).all)] == first


def noisy(rate, noise, scenario="time: {end: 3, points: 3}, stochastic: {runs: 10000}"):
    return runs(ALONE + f"equations: {{S: '{rate}'}}\nnoise: [{{S: '{noise}'}}]", scenario)


def test_geometric_brownian_motion():
    found, law = noisy("-d*S", "b*S"), stats.lognorm(0.5 * 3**0.5, scale=math.exp(-0.425 * 3))
    found.has_moments(law.mean(), law.std(), kurtosis=3 + law.stats("k"))
    for level in (5, 25, 50, 75, 95):
        assert law.cdf(found.end()[f"q{level:02d}"]) == found.share(level / 100)
    assert found.summary.step.is_enough and not found.warned and found.summary.extinct == 0
    assert found.summary.extinct_by_branching is None


def test_square_root_noise_is_absorbed_as_feller_says():
    found, left = noisy("-d*S", "sqrt(S)"), math.exp(-0.9)
    assert found.summary.extinct == found.share(math.exp(-0.6 * left / (1 - left)))
    assert found.end()["mean"] == pytest.approx(left, abs=4 * (left * (1 - left) / 3000) ** 0.5)
    assert (
        not found.summary.negative
        and not found.summary.stopped
        and "step-overshoots" in found.warned
    )


def test_noise_that_crosses_zero_is_counted_and_not_clipped():
    found = noisy("0", "1")
    found.has_moments(1, 3**0.5)
    # Looking only at the steps is like a barrier that is 0.5826 root steps further away.
    barrier = 1 + 0.5826 * found.summary.step.length**0.5
    assert found.summary.negative / found.count == found.share(
        2 * stats.norm.cdf(-barrier / 3**0.5)
    )
    assert "runs-negative" in found.warned and found.summary.extinct is None


def test_one_noise_moves_two_compartments_together():
    found = runs(
        SIS + "definitions: {N: P + S}\nnoise: [{P: -0.3*P*S, S: 0.3*P*S}]",
        "time: {end: 10, points: 2}, stochastic: {}",
    )
    assert found.end("N")["sd"] < 1e-13 and found.end()["sd"] > 0.05


def test_noise_may_hold_the_time():
    found = noisy("0", "ifelse(t < 1, 0, t/50)", "time: {end: 3, points: 2}, stochastic: {}")
    found.has_moments(1, (26 / 3) ** 0.5 / 50)


def test_two_unstable_steps_do_not_pass_by_agreeing():
    found = noisy("300*(2 - S)", "b*S", "time: {end: 3, points: 3}, stochastic: {runs: 100}")
    found.has_moments(2, 1 / (600 - 0.25) ** 0.5)


def test_a_short_strong_pulse_kills_no_run():
    found = noisy(
        "(b - d)*S",
        "S/10",
        "parameters: {d: 5.5}, "
        "time: {end: 3, points: 3}, stochastic: {runs: 20}, "
        "changes: [{at: 2, parameters: {b: 9.5}}, "
        "{at: 2.5, until: 2.502, parameters: {d: 4005.5}}]",
    )
    mean = math.exp(-10 + 4 - 8)
    found.has_moments(mean, mean * math.expm1(0.03) ** 0.5, kurtosis=3.5)
    assert found.summary.extinct == 0


def test_underflow_is_no_extinction():
    found = noisy("-S", "S/10", "time: {end: 900, points: 2}, stochastic: {runs: 10}")
    assert found.summary.extinct == 0


def test_a_mean_that_rests_on_rare_runs_is_doubted():
    found = noisy("0", "2.5*S", "time: {end: 3, points: 3}, stochastic: {runs: 300}")
    assert "heavy-tail" in found.warned and "sd of S," in found.told


def test_a_step_that_fails_its_check_is_told(monkeypatch):
    monkeypatch.setattr(ito, "_MOST_STEPS", 100)
    found = noisy("0.1 - S", "sqrt(S)")
    assert not found.summary.step.is_enough and "step-too-long" in found.warned


@pytest.mark.parametrize(
    ("model", "asked", "cause"),
    [
        (SIS + "order: 0.8", "size: 20", "unsupported"),
        (SIS.replace("beta*P*S", "'beta*P*lag(S, 1)'"), "size: 20", "unsupported"),
        (SIS + f"strata: {{age: {list(range(16))}}}", "size: 20", "unsupported"),
        (
            SIS.replace("0.1}", "0.1, M: {initial: 1, role: auxiliary}}") + "equations: {M: S - M}",
            "size: 20",
            "auxiliary-equation",
        ),
        (SIS + "noise: [{S: S}]", "size: 20", "size-with-noise"),
        (SIS, "", "size-missing"),
        (SIS, "size: 4", "rounds-to-nobody"),
        (SIS, "size: 20, runs: 1000000", "too-many-runs"),
        (ALONE + "equations: {S: 0}", "", "no-jumps"),
    ],
)
def test_refusals_have_a_place_and_a_remedy(model, asked, cause):
    with raises(cause) as error:
        case(model, f"stochastic: {{{asked}}}")
    assert "s.yaml:1: " in str(error.value)


def test_the_size_that_would_keep_a_compartment_is_named():
    with pytest.raises(SmokedynError, match="Raise `size` to 10"):
        case(SIS, "stochastic: {size: 4}")


def test_a_large_population_is_refused_with_a_size_that_would_do():
    found = case(SIS, "stochastic: {size: 1e9}")
    with pytest.raises(SmokedynError, match="jump by jump") as error:
        list(described(found.study))
    size = float(str(error.value).split("`size` to ")[1].split(",")[0])
    asked = replace(found.scenario.options["stochastic"], size=size)
    assert 0.9e10 < expected_jumps(found.case, asked) * asked.runs <= 1e10


def test_no_size_is_advised_that_would_be_refused_in_turn():
    found = case(SIS, "parameters: {beta: 4e6, gamma: 2e6}, stochastic: {size: 100}")
    with raises("too-many-jumps"):
        expected_jumps(found.case, found.scenario.options["stochastic"])


def test_nothing_is_proved_or_exported_without_the_noise():
    model = SIS + "noise: [{P: -P*S, S: P*S}]"
    found = case(model)
    assert {*found.verdicts, found.rest["outcome"]} == {"undecided"}
    assert "noise" in why_no_sbml(found.case, found.loaded.labels)
    rows = verdicts_of("stable: endemic", "globally_stable: endemic", model=model)
    assert [row["verdict"] for row in rows] == ["undecided"] * 2


def test_the_shipped_village_is_near_its_branching_process():
    found = Runs(paper("education_village"))
    early = found.extinction.records()[10]
    assert early["extinct"] == found.share(early["by_branching"]) and not found.warned


@pytest.mark.slow
def test_a_fitted_model_with_noise_reaches_the_page(tmp_path):
    files = {
        "config/models/m.yaml": "compartments: {S: 1}\nparameters: {d: 0.3}\n"
        "equations: {S: -d*S}\nnoise: [{S: S/100}]",
        "config/data/s.csv": "time,S\n"
        + "".join(f"{t},{math.exp(-0.1 * t) + (-1) ** t / 1e4}\n" for t in range(6)),
        "config/scenarios/s.yaml": "s: {model: m, time: {end: 5, points: 6}, stochastic: {}, fit: "
        "{data: config/data/s.csv, time: time, observe: {S: S}, free: {d: [0.01, 1]}}}",
    }
    snakemake(write_files(tmp_path, files), "-c2", "results/scenarios/s/index.html")
    page = (tmp_path / "results/scenarios/s/index.html").read_text()
    assert "without its noise" in page and "runs of the Ito equation" in page
    assert "against 0.607 without chance" in page
    mean = (tmp_path / "results/scenarios/s/stochastic.csv").read_text().split()[-1].split(",")[2]
    assert float(mean) == pytest.approx(math.exp(-0.5), abs=4 * 0.0136 / 1000**0.5)
