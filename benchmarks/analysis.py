"""A whole uncertainty analysis: its memory, and what a second core gives it."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from benchmarks.builds import Line
from benchmarks.engine import in_turns
from benchmarks.workload import MODEL, ROOT, SCHEDULE, VALUES
from smokedyn.analyses.uncertainty.compute import global_sensitivity
from smokedyn.analyses.uncertainty.evaluation import evaluate_part
from smokedyn.analyses.uncertainty.spec import Uncertainty
from smokedyn.case import Case
from smokedyn.model.derive import derive


def _spec(samples: int) -> Uncertainty:
    return Uncertainty(spread=Fraction(1, 2), outputs=["r0", *MODEL.compartments], samples=samples)


def measure() -> Iterator[Line]:
    command = [sys.executable, "-m", "benchmarks.analysis"]
    done = subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    yield "peak GB for an analysis of 1.6 million trajectories", float(done.stdout), "<=", 1
    spec = _spec(2**15)
    evaluate = partial(evaluate_part, Case(MODEL, VALUES, SCHEDULE, derived=derive(MODEL)), spec, 1)
    count = spec.samples * (len(MODEL.parameters) + 2)
    runs = {
        "sampling, R0 and trajectories, one core": (evaluate, count),
        "the same on two cores": (partial(evaluate, threads=2), count),
    }
    one, two = in_turns(runs, 10)
    print(f"Two cores give that work {np.median(one / two):.2f} times the rate of one.")


if __name__ == "__main__":
    large = _spec(2**17)
    part = evaluate_part(Case(MODEL, VALUES, SCHEDULE), large, 1, threads=2)
    global_sensitivity([part], VALUES, large, 1)
    # Pages that the worker shares with this process count twice, so this is an upper bound.
    peaks = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(sum(peak.ru_maxrss for peak in peaks) / (1e9 if sys.platform == "darwin" else 1e6))
