"""A scenario's trajectories: from each start, or for each value of a sweep."""

from collections.abc import Sequence
from typing import Any

from smokedyn.case import Case
from smokedyn.errors import SmokedynError
from smokedyn.io.results import Table
from smokedyn.model.scenario import Draws
from smokedyn.progress import progress
from smokedyn.solve.initial_value_problem import output_times


def trajectories(case: Case) -> Table:
    return _table(case, "start", list(case.from_each_start()))


def sweep(case: Case, draws: Draws) -> Table:
    """Over the one parameter that the draws hold. Each gets a careful run of its own."""
    (numbers,) = draws.columns.values()
    return _table(case, "value", list(zip(numbers, case.at_each(draws), strict=True)))


def _table(case: Case, key: str, runs: Sequence[tuple[Any, Case]]) -> Table:
    rows, times = [], output_times(case.schedule)
    for label, run in progress(runs, "trajectories"):
        try:
            outputs = run.paths(case.model.outputs, times)
        except SmokedynError as error:
            if len(runs) == 1:
                raise
            raise SmokedynError(f"for the {key} {label}, {error}", error.code) from None
        rows += [
            [label, time, *row]
            for time, row in zip(times.tolist(), outputs.T.tolist(), strict=True)
        ]
    return Table([key, "time", *case.model.outputs], rows)
