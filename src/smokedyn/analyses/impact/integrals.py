"""Outputs summed over time, and which sum says how much a policy averts."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from smokedyn.analyses.impact.spec import CUMULATIVE, is_cumulative, looks_back
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import name
from smokedyn.io.config.settings import Solver
from smokedyn.model.counters import accumulating, counters
from smokedyn.model.integrals import integral_name, total
from smokedyn.model.strata.levels import base_of
from smokedyn.solve.arms import Arm
from smokedyn.solve.ode.integrator import SolverFailure

_MAY_BE_A_COUNTER = (
    "nothing leaves {0}, so it may be a running count; if so, give it `role: counter`, and if it "
    "holds people, read `averted`"
)
_IS_MIXED = "it rests on the running count {0}, so `averted` sums that twice; read `difference_end`"
_IS_RESET = "a `set` resets this count, so it has no total; add a counter that is not reset"


def paths_and_integrals(
    arm: Arm, times: Array, outputs: list[str], solver: Solver, engine: str
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Paths as (time, set), and the integrals that exist for every set that can be run."""

    def run(summed: list[str]) -> Array:
        counted = arm.with_integrals({integral_name(key): total(arm.model, key) for key in summed})
        return counted.paths(times, [*outputs, *map(integral_name, summed)], solver, engine)

    def lost(summed: list[str]) -> float:
        with suppress(SolverFailure):
            return int(failed_sets(run(summed)).sum())
        return np.inf

    best = arm.best(times, outputs, solver)
    summed = [key for key, path in zip(outputs, best, strict=True) if np.isfinite(path).all()]
    found = None
    with suppress(SolverFailure):
        found = run(summed)
    if found is None or failed_sets(found).any():
        # One integral that does not exist would take the whole run with it.
        usual = lost([])
        summed = [key for key in summed if key in arm.model.roles or lost([key]) <= usual]
        found = run(summed)
    integrals = zip(summed, found[len(outputs) :, -1], strict=True)
    return dict(zip(outputs, found, strict=False)), dict(integrals)


def failed_sets(paths: Iterable[Array]) -> Array:
    """For each output's path, as (time, set). The best estimate has run, or has raised."""
    is_failed = np.all([np.isnan(path).all(axis=0) for path in paths], axis=0)
    return np.append(False, is_failed[1:])


def total_difference(
    key: str, arms: tuple[Arm, Arm], at_end: Array, integral: Array
) -> tuple[Array, str]:
    """Which of the two differences is the amount over the whole time, and a note on that."""
    if any(is_cumulative(arm.model, key) for arm in arms):
        is_reset = any(_is_reset(arm, key) for arm in arms)
        return (at_end * np.nan, _IS_RESET) if is_reset else (at_end, CUMULATIVE)
    for model in (arm.model for arm in arms if not looks_back(arm.model, key)):
        read = sorted(model.needs(name(key)) & model.roles.keys())
        if counts := [word for word in read if word in model.remembered(counters)]:
            return integral * np.nan, _IS_MIXED.format(counts[0])
        if read and {*read} <= {*model.remembered(accumulating)}:
            return integral * np.nan, _MAY_BE_A_COUNTER.format(read[0])
    return integral, ""


def _is_reset(arm: Arm, key: str) -> bool:
    """Whether a `set` after the start discards what a counter has counted."""
    model, schedule = arm.model, arm.schedule
    for change in schedule.changes:
        count = replace(schedule, changes=(change,)).event_count()
        for word, expr in change.jump.items() if count > (change.at == schedule.start) else ():
            if base_of(word) in model.needs(name(key)) - model.needs(expr):
                return True
    return False
