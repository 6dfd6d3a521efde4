"""A scenario's trajectories: from each start, or for each value of a sweep."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from smokedyn.config.records import Model, Values
from smokedyn.config.schedule import Schedule
from smokedyn.config.settings import Solver
from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import Expr
from smokedyn.progress import progress
from smokedyn.solve.trajectory import simulate
from smokedyn.store.table import Table


def trajectories(
    model: Model,
    values: Values,
    schedule: Schedule,
    solver: Solver,
    starts: Mapping[str, Mapping[str, Expr]],
) -> Table:
    runs = [(label, values.started(state)) for label, state in (starts or {"default": {}}).items()]
    return _table(model, schedule, solver, "start", runs)


def sweep(
    model: Model,
    values: Values,
    schedule: Schedule,
    solver: Solver,
    parameter: str,
    numbers: Sequence[Fraction],
) -> Table:
    runs = [(float(value), values.overridden({parameter: value})) for value in numbers]
    return _table(model, schedule, solver, "value", runs)


def _table(
    model: Model, schedule: Schedule, solver: Solver, key: str, runs: Sequence[tuple[Any, Values]]
) -> Table:
    rows = []
    for label, values in progress(runs, "trajectories"):
        try:
            times, outputs = simulate(model, values, schedule, solver)
        except SmokedynError as error:
            if len(runs) == 1:
                raise
            raise SmokedynError(f"for the {key} {label}, {error}") from None
        rows += [
            [label, time, *row]
            for time, row in zip(times.tolist(), outputs.T.tolist(), strict=True)
        ]
    return Table([key, "time", *model.outputs], rows)
