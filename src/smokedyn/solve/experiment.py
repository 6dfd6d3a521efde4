"""A model on a schedule, as numbers: what single runs and ensembles share."""

from collections.abc import Iterator, Sequence

import numpy as np

from smokedyn.config.records import Model, Schedule, Values, write_out
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import name, number
from smokedyn.solve.driver import Stage


class Experiment:
    """Members, along the last axis, differ in the `varied` parameters and initial values."""

    def __init__(
        self, model: Model, values: Values, schedule: Schedule, varied: Sequence[str] = ()
    ) -> None:
        self.model, self.schedule, self.varied = model, schedule, tuple(varied)
        fixed = {key: number(value) for key, value in values.parameters.items()} | values.initial
        known = write_out({key: expr for key, expr in fixed.items() if key not in varied})
        self._initial = array_function([known.get(k, name(k)) for k in model.compartments], varied)
        self._stages = [
            (
                begin,
                end,
                array_function(
                    [changed.get(k, name(k)).substitute(known) for k in model.parameters], varied
                ),
            )
            for begin, end, changed in schedule.stages()
        ]
        self.derived = array_function(model.derived.values(), model.compartments, model.parameters)

    def times(self) -> Array:
        """Each is rounded once, so that 0.3 is 0.3 and falls on the right side of a change."""
        start, steps = self.schedule.start, self.schedule.points - 1
        step = (self.schedule.end - start) / steps
        first, stride = start.numerator * step.denominator, step.numerator * start.denominator
        below = start.denominator * step.denominator
        return np.array([(first + i * stride) / below for i in range(steps + 1)])

    def initial(self, members: Array) -> Array:
        return self._initial(0.0, members)

    def stages(self, members: Array, times: Array) -> Iterator[Stage]:
        for index, (begin, end, parameters) in enumerate(self._stages):
            last = index == len(self._stages) - 1
            low = int(np.searchsorted(times, begin))
            high = len(times) if last else int(np.searchsorted(times, end))
            grid = np.unique([begin, *times[low:high], min(end, times[-1])])
            first = int(high > low and times[low] > begin)
            yield Stage(
                grid, slice(first, first + high - low), slice(low, high), parameters(0.0, members)
            )
            if high == len(times):
                return

    def outputs(
        self, states: Array, stages: Sequence[Stage], times: Array, wanted: Sequence[str]
    ) -> Array:
        """From states (compartment, time, member) to outputs (output, time, member)."""
        names = self.model.outputs
        if any(key in self.model.definitions for key in wanted):
            parts = [
                self.derived(
                    times[stage.rows, None], states[:, stage.rows], stage.parameters[:, None]
                )
                for stage in stages
            ]
            states = np.concatenate([states, np.concatenate(parts, axis=1)])
        return states[[names.index(key) for key in wanted]]
