"""Parameters as they were a delay ago, where changes or tables alter them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr, rational
from smokedyn.model.arrays import Evaluation
from smokedyn.model.schedule import Schedule
from smokedyn.solve.inputs import Arrays, Inputs


def time_resolution(schedule: Schedule) -> float:
    """Times that differ by less are one time, but for rounding."""
    start, end = float(schedule.start), float(schedule.end)
    return 2e-15 * max(abs(start), abs(end), end - start)


class DelayedParameters:
    """A delay in `lags` may read the lags before it.

    Earlier rows of tables and earlier changes hold before the start, and the first values for ever.
    """

    def __init__(self, lags: Mapping[str, Expr], inputs: Inputs, schedule: Schedule) -> None:
        self.lags, self.inputs, self.resolution = lags, inputs, time_resolution(schedule)
        self.start = float(schedule.start)
        self.names = {key for lag in lags.values() for key in lag.names} - lags.keys()
        timed = (inputs.tables[key] for key in inputs.values.timed if key in inputs.tables)
        rows = {rational(time) for table in timed for time in table.times}
        first = min([schedule.start, *rows, *(change.at for change in schedule.changes)]) - 1
        stages = replace(schedule, start=first).stages(rows)
        self.stages = [(float(begin), changed) for begin, _, changed in stages]
        self.begins = np.array([-np.inf, *(begin for begin, _ in self.stages[1:]), np.inf])

    @np.errstate(all="ignore")
    def histories(self, draws: Array) -> Arrays:
        """Each parameter that is needed, with the stages in place of time."""
        dims = self.inputs.layout.dims_of
        found = {k: np.empty((*dims(k), len(self.stages), draws.shape[1])) for k in self.names}
        for index, stage in enumerate(self.stages):
            arrays = self.inputs.parameters(draws, *stage)
            for key, history in found.items():
                history[..., index, None, :] = arrays[key]
        # Only before the start can a table have a gap.
        for index in range(np.searchsorted(self.begins, self.start, "right") - 1)[::-1]:
            for history in found.values():
                own = history[..., index, :]
                np.copyto(own, history[..., index + 1, :], where=np.isnan(own))
        return found

    @np.errstate(all="ignore")
    def at(self, histories: Arrays, times: Array | float) -> tuple[Arrays, Array]:
        """The lags at these times, and until when they all hold."""
        times, until = np.reshape(times, (*self.inputs.layout.dims(()), -1, 1)), np.array(np.inf)

        def stage(moments: Array) -> Array:
            return np.searchsorted(self.begins[:-1], moments, "right") - 1

        known = {k: np.take_along_axis(x, stage(times), -2) for k, x in histories.items()}
        value = Evaluation(self.inputs.layout, known)
        for key, lag in self.lags.items():
            delay = value(lag.args[1])
            then = stage(times - delay + (self.resolution + 2e-15 * delay))
            value.known[key] = np.take_along_axis(histories[lag.args[0].name], then, -2)
            until = np.fmin(until, self.begins[then + 1] + delay)
        return {key: value.known[key] for key in self.lags}, until

    def of_draw(self, histories: Arrays, draw: int, time: float) -> tuple[Array, float]:
        found, until = self.at({k: x[..., draw, None] for k, x in histories.items()}, time)
        return np.concatenate([*found.values()], axis=None), until.item()
