"""Fits between wide bounds, against the run of an empty Snakefile."""

import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.builds import Line, ratio_to_empty
from smokedyn.pipeline.new_study import create_study

_MODEL = """
compartments: {{P: {people}, S: {smokers}, Q: 0}}
parameters: {{beta: 0, gamma: 0.1, when: 0}}
flows:
  - {{from: P, to: S, rate: "beta*{factor}*P*S"}}
  - {{from: S, to: Q, per_capita: gamma}}
"""
_TARGET = "results/scenarios/s/fit.json"
_TIMES = np.arange(5.0, 61, 5)


def _fit(
    what: str,
    start: tuple[float, float],
    factor: tuple[str, Callable[[float], float]],
    truth: dict[str, float],
    free: str,
) -> Iterator[Line]:
    """The data come from SciPy, with errors of a thousandth, and nothing is cached."""

    def rates(t: float, x: list[float]) -> list[float]:
        uptake = truth["beta"] * factor[1](t) * x[0] * x[1]
        return [-uptake, uptake - truth["gamma"] * x[1]]

    exact = solve_ivp(rates, (0, 60), start, t_eval=_TIMES, rtol=1e-11, atol=1e-14).y[1]
    values = exact * np.random.default_rng(1).normal(1, 0.001, len(exact))
    fit = f"{{data: d.csv, time: t, observe: {{S: y}}, free: {free}}}"
    files = {
        "config/models/m.yaml": _MODEL.format(people=start[0], smokers=start[1], factor=factor[0]),
        "config/scenarios/s.yaml": f"s: {{model: m, time: {{end: 60}}, fit: {fit}}}",
        "d.csv": "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(_TIMES, values, strict=True)),
    }
    with tempfile.TemporaryDirectory() as scratch:
        empty, study = Path(scratch), Path(scratch) / "study"
        (empty / "Snakefile").touch()
        create_study(study, papers=False)
        for name, text in files.items():
            (study / name).write_text(text)
        ratio = ratio_to_empty(empty, study, _TARGET, repeats=2, cache=empty / "cache")
        found = json.loads((study / _TARGET).read_text())["estimates"]
    yield f"{what} / empty run", ratio, "<=", 10
    worst = max(abs(found[key]["value"] / value - 1) for key, value in truth.items())
    yield f"{what}, worst relative error", worst, "<=", 0.01


def measure() -> Iterator[Line]:
    yield from _fit(
        "fit of 1.4e9 people, beta in [0, 0.1]",
        (1.4e9, 1000),
        ("1", lambda _: 1),
        {"beta": 3e-10, "gamma": 0.1},
        "{beta: [0, 0.1], gamma: [0, 1]}",
    )
    yield from _fit(
        "fit of 3 unknowns with a switch time",
        (0.99, 0.01),
        ("ifelse(t < when, 1, 0.4)", lambda t: 1 if t < 12.3 else 0.4),
        {"beta": 0.4, "gamma": 0.1, "when": 12.3},
        "{beta: [0, 100], gamma: [0, 10], when: [0, 60]}",
    )
