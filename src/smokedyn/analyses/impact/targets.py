"""The time at which an output first falls below its target."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.solve.arms import Arm
from smokedyn.solve.experiment import Experiment

_INSTANT = 1e-9  # of the span: how long before an event the state is looked at
_MOST_NUMBERS = 20_000_000


class Crossings:
    """Those of one arm. The best estimate is searched finely, and on both sides of each event.

    A fit's many parameter sets are looked at less often, and must include the `times`.
    """

    def __init__(self, arm: Arm, targets: Mapping[str, Fraction], solver: Solver) -> None:
        self.arm, self.solver = arm, solver
        self.levels = {key: float(level) for key, level in targets.items()}
        self.best, self.times = dict[str, float](), list[float]()
        if not targets:
            return
        model, start, end = arm.model, float(arm.schedule.start), float(arm.schedule.end)
        events = [span.begin for span in Experiment(model, arm.values, arm.schedule).spans[1:]]
        self.times += [*events, *(max(t - _INSTANT * (end - start), start) for t in events)]
        # Each time costs a stratified model a step.
        most = 2_001 if model.strata else 20_001
        count = np.clip(_MOST_NUMBERS // model.size(*model.roles), 101, most)
        grid = np.union1d(np.linspace(start, end, count), self.times)
        for key, path in zip(targets, arm.best(grid, [*targets], solver), strict=True):
            rough = _first_below(grid, path, self.levels[key])
            after = int(np.searchsorted(grid, rough))
            self.best[key] = rough
            if rough > start and rough != grid[after]:
                self.times += [*grid[after - 1 : after + 1]]
                close = np.linspace(grid[after - 1], grid[after], 501)
                fine = _first_below(close, arm.best(close, [key], solver)[0], self.levels[key])
                self.best[key] = rough if np.isnan(fine) else fine

    def of(self, key: str, times: Array, paths: Array) -> Array:
        """For paths as (time, set), with the best estimate first. NaN where there is none."""
        level, schedule = self.levels[key], self.arm.schedule
        found = np.array([self.best[key], *(_first_below(times, y, level) for y in paths.T[1:])])
        if paths[0].min() < level and any(c.at == schedule.start for c in schedule.changes):
            # A change at the very start may be what takes the output below the level.
            earlier = tuple(change for change in schedule.changes if change.at < schedule.start)
            unchanged = replace(self.arm, schedule=replace(schedule, changes=earlier))
            if unchanged.best(times[:1], [key], self.solver)[0, 0] >= level:
                found[paths[0] < level] = times[0]
        return found


def _first_below(times: Array, path: Array, level: float) -> float:
    """The first fall through the level; the start if all its known values are below it."""
    defined = np.flatnonzero(~np.isnan(path))
    is_below = path[defined] < level
    falls = np.flatnonzero(~is_below[:-1] & is_below[1:])
    if not len(falls):
        return float(times[0]) if len(defined) and is_below.all() else np.nan
    i, after = defined[falls[0] : falls[0] + 2]
    if after > i + 1 or times[after] - times[i] <= 2 * _INSTANT * (times[-1] - times[0]):
        return float(times[after])  # it falls while it is undefined, or at an event
    return float(times[i] + (times[i + 1] - times[i]) * (path[i] - level) / (path[i] - path[i + 1]))
