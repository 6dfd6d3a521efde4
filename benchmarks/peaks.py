"""What a peak and an integral add to the cost of an ensemble."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.builds import Line
from benchmarks.engine import in_turns
from benchmarks.workload import MODEL, SCHEDULE, TIMES, VALUES, members
from smokedyn.solve.ensemble import Ensemble
from smokedyn.solve.peaks import PeakEnsemble


def measure() -> Iterator[Line]:
    """Only the trajectories are timed. A whole analysis has fixed costs, and so a lower ratio."""
    outputs = MODEL.infected[-1:]
    for engine, count in (("auto", 40_000), ("runge-kutta", 10_000)):
        both = PeakEnsemble(MODEL, VALUES, SCHEDULE, MODEL.parameters, engine, watched=outputs)
        plain = Ensemble(MODEL, VALUES, SCHEDULE, MODEL.parameters, engine)
        sets = members(count)
        both.run(sets, outputs)  # compiles
        runs = {
            f"{both.engine}, ends alone": (partial(plain.run, sets, TIMES[-1:], outputs), count),
            f"{both.engine}, peak and integral too": (partial(both.run, sets, outputs), count),
        }
        without, with_them = in_turns(runs, 10)
        ratio = np.median(with_them / without)
        yield f"{both.engine}: time with a peak and an integral / without", ratio, "<=", 2
