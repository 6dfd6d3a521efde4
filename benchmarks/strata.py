"""A model by sex and age over 135 years, on generated rates, beside Runge-Kutta steps in NumPy."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import DOP853

from benchmarks.builds import Line, ratio_to_empty
from benchmarks.engine import in_turns
from smokedyn.expressions.code import Array
from smokedyn.pipeline.new_study import create_study
from smokedyn.pipeline.study import load_study
from smokedyn.solve.ensemble import Ensemble

YEARS, AGES = np.arange(1965.0, 2101.0), np.arange(100)
STATES = ("never", "current", "former")
RK4 = (np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6)
MODEL = """
time_unit: year
strata:
  group: {groups}
  age: {{from: 0, to: 99, every: 1, newborn: {{never: births}}}}
compartments:
  never: 1e6
  current: 5e5
  former: 1e5
  deaths: {{role: counter}}
parameters:
  births: 2e6
  k_start: 1
  k_quit: 1
  banned_from: 9999
{tables}
definitions:
  allowed: "ifelse(t - age >= banned_from, 0, 1)"
  excess: >-
    current*(hazard(q_current) - hazard(q_never)) + former*(hazard(q_former) - hazard(q_never))
  prevalence: "sum(current, age >= 18)/sum(never + current + former, age >= 18)"
flows:
  - {{from: never, to: current, per_capita: hazard(allowed*k_start*p_start)}}
  - {{from: current, to: former, per_capita: hazard(k_quit*p_quit)}}
  - {{from: never, per_capita: hazard(q_never)}}
  - {{from: current, per_capita: hazard(q_current)}}
  - {{from: former, per_capita: hazard(q_former)}}
  - {{to: deaths, rate: excess}}
"""
SCENARIOS = """
base: {model: m, time: {start: 1965, end: 2100, points: 136}}
half: {extends: base, compare_to: base, changes: [{at: 2025, parameters: {k_start: 0.5}}]}
ban: {extends: base, compare_to: base, changes: [{at: 2025, parameters: {banned_from: 2010}}]}
"""


def probabilities(groups: int) -> dict[str, Array]:
    """As (year, group, age)."""
    draw, elapsed = np.random.default_rng(0), (YEARS - YEARS[0])[:, None, None]
    death = 0.02 * np.exp(0.09 * (AGES - 70) - 0.005 * elapsed)
    rates = {
        "p_start": 0.1 * np.exp(-0.01 * elapsed - ((AGES - 17) / 4) ** 2),
        "p_quit": 0.02 * np.exp(0.005 * elapsed + 0.02 * (AGES - 40)),
        "q_never": death,
        "q_current": 2.5 * death,
        "q_former": 1.4 * death,
    }
    shape = len(YEARS), groups, len(AGES)
    return {k: -np.expm1(-x * draw.uniform(0.9, 1.1, shape)).round(6) for k, x in rates.items()}


def write_study(folder: Path, groups: int) -> None:
    create_study(folder, papers=False)
    for old in folder.glob("config/*/*.yaml"):
        old.unlink()
    columns, levels = probabilities(groups), [f"g{i}" for i in range(groups)]
    rows = [f"year,group,age,{','.join(columns)}"]
    for y, g, a in np.ndindex(len(YEARS), groups, len(AGES)):
        numbers = ",".join(f"{column[y, g, a]:.6f}" for column in columns.values())
        rows.append(f"{YEARS[y]:.0f},{levels[g]},{a},{numbers}")
    (folder / "config/data").mkdir(exist_ok=True)
    (folder / "config/data/rates.csv").write_text("\n".join(rows))
    tables = "\n".join(f"  {k}: {{table: config/data/rates.csv, column: {k}}}" for k in columns)
    (folder / "config/models/m.yaml").write_text(MODEL.format(groups=levels, tables=tables))
    (folder / "config/scenarios/s.yaml").write_text(SCENARIOS)


def ensemble_of(groups: int) -> Ensemble:
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch), groups)
        study = load_study(Path(scratch))
        base = study.scenarios["base"]
        return Ensemble(study.models["m"].model, base.values, base.schedule, ["k_start", "k_quit"])


def by_numpy(
    given: dict[str, Array], method: tuple[Array, Array], steps: int, sets: Array
) -> Array:
    """The totals and the deaths at the end. Cells and members are vectorised, with a year's
    hazards computed once."""
    (a, b), h, (k_start, k_quit) = method, 1 / steps, sets[:, :, None, None]
    x = np.zeros((4, sets.shape[1], 2, len(AGES)))
    x[:3] = np.reshape([1e6, 5e5, 1e5], (3, 1, 1, 1))
    slopes, deaths = np.empty((len(b), *x.shape)), 0.0
    for year in range(len(YEARS) - 1):
        start, quit_ = (
            -np.log1p(-k * given[key][year])
            for k, key in ((k_start, "p_start"), (k_quit, "p_quit"))
        )
        never, current, former = (-np.log1p(-given[f"q_{key}"][year]) for key in STATES)
        exits, excess = (start + never, quit_ + current), (current - never, former - never)
        for _ in range(steps):
            for stage, out in enumerate(slopes):
                y = x + np.tensordot(h * a[stage, :stage], slopes[:stage], 1) if stage else x
                out[0] = -exits[0] * y[0]
                out[1] = start * y[0] - exits[1] * y[1]
                out[2] = quit_ * y[1] - former * y[2]
                out[3] = excess[0] * y[1] + excess[1] * y[2]
            x += np.tensordot(h * b, slopes, 1)
        deaths += x[3].sum(axis=(1, 2))
        x[..., 1:], x[3], x[:3, ..., 0] = x[..., :-1].copy(), 0.0, 0.0
        x[0, ..., 0] = 2e6
    return np.vstack([x[:3].sum(axis=(2, 3)), deaths])


def _members(count: int) -> Array:
    return np.random.default_rng(1).uniform(0.5, 1.5, (2, count))


def _ends(ensemble: Ensemble, sets: Array) -> Array:
    return ensemble.run(sets, YEARS[-1:], [*STATES, "deaths"]).values[:, 0]


def measure() -> Iterator[Line]:
    ensemble, given, checked = ensemble_of(2), probabilities(2), _members(2)
    truth = by_numpy(given, (DOP853.A, DOP853.B), 8, checked)
    # Below this, the error of the truth itself shows.
    ours = max(np.abs(_ends(ensemble, checked) / truth - 1).max(), 1e-12)
    runs = {"smokedyn": (partial(_ends, ensemble, _members(200)), 200)}
    for name, method in (("order 4", RK4), ("order 8", (DOP853.A, DOP853.B))):
        steps = next(
            count
            for count in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
            if np.abs(by_numpy(given, method, count, checked) / truth - 1).max() <= ours
        )
        print(f"NumPy of {name} needs {steps} steps a year for our error of {ours:.0e}.")
        runs[f"NumPy, {name}"] = partial(by_numpy, given, method, steps, _members(8)), 8
    compiled, classical, eighth = in_turns(runs, 6)
    print(f"We reach {np.median(eighth / compiled):.1f} times the rate of order 8 in NumPy.")
    yield (
        "600 states: our rate / classical Runge-Kutta's",
        np.median(classical / compiled),
        ">=",
        15,
    )

    sizes = {"600 states": ensemble, "6000 states": ensemble_of(20)}
    small, large = in_turns(
        {k: (partial(_ends, e, _members(100)), 100) for k, e in sizes.items()}, 6
    )
    yield "time for ten times the cells / time", np.median(large / small), "<=", 12
    peaks = []
    for each in sizes.values():
        tracemalloc.start()
        each.run(_members(1), YEARS, [*STATES, "prevalence"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield "memory of a run of ten times the cells / memory", peaks[1] / peaks[0], "<=", 12


def build() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as scratch:
        empty, study = Path(scratch), Path(scratch) / "study"
        (empty / "Snakefile").touch()
        write_study(study, 2)
        ratio = ratio_to_empty(empty, study, cache=empty / "cache")
        yield "three scenarios of 600 states, nothing cached / empty run", ratio, "<=", 25
