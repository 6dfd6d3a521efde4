"""The time at which an output first falls below its target."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from smokedyn.case import Case
from smokedyn.expressions.code import Array
from smokedyn.expressions.kinks import kinks, pieces
from smokedyn.expressions.tree import Expr, internal
from smokedyn.model.strata.shapes import shape_of
from smokedyn.solve.bisection import switch_times
from smokedyn.solve.initial_value_problem import NO_DRAWS

_INSTANT = 1e-9  # of the span: how long before an event the state is looked at
_MOST_NUMBERS = 20_000_000


class Crossings:
    """Those of one scenario. The estimate is searched finely, and on both sides of each event and
    each switch in time.

    A fit's many draws are looked at less often, and must include the `times`.
    """

    def __init__(self, case: Case, targets: Mapping[str, Fraction]) -> None:
        self.case = case
        self.levels = {key: float(level) for key, level in targets.items()}
        self.best, self.times = dict[str, float](), list[float]()
        if not targets:
            return
        model, start, end = case.model, float(case.schedule.start), float(case.schedule.end)
        # Each time costs a stratified model a step.
        most = 2_001 if model.strata else 20_001
        grid = np.linspace(
            start, end, np.clip(_MOST_NUMBERS // model.size(*model.roles), 101, most)
        )
        instant, events = _INSTANT * (end - start), [s.begin for s in case.experiment.spans[1:]]
        known = np.array([start, *events, end])
        events += [t for t in _switches(case, grid) if np.abs(known - t).min() > instant]
        self.times += [*events, *(max(t - instant, start) for t in events)]
        grid = np.union1d(grid, self.times)
        for key, path in zip(targets, case.paths([*targets], grid), strict=True):
            rough = _first_below(grid, path, self.levels[key])
            after = int(np.searchsorted(grid, rough))
            self.best[key] = rough
            if rough > start and rough != grid[after]:
                self.times += [*grid[after - 1 : after + 1]]
                close = np.linspace(grid[after - 1], grid[after], 501)
                fine = _first_below(close, case.paths([key], close)[0], self.levels[key])
                self.best[key] = rough if np.isnan(fine) else fine

    def of(self, key: str, times: Array, paths: Array) -> Array:
        """For paths as (time, draw), with the estimate first. NaN where there is none."""
        level, schedule = self.levels[key], self.case.schedule
        found = np.array([self.best[key], *(_first_below(times, y, level) for y in paths.T[1:])])
        if paths[0].min() < level and any(c.at == schedule.start for c in schedule.changes):
            # A change at the very start may be what takes the output below the level.
            earlier = tuple(change for change in schedule.changes if change.at < schedule.start)
            unchanged = replace(self.case, schedule=replace(schedule, changes=earlier))
            if unchanged.paths([key], times[:1])[0, 0] >= level:
                found[paths[0] < level] = times[0]
        return found


def _switches(case: Case, grid: Array) -> list[float]:
    """When a formula in time alone passes to another piece. Two may lie close together."""
    model, timed = case.model, dict[str, Expr]()
    for piece in dict.fromkeys(p for formula in model.formulas for p in pieces(kinks(formula))):
        if "t" in (needed := model.needs(piece)) and needed.isdisjoint(model.roles):
            whole = Expr("sum", (piece,)) if shape_of(model, piece) else piece
            timed[internal("switch", len(timed))] = whole
    if not timed:
        return []
    experiment = replace(
        case, model=replace(model, definitions=model.definitions | timed)
    ).experiment
    state = experiment.initial(NO_DRAWS)

    def piece_at(key: str, times: Array) -> Array:
        states = np.broadcast_to(state[:, None], (len(state), len(times), 1))
        return experiment.outputs(states, NO_DRAWS, times, [key])[0, :, 0]

    return [time for key in timed for time in switch_times(partial(piece_at, key), grid).tolist()]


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
