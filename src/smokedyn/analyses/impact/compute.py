"""A scenario against its baseline: at the end, over time, and in reaching targets."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from smokedyn.analyses.impact.integrals import failed_sets, paths_and_integrals, total_difference
from smokedyn.analyses.impact.targets import Crossings
from smokedyn.case import Case
from smokedyn.expressions.code import Array
from smokedyn.io.results import Table
from smokedyn.solve.arms import Arm, spread
from smokedyn.solve.experiment import Experiment

_TIMES = 2_001


def impact_tables(case: Case, usual: Case, targets: Mapping[str, Fraction]) -> tuple[Table, Table]:
    """The totals, and the difference over time. The baseline runs to the scenario's end."""
    scenario, baseline, solver, engine = Arm.of(case), Arm.of(usual), case.solver, case.engine
    baseline = replace(baseline, schedule=replace(baseline.schedule, end=scenario.schedule.end))
    crossings, usual_crossings = (Crossings(arm, targets, solver) for arm in (scenario, baseline))
    times, is_shown = _times(scenario, bool(targets), crossings.times)
    outputs = [key for key in scenario.model.outputs if key in baseline.model.outputs]
    (ours, our_sums), (theirs, their_sums) = (
        paths_and_integrals(arm, times, outputs, solver, engine) for arm in (scenario, baseline)
    )
    failed = [failed_sets([*paths.values()]) for paths in (ours, theirs)]
    lost = max(is_failed.sum() for is_failed in failed)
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
        sums = [arm.get(key, np.full(1, np.nan)) for arm in (their_sums, our_sums)]
        gap, gained = difference(ours[key], theirs[key]), difference(sums[1], sums[0])
        reached: list[object] = [None] * 5
        total_gained, remark = total_difference(key, (scenario, baseline), gap[-1], gained)
        notes = [remark] if remark else []
        if key not in our_sums.keys() & their_sums.keys():
            notes.insert(0, "it is undefined at some times, so it has no integral")
        if lost:
            notes.append(
                f"{lost} of the parameter sets that fit could not be run, and are left out"
            )
        if key in targets:
            level, moments = float(targets[key]), crossings.of(key, times, ours[key])
            (usual,) = usual_crossings.of(key, times, theirs[key][:, :1])
            never = np.isnan(moments[~failed[0]])
            best, low, high = spread(moments)
            reached = [best, low, None if never.any() else high, level, usual]
            if never.any():
                some = "" if never.all() else " for some parameter sets that fit"
                though = ", though the output starts below it" if ours[key][0, 0] < level else ""
                notes.append(f"the target is not reached by {times[-1]:g}{some}{though}")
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
                *spread(0.0 - total_gained),
            ]
        )
        columns = [times, theirs[key][:, 0], *spread(ours[key]), *spread(gap)]
        series.rows.extend([key, *row] for row in np.transpose(columns)[is_shown].tolist())
    return totals, series


def _times(arm: Arm, has_targets: bool, also: list[float]) -> tuple[Array, Array]:
    """The times of the runs, and which of them the series shows."""
    start, end = float(arm.schedule.start), float(arm.schedule.end)
    if arm.model.strata:
        times = shown = Experiment(arm.model, arm.values, arm.schedule).drawn_times(_TIMES // 5 + 1)
        if has_targets and len(shown) < 50:
            times = np.union1d(shown, np.linspace(start, end, 101))
    else:
        times = np.linspace(start, end, _TIMES)
        shown = times[::5]
    times = np.union1d(times, also)
    return times, np.isin(times, shown)
