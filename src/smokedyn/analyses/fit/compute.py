"""Estimates from data, with what the data cannot tell."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.special import chdtri, fdtri

from smokedyn.analyses.fit.effort import effort_for
from smokedyn.analyses.fit.misfit import Data, Minimum, Misfit
from smokedyn.analyses.fit.observations import Observed
from smokedyn.analyses.fit.optima import refined, search
from smokedyn.analyses.fit.profiles import Profile, profile
from smokedyn.analyses.fit.result import Estimate, Fitted, Optimum, Scores
from smokedyn.analyses.fit.spec import Fit
from smokedyn.config.records import Values
from smokedyn.config.schedule import Schedule
from smokedyn.dynamics.numerical.reproduction import reproduction
from smokedyn.errors import SmokedynError, Undecided
from smokedyn.expressions.code import Array
from smokedyn.model.system import System
from smokedyn.solve.ensemble import Ensemble
from smokedyn.store.table import Table

_MOST_RIVALS = 8
_MOST_RESTARTS = 4
_NO_MINIMUM = "the search did not come to rest at a minimum, so the best value is undecided"


def fit_report(
    system: System,
    values: Values,
    schedule: Schedule,
    fit: Fit,
    observed: Mapping[str, Observed],
    seed: int,
    engine: str,
) -> tuple[Fitted, Table, Table]:
    """The report, the data beside the fit, and the fitted curves with their band."""
    data = Data.gather(
        observed, float(schedule.start), np.inf if fit.last_fitted is None else fit.last_fitted
    )
    if not (data.used & (data.times <= float(schedule.end))).any():
        times = [time for series in observed.values() for time in series.times]
        raise SmokedynError(
            f"{fit.data}: the data run from {min(times):g} to {max(times):g}, so none is fitted "
            f"in the scenario's time, {float(schedule.start):g} to {float(schedule.end):g}. "
            "Set `time.start`, `time.end` and `until`."
        )
    schedule = schedule.reaching(data.times.max())
    effort = effort_for(system.model)
    ensemble = Ensemble(system.model, values, schedule, list(fit.free), engine, effort.tolerance)
    misfit, draw = Misfit(ensemble, fit, data, effort), np.random.default_rng(seed)
    weighted = any(series.se for series in fit.observe.values())
    limit_for = partial(_limit, data=data, size=misfit.size, weighted=weighted)
    found = search(misfit, draw)
    minima, doubt = found.minima, ""
    for attempt in range(_MOST_RESTARTS, -1, -1):
        minima = refined(misfit, minima, limit_for)
        limit, least = limit_for(minima[0].misfit), minima[0].misfit
        profiles = [profile(misfit, index, minima, limit, draw) for index in range(misfit.size)]
        lowest = min((m for p in profiles for m in p.points), key=lambda m: m.misfit)
        if lowest.misfit >= least - 100 * misfit.noise(least):
            break
        if attempt:
            minima.insert(0, lowest)  # a profile came upon a better optimum
        else:
            doubt = _NO_MINIMUM
    doubt = doubt if minima[0].is_checked else _NO_MINIMUM
    everything = np.ones(len(data.times), dtype=bool)

    def described(minimum: Minimum) -> Optimum:
        numbers = dict(
            zip(fit.free, misfit.natural(minimum.point[:, None])[:, 0].tolist(), strict=True)
        )
        gaps = (
            misfit.predicted(misfit.natural(minimum.point[:, None]), everything)[:, 0] - data.values
        )
        r0 = _r0(system, values.overridden(numbers))
        return Optimum(_rmse(gaps[data.used]), _rmse(gaps[~data.used]), numbers, r0)

    best = described(minima[0])
    sets = _fitting_sets(
        misfit, [m for p in profiles for m in p.points] + minima, minima[0], limit, draw
    )
    fitted = misfit.predicted(misfit.natural(minima[0].point[:, None]), everything)[:, 0]
    rivals = [m for m in minima[1:] if m.misfit <= limit and m.is_checked]
    notes = _notes(observed, data, fitted, minima[0].misfit if weighted else 0.0, misfit.size)
    if found.hits < 2:
        notes.append(
            "Only one start of the search reached its best optimum, so a better one may have been "
            "missed. Narrow the bounds, or try another `seed`."
        )
    report = Fitted(
        estimates={
            key: _estimate(misfit, i, best.values[key], profiles[i], doubt)
            for i, key in enumerate(fit.free)
        },
        rmse=best.rmse,
        forecast_rmse=best.forecast_rmse,
        baselines=_baselines(data),
        r0=best.r0,
        converged=not doubt,
        rival_optima=[described(m) for m in rivals[:_MOST_RIVALS]],
        observations=int(data.used.sum()),
        until=fit.last_fitted,
        engine=ensemble.engine,
        notes=notes,
        misfit=minima[0].misfit,
        misfit_limit=limit,
        profiles={
            key: [[misfit.natural(m.point[:, None])[i, 0], m.misfit] for m in profiles[i].points]
            for i, key in enumerate(fit.free)
        },
        fitting_sets=dict(zip(fit.free, sets.tolist(), strict=True)),
    )
    rows = zip(data.series, data.times, data.values, data.errors, fitted, data.used, strict=True)
    points = Table(
        ["output", "time", "observed", "se", "fitted", "residual", "role"],
        [
            [misfit.outputs[s], t, y, e if weighted else None, f, y - f, "fit" if u else "forecast"]
            for s, t, y, e, f, u in rows
        ],
    )
    return report, points, _curves(misfit, sets)


def _limit(best: float, data: Data, size: int, weighted: bool) -> float:
    """The largest misfit inside the 95 % profile interval."""
    if weighted:
        return best + float(chdtri(1, 0.05))
    spare = int(data.used.sum()) - size
    if spare < 1:
        return np.inf
    # Data without noise would leave a margin smaller than the solver's own error.
    variance = max(best / spare, (1e-6 * float(np.abs(data.values).max())) ** 2)
    return best + variance * float(fdtri(1, spare, 0.95))


def _estimate(misfit: Misfit, index: int, value: float, found: Profile, doubt: str) -> Estimate:
    doubt = doubt or found.doubt
    stretches = [
        misfit.natural(np.tile(ends, (misfit.size, 1)))[index].tolist() for ends in found.stretches
    ]
    return Estimate(value, None if doubt else stretches[0], not doubt, doubt, stretches)


def _rmse(gaps: Array) -> float | None:
    return float(np.sqrt(np.mean(gaps**2))) if len(gaps) else None


def _r0(system: System, values: Values) -> float | None:
    try:
        return reproduction(system, values).value
    except Undecided:
        return None


def _baselines(data: Data) -> dict[str, Scores]:
    """Straight lines through the fitted rows, and through their logarithms."""
    scores = {}
    for name, forth, back in (("linear", np.positive, np.positive), ("log_linear", np.log, np.exp)):
        gaps = np.full(len(data.times), np.nan)
        for series in np.unique(data.series):
            rows = data.series == series
            used = rows & data.used
            if len(set(data.times[used])) > 1 and (
                name == "linear" or (data.values[used] > 0).all()
            ):
                line = np.polynomial.Polynomial.fit(data.times[used], forth(data.values[used]), 1)
                gaps[rows] = back(line(data.times[rows])) - data.values[rows]
        scores[name] = Scores(_rmse(gaps[data.used]), _rmse(gaps[~data.used]))
    return scores


def _fitting_sets(
    misfit: Misfit, known: list[Minimum], best: Minimum, limit: float, draw: np.random.Generator
) -> Array:
    """The best set, then the profiles' own that fit, then random ones between and around them."""
    points = np.array(
        [
            best.point,
            *(m.point for m in known if m.misfit <= best.misfit + 1.001 * (limit - best.misfit)),
        ]
    ).T
    pool, count = points, 512 // misfit.effort.thrift
    for _ in range(4):
        base, a, b = (pool[:, draw.integers(pool.shape[1], size=count)] for _ in range(3))
        trial = np.clip(
            base
            + (a - b) * draw.uniform(0, 1, count) ** 2
            + 0.02 * pool.std(axis=1, keepdims=True) * draw.normal(size=base.shape),
            0,
            1,
        )
        pool = np.hstack(
            [pool, trial[:, misfit.squares(trial) <= min(limit, misfit.penalty**2 / 2)]]
        )
    extra = pool[:, points.shape[1] :][:, ::-1][:, : 400 // misfit.effort.thrift]
    return misfit.natural(np.hstack([points, extra]))


def _curves(misfit: Misfit, sets: Array) -> Table:
    times = misfit.ensemble.experiment.drawn_times(301)
    times = np.union1d(times, misfit.data.times) if misfit.ensemble.model.tick else times
    paths = misfit.ensemble.run(sets, times, misfit.outputs).values
    rows = [
        [key, *row]
        for key, path in zip(misfit.outputs, paths, strict=True)
        for row in zip(
            times,
            path[:, 0],
            np.fmin.reduce(path, axis=1),
            np.fmax.reduce(path, axis=1),
            strict=True,
        )
    ]
    return Table(["output", "time", "fitted", "low", "high"], rows)


def _notes(
    observed: Mapping[str, Observed], data: Data, fitted: Array, chi_squared: float, size: int
) -> list[str]:
    spare = int(data.used.sum()) - size
    rows = [data.used & (data.series == series) for series in np.unique(data.series[data.used])]
    notes = {
        "There are no more observations than unknowns, so the fit cannot be tested.": spare < 1,
        (
            "The model fits worse than a constant would. Check `scale`, the initial state "
            "and the bounds."
        ): any(
            np.mean((fitted[r] - data.values[r]) ** 2) > np.var(data.values[r]) > 0 for r in rows
        ),
        (
            "The residuals are larger than the standard errors allow, so the intervals "
            "are too narrow."
        ): (spare > 0 and chi_squared > chdtri(spare, 0.01)),
    }
    read = [
        f"{key}: {note}" if len(observed) > 1 else note
        for key, series in observed.items()
        for note in series.notes
    ]
    return read + [text for text, holds in notes.items() if holds]
