"""The ensemble engine beside libRoadRunner and a loop over solve_ivp, and on two cores."""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.builds import Line
from benchmarks.workload import (
    MODEL,
    SCHEDULE,
    TIMES,
    VALUES,
    by_solve_ivp,
    members,
    roadrunner_loop,
)
from smokedyn.expressions.code import Array
from smokedyn.solve.ensemble import Ensemble


def in_turns(runs: dict[str, tuple[Callable[[], object], int]], rounds: int) -> Array:
    """Microseconds a trajectory, as (run, round). Each run comes with its number of trajectories.

    The runs take turns, forwards and backwards, so that a drift of the machine's speed and the
    wake of the run before reach all alike.
    """
    taken: dict[str, list[float]] = {name: [] for name in runs}
    for index in range(rounds):
        for name in reversed(runs) if index % 2 else runs:
            run, count = runs[name]
            started = time.perf_counter()
            run()
            taken[name].append(1e6 * (time.perf_counter() - started) / count)
    for name, times in taken.items():
        print(f"{name:44} {np.median(times):8.1f} us a trajectory")
    return np.array([*taken.values()])


def against_others() -> Iterator[Line]:
    ensemble = Ensemble(MODEL, VALUES, SCHEDULE, MODEL.parameters)
    methods = {
        "solve_ivp RK45 in a loop": (by_solve_ivp, 20),
        "libRoadRunner": (roadrunner_loop(), 2_000),
        "smokedyn": (lambda sets: ensemble.run(sets, TIMES, MODEL.compartments).values, 100_000),
    }
    checked = members(200)
    truth = by_solve_ivp(checked, "DOP853", 1e-13)
    errors = {name: np.abs(run(checked) / truth - 1).max() for name, (run, _) in methods.items()}
    print("Relative errors:", ", ".join(f"{name} {error:.0e}" for name, error in errors.items()))
    runs = {name: (partial(run, members(count)), count) for name, (run, count) in methods.items()}
    _, theirs, ours = in_turns(runs, 10)
    yield "our rate / libRoadRunner's, one core", np.median(theirs / ours), ">=", 25
    yield "our error / libRoadRunner's", errors["smokedyn"] / errors["libRoadRunner"], "<=", 1


def scaling() -> Iterator[Line]:
    ensemble = Ensemble(MODEL, VALUES, SCHEDULE, MODEL.parameters)

    def run(sets: Array, threads: int = 1) -> None:
        # One compartment is kept, as in an analysis. Keeping all five would time the first touch
        # of 340 MB, which is slow and erratic on a virtual machine.
        ensemble.run(sets, TIMES, MODEL.infected[-1:], threads)

    def in_tenths(sets: Array) -> None:
        """Ten small runs last as long as the large one, so noise treats the two alike."""
        for piece in np.split(sets, 10, axis=1):
            run(piece)

    def unconnected(sets: Array) -> None:
        """What the machine's second core is worth, with no sharing of work or results."""
        child = os.fork()
        run(np.split(sets, 2, axis=1)[bool(child)])
        if not child:
            os._exit(0)
        os.waitpid(child, 0)

    sets = members(400_000)
    ways = {
        "one core, a tenth at a time": in_tenths,
        "one core": run,
        "two cores": partial(run, threads=2),
        "two unconnected processes": unconnected,
    }
    runs = {name: (partial(way, sets), sets.shape[1]) for name, way in ways.items()}
    tenths, one, two, apart = in_turns(runs, 20)
    print(f"Two unconnected processes reach {np.median(one / apart):.2f} times the rate of one.")
    yield "our rate on two cores / on one", np.median(one / two), ">=", 1.7
    yield "time for ten times the samples / time", 10 * np.median(one / tenths), "<=", 11
