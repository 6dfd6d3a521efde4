"""A scenario against its baseline: at the end, over time, and in reaching targets."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from smokedyn.analyses.impact.result import NOTES
from smokedyn.analyses.impact.targets import Crossings
from smokedyn.analyses.notes import as_cell, codes_cell
from smokedyn.case import Case
from smokedyn.errors import Note
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO, name
from smokedyn.io.results import Table
from smokedyn.model.counters import counters, is_cumulative, is_increment, losses, without_feedback
from smokedyn.model.strata.levels import base_of
from smokedyn.solve.outputs import At, Integral, estimate_and_range

_TIMES = 2_001


def _ranged(*columns: str) -> list[str]:
    return [column + end for column in columns for end in ("", "_low", "_high")]


_TOTALS = [
    *("output", "baseline_end", "scenario_end", "baseline_integral", "scenario_integral"),
    *_ranged("difference_end", "difference_integral", "averted", "time_below_target"),
    *("target", "baseline_time_below_target", "note", *_ranged("total_averted"), "_codes"),
]
_SERIES = ["output", "time", "baseline", *_ranged("scenario", "difference")]


class _Outcomes:
    """One scenario's `paths` (time, draw) and `integrals` (draw), with the estimate first."""

    def __init__(self, case: Case, outputs: list[str], times: Array) -> None:
        paths = [At(key, times) for key in outputs]
        found = case.run_with_confidence_set([*paths, *map(Integral, outputs)])
        self.failed = found.failed
        self.paths = {path.name: found.values[path] for path in paths}
        self.integrals = {
            key: found.values[Integral(key)]
            for key, path in self.paths.items()
            if Integral(key) in found.values and np.isfinite(path[:, 0]).all()
        }


def impact_tables(
    scenario: Case, baseline: Case, targets: Mapping[str, Fraction]
) -> tuple[Table, Table]:
    """The totals, and the difference over time. The baseline runs to the scenario's end."""
    cases = scenario, baseline = scenario, baseline.until(scenario.schedule.end)
    crossings, usual_crossings = (Crossings(case, targets) for case in cases)
    times, is_shown = _times(scenario, bool(targets), crossings.times)
    outputs = [key for key in scenario.model.outputs if key in baseline.model.outputs]
    ours, theirs = (_Outcomes(case, outputs, times) for case in cases)
    failures = max(ours.failed.sum(), theirs.failed.sum())
    have_ranges = scenario.fitted_draws and baseline.fitted_draws
    is_paired = not have_ranges or scenario.confidence_set == baseline.confidence_set

    def difference(a: Array, b: Array) -> Array:
        if is_paired:
            return a - b
        # Two separate fits: any draw of one may go with any draw of the other.
        (best_a, low_a, high_a), (best_b, low_b, high_b) = map(estimate_and_range, (a, b))
        return np.stack([best_a - best_b, low_a - high_b, high_a - low_b], axis=-1)

    totals, series = Table([*_TOTALS], []), Table([*_SERIES], [])
    for key in outputs:
        path, usual_path = ours.paths[key], theirs.paths[key]
        area, usual_area = (x.integrals.get(key, np.full(1, np.nan)) for x in (ours, theirs))
        gap, gained = difference(path, usual_path), difference(area, usual_area)
        notes = []
        if key not in ours.integrals or key not in theirs.integrals:
            notes.append(NOTES.note("no-integral"))
        total_gained = gained
        if counted := _note_on_counters(key, cases):
            notes.append(counted)
            total_gained = gap[-1] if counted.code == "cumulative" else gained * np.nan
        if failures:
            notes.append(NOTES.note("draws-failed", count=failures))
        reached: list[object] = [None] * 5
        if key in targets:
            level, moments = float(targets[key]), crossings.of(key, times, path)
            (usual,) = usual_crossings.of(key, times, usual_path[:, :1])
            never = np.isnan(moments[~ours.failed])
            best, low, high = estimate_and_range(moments)
            reached = [best, low, None if never.any() else high, level, usual]
            if never.any():
                some = "" if never.all() else " for some parameter sets that fit"
                though = ", though the output starts below it" if path[0, 0] < level else ""
                notes.append(NOTES.note("target-missed", end=times[-1], some=some, though=though))
        row = [key, usual_path[-1, 0], path[-1, 0], usual_area[0], area[0]]
        for values in (gap[-1], gained, 0.0 - gained):
            row += estimate_and_range(values)
        totals.rows.append(
            [
                *row,
                *reached,
                as_cell(notes),
                *estimate_and_range(0.0 - total_gained),
                codes_cell(notes),
            ]
        )
        columns = [times, usual_path[:, 0], *estimate_and_range(path), *estimate_and_range(gap)]
        series.rows.extend([key, *row] for row in np.transpose(columns)[is_shown].tolist())
    return totals, series


def _times(case: Case, has_targets: bool, also: list[float]) -> tuple[Array, Array]:
    """The times of the runs, and which of them the series shows."""
    start, end = float(case.schedule.start), float(case.schedule.end)
    if case.model.strata:
        times = shown = case.experiment.drawn_times(_TIMES // 5 + 1)
        if has_targets and len(shown) < 50:
            times = np.union1d(shown, np.linspace(start, end, 101))
    else:
        times = np.linspace(start, end, _TIMES)
        shown = times[::5]
    times = np.union1d(times, also)
    return times, np.isin(times, shown)


def _note_on_counters(key: str, cases: tuple[Case, Case]) -> Note | None:
    """Why its integral is not, or may not be, the amount over the whole time."""
    if any(is_cumulative(case.model, key) for case in cases):
        is_reset = any(_is_reset(case, key) for case in cases)
        return NOTES.note("counter-reset" if is_reset else "cumulative")
    for case in cases:
        model = case.model
        read = sorted(model.needs(name(key)) & model.roles.keys())
        counts = [word for word in read if word in model.remembered(counters)]
        if counts and not is_increment(model, key, counts):
            return NOTES.note("reads-counter", name=counts[0])
        in_events = {base_of(word) for change in case.schedule.changes for word in change.jump}
        moving = (word for word in read if model.typed_rhs[word] != ZERO or word in in_events)
        suspects = {*moving} & {*model.remembered(without_feedback)}
        if read and suspects == {*read} and not is_increment(model, key, read):
            code = "no-feedback" if losses(model.typed_rhs[read[0]]) else "no-outflow"
            return NOTES.note(code, name=read[0])
    return None


def _is_reset(case: Case, key: str) -> bool:
    """Whether a `set` after the start discards what a counter has counted."""
    model, schedule = case.model, case.schedule
    for change in schedule.changes:
        at_start = 1 if change.at == schedule.start else 0
        if replace(schedule, changes=(change,)).event_count() <= at_start:
            continue
        for word, expr in change.jump.items():
            if base_of(word) in model.needs(name(key)) - model.needs(expr):
                return True
    return False
