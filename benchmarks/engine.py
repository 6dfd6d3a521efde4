"""The ensemble engine beside libRoadRunner and a loop over solve_ivp.

The occasional model, with every parameter within 50 % of its value, over 200 weeks at 21 times.
"""

import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from benchmarks.builds import Line
from smokedyn.config.records import Schedule
from smokedyn.config.study import load_model_file
from smokedyn.model.codegen import Array, scalar_function
from smokedyn.solve.ensemble import Ensemble

ROOT = Path(__file__).resolve().parents[1]
LOADED = load_model_file(ROOT / "config/models/occasional.yaml")
MODEL, VALUES = LOADED.model, LOADED.values
TIMES = np.linspace(0, 200, 21)
CHECKED = 200


def members(count: int) -> Array:
    usual = np.array([float(value) for value in VALUES.parameters.values()])
    return (usual * np.random.default_rng(0).uniform(0.5, 1.5, (count, len(usual)))).T.copy()


def ensemble() -> Ensemble:
    return Ensemble(MODEL, VALUES, Schedule(end=Fraction(200)), MODEL.parameters)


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

    from smokedyn.model.sbml.writer import write_sbml

    runner = roadrunner.RoadRunner(write_sbml(MODEL, VALUES, LOADED.labels))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-9
    runner.timeCourseSelections = list(MODEL.compartments)
    slots = np.arange(len(MODEL.parameters), dtype=np.int32)

    def one(p: Array) -> Array:
        runner.reset()
        runner.model.setGlobalParameterValues(slots, p)
        return np.array(runner.simulate(0, 200, len(TIMES))).T

    return lambda sets: np.stack([one(p) for p in sets.T.copy()], axis=-1)


def _microseconds(run: Callable[[Array], Array], sets: Array) -> float:
    started = time.perf_counter()
    run(sets)
    return 1e6 * (time.perf_counter() - started) / sets.shape[1]


def measure() -> Iterator[Line]:
    compiled = ensemble()

    def ours(threads: int) -> Callable[[Array], Array]:
        def run(sets: Array) -> Array:
            # A large run keeps one compartment, as an analysis does. Keeping all five would
            # time the first touch of 340 MB, which is slow and erratic on a virtual machine.
            kept = MODEL.compartments if sets.shape[1] <= CHECKED else MODEL.infected[-1:]
            return compiled.run(sets, TIMES, kept, threads).values

        return run

    def in_tenths(sets: Array) -> Array:
        """Ten small runs last as long as the large one, so noise treats the two alike."""
        for piece in np.split(sets, 10, axis=1):
            last = ours(1)(piece)
        return last

    runs = {
        "solve_ivp RK45 in a loop": (by_solve_ivp, members(20)),
        "libRoadRunner": (roadrunner_loop(), members(2_000)),
        "smokedyn, one core": (ours(1), members(400_000)),
        "smokedyn, one core, a tenth at a time": (in_tenths, members(400_000)),
        "smokedyn, two cores": (ours(2), members(400_000)),
    }
    truth = by_solve_ivp(members(CHECKED), "DOP853", 1e-13)
    results = [run(members(CHECKED)) for run, _ in runs.values()]
    errors = [np.abs(found / truth[:, :, -found.shape[2] :] - 1).max() for found in results]
    # The rounds take turns, so that a drift of the machine's speed reaches all alike.
    rounds = np.array([[_microseconds(*entry) for entry in runs.values()] for _ in range(9)])
    for name, times, error in zip(runs, rounds.T, errors, strict=True):
        print(
            f"{name:44} {statistics.median(times):8.1f} us a trajectory, relative error {error:.0e}"
        )
    _, theirs, one, tenth, two = rounds.T
    yield "our rate / libRoadRunner's, one core", np.median(theirs / one), ">=", 25
    yield "our error / libRoadRunner's", errors[2] / errors[1], "<=", 1
    yield "our rate on two cores / on one", np.median(one / two), ">=", 1.7
    yield "time for ten times the samples / time", 10 * np.median(one / tenth), "<=", 11
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.engine"], cwd=ROOT, check=True, capture_output=True
    )
    yield "peak GB for an analysis of a million trajectories", float(done.stdout), "<=", 1


def _analyse_a_million() -> None:
    from smokedyn.analysis.evaluation import evaluate_part
    from smokedyn.analysis.global_sensitivity import global_sensitivity
    from smokedyn.config.records import Uncertainty
    from smokedyn.model.derive import derive

    spec = Uncertainty(
        Fraction(1, 2), {}, ("r0", *MODEL.compartments), 2**17, 1
    )  # times 12 matrices
    part = evaluate_part(
        derive(MODEL), VALUES, Schedule(end=Fraction(200), points=21), spec, 1, "auto", threads=2
    )
    global_sensitivity([part], VALUES, spec, 1)


if __name__ == "__main__":
    _analyse_a_million()
    print(
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (1e9 if sys.platform == "darwin" else 1e6)
    )
