"""A scenario's trajectories: from each start, or for each value of a sweep."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from smokedyn.case import Case
from smokedyn.errors import SmokedynError
from smokedyn.io.results import Table
from smokedyn.progress import progress
from smokedyn.solve.trajectory import simulate


def trajectories(case: Case) -> Table:
    return _table(case, "start", list(case.from_each_start()))


def sweep(case: Case, parameter: str, numbers: Sequence[Fraction]) -> Table:
    return _table(case, "value", [(float(x), case.with_values({parameter: x})) for x in numbers])


def _table(case: Case, key: str, runs: Sequence[tuple[Any, Case]]) -> Table:
    rows = []
    for label, run in progress(runs, "trajectories"):
        try:
            times, outputs = simulate(run.model, run.values, run.schedule, run.solver)
        except SmokedynError as error:
            if len(runs) == 1:
                raise
            raise SmokedynError(f"for the {key} {label}, {error}") from None
        rows += [
            [label, time, *row]
            for time, row in zip(times.tolist(), outputs.T.tolist(), strict=True)
        ]
    return Table([key, "time", *case.model.outputs], rows)
