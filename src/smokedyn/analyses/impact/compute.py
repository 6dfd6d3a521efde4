"""A scenario against its baseline: at the end, over time, and in reaching targets."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from smokedyn.analyses.impact.spec import CUMULATIVE, is_cumulative
from smokedyn.config.settings import Solver
from smokedyn.expressions.code import Array
from smokedyn.model.integrals import integral_name, total
from smokedyn.solve.arms import Arm, spread
from smokedyn.solve.experiment import Experiment
from smokedyn.store.table import Table

_SEARCH_TIMES = 2_001
_INSTANT = 1e-9  # of the span: how long before an event the state is looked at


def impact_tables(
    scenario: Arm, baseline: Arm, targets: Mapping[str, Fraction], solver: Solver, engine: str
) -> tuple[Table, Table]:
    """The totals, and the difference over time. The baseline runs to the scenario's end."""
    baseline = replace(baseline, schedule=replace(baseline.schedule, end=scenario.schedule.end))
    times, is_shown = _times(scenario, baseline, bool(targets))
    outputs = [key for key in scenario.model.outputs if key in baseline.model.outputs]
    finite = np.isfinite(
        scenario.best(times, outputs, solver) + baseline.best(times, outputs, solver)
    ).all(axis=1)
    summed = [key for key, ok in zip(outputs, finite, strict=True) if ok]
    wanted = outputs + [integral_name(key) for key in summed]
    ours, theirs = (
        dict(zip(wanted, _summing(arm, summed).paths(times, wanted, solver, engine), strict=True))
        for arm in (scenario, baseline)
    )
    paired = scenario.sets == baseline.sets or not (scenario.sets and baseline.sets)

    def difference(a: Array, b: Array) -> Array:
        if paired:
            return a - b
        # Two separate fits: any set of one may go with any set of the other.
        (best_a, low_a, high_a), (best_b, low_b, high_b) = spread(a), spread(b)
        return np.stack([best_a - best_b, low_a - high_b, high_a - low_b], axis=-1)

    ranged = ("difference_end", "difference_integral", "averted", "time_below_target")
    totals = Table(
        ["output", "baseline_end", "scenario_end", "baseline_integral", "scenario_integral"]
        + [f"{column}{end}" for column in ranged for end in ("", "_low", "_high")]
        + ["target", "baseline_time_below_target", "note"]
        + ["total_averted", "total_averted_low", "total_averted_high"],
        [],
    )
    series = Table(
        [
            "output",
            "time",
            "baseline",
            "scenario",
            "scenario_low",
            "scenario_high",
            "difference",
            "difference_low",
            "difference_high",
        ],
        [],
    )
    for key in outputs:
        sums = [arm.get(integral_name(key), np.full((1, 1), np.nan))[-1] for arm in (theirs, ours)]
        gap, gained = difference(ours[key], theirs[key]), difference(sums[1], sums[0])
        reached: list[object] = [None] * 5
        notes = [] if key in summed else ["it is undefined at some times, so it has no integral"]
        total_averted = 0.0 - gained
        if is_cumulative(scenario.model, key):
            total_averted = 0.0 - gap[-1]
            notes.append(CUMULATIVE)
        if key in targets:
            level = float(targets[key])
            moments, (usual, *_) = (
                _times_below(arm, times, paths[key], key, level, solver)
                for arm, paths in ((scenario, ours), (baseline, theirs))
            )
            never = np.isnan(moments)
            best, low, high = spread(moments)
            reached = [best, low, None if never.any() else high, level, usual]
            if never.any():
                some = "" if never.all() else " for some parameter sets that fit"
                notes.append(f"the target is not reached by {times[-1]:g}{some}")
        ends = [theirs[key][-1, 0], ours[key][-1, 0], sums[0][0], sums[1][0]]
        totals.rows.append(
            [
                key,
                *ends,
                *spread(gap[-1]),
                *spread(gained),
                *spread(0.0 - gained),
                *reached,
                "; ".join(notes),
                *spread(total_averted),
            ]
        )
        columns = [times, theirs[key][:, 0], *spread(ours[key]), *spread(gap)]
        series.rows.extend([key, *row] for row in np.transpose(columns)[is_shown].tolist())
    return totals, series


def _summing(arm: Arm, outputs: list[str]) -> Arm:
    return arm.with_integrals({integral_name(key): total(arm.model, key) for key in outputs})


def _times(scenario: Arm, baseline: Arm, has_targets: bool) -> tuple[Array, Array]:
    """Those that are searched, and which of them the series shows.

    Each time costs a stratified model a step. Targets are also sought on both sides of each event.
    """
    start, end = float(scenario.schedule.start), float(scenario.schedule.end)
    runs = [Experiment(arm.model, arm.values, arm.schedule) for arm in (scenario, baseline)]
    if scenario.model.strata:
        times = shown = runs[0].drawn_times(_SEARCH_TIMES // 5 + 1)
        if has_targets and len(shown) < 50:
            times = np.union1d(shown, np.linspace(start, end, 101))
    else:
        times = np.linspace(start, end, _SEARCH_TIMES)
        shown = times[::5]
    if has_targets:
        events = np.array([span.begin for run in runs for span in run.spans[1:]])
        before = np.maximum(events - _INSTANT * (end - start), start)
        times = np.unique([*times, *events, *before])
    return times, np.isin(times, shown)


def _times_below(
    arm: Arm, times: Array, paths: Array, key: str, level: float, solver: Solver
) -> Array:
    """When each of the paths (time, set) first falls below the level; NaN if never."""
    moments = np.array([_first_below(times, path, level) for path in paths.T])
    moments[0] = _refined(arm, times, paths[:, 0], key, level, solver)
    schedule = arm.schedule
    if paths[0].min() < level and any(c.at == schedule.start for c in schedule.changes):
        # A change at the very start may be what takes the output below the level.
        earlier = tuple(change for change in schedule.changes if change.at < schedule.start)
        unchanged = replace(arm, schedule=replace(schedule, changes=earlier))
        if unchanged.best(times[:1], [key], solver)[0, 0] >= level:
            moments[paths[0] < level] = times[0]
    return moments


def _first_below(times: Array, path: Array, level: float) -> float:
    """The first fall through the level; the start if the path is always below it."""
    falls = np.flatnonzero((path[:-1] >= level) & (path[1:] < level))
    if not len(falls):
        return float(times[0]) if (path < level).all() else np.nan
    i = falls[0]
    if times[i + 1] - times[i] <= 2 * _INSTANT * (times[-1] - times[0]):
        return float(times[i + 1])  # it falls at an event
    return float(times[i] + (times[i + 1] - times[i]) * (path[i] - level) / (path[i] - path[i + 1]))


def _refined(arm: Arm, times: Array, path: Array, key: str, level: float, solver: Solver) -> float:
    rough = _first_below(times, path, level)
    if not rough > times[0]:
        return rough
    after = int(np.searchsorted(times, rough))
    if times[after] == rough:
        return rough
    close = np.linspace(times[max(after - 2, 0)], times[min(after + 1, len(times) - 1)], 1501)
    close = np.union1d(close, times[after - 1 : after + 1])
    return _first_below(close, arm.best(close, [key], solver)[0], level)
