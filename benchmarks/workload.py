"""The work that the ensemble benchmarks share, and other people's ways to do it.

The occasional model, with every parameter within 50 % of its value, over 200 weeks at 21 times.
"""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import numpy as np

from smokedyn.expressions.code import Array, scalar_function
from smokedyn.model.schedule import Schedule
from smokedyn.pipeline.study import load_model_file

ROOT = Path(__file__).resolve().parents[1]
LOADED = load_model_file(ROOT / "config/models/occasional.yaml")
MODEL, VALUES = LOADED.model, LOADED.values
SCHEDULE = Schedule(end=Fraction(200), points=21)
TIMES = np.linspace(0, 200, 21)


def members(count: int) -> Array:
    usual = np.array([float(value) for value in VALUES.parameters.values()])
    return (usual * np.random.default_rng(0).uniform(0.5, 1.5, (count, len(usual)))).T.copy()


def by_solve_ivp(sets: Array, method: str = "RK45", rtol: float = 1e-9) -> Array:
    from scipy.integrate import solve_ivp

    rates = scalar_function(MODEL.rhs.values(), MODEL.compartments, MODEL.parameters)
    start = [float(value) for value in VALUES.initial_state().values()]
    runs = [
        solve_ivp(rates, (0, 200), start, method, TIMES, args=(p,), rtol=rtol, atol=rtol).y
        for p in sets.T.tolist()
    ]
    return np.stack(runs, axis=-1)


def roadrunner_loop() -> Callable[[Array], Array]:
    import roadrunner

    from smokedyn.io.sbml.writer import write_sbml

    runner = roadrunner.RoadRunner(write_sbml(MODEL, VALUES, LOADED.labels))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-9
    runner.timeCourseSelections = list(MODEL.compartments)
    slots = np.arange(len(MODEL.parameters), dtype=np.int32)

    def one(p: Array) -> Array:
        runner.reset()
        runner.model.setGlobalParameterValues(slots, p)
        return np.array(runner.simulate(0, 200, len(TIMES))).T

    return lambda sets: np.stack([one(p) for p in sets.T.copy()], axis=-1)
