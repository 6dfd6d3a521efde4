"""Estimates from data, with what the data cannot tell."""

from collections.abc import Mapping
from functools import partial
from operator import attrgetter

import numpy as np
from scipy.special import chdtri, fdtri

from smokedyn.analyses.fit.data import Data
from smokedyn.analyses.fit.effort import effort_for
from smokedyn.analyses.fit.likelihood import POISSON, Likelihood
from smokedyn.analyses.fit.misfit import Minimum, Misfit
from smokedyn.analyses.fit.notes import cautions, correlations
from smokedyn.analyses.fit.observations import Observed
from smokedyn.analyses.fit.optima import refined, search
from smokedyn.analyses.fit.profiles import Profile, profile
from smokedyn.analyses.fit.result import Estimate, Fitted, Optimum, Scores
from smokedyn.analyses.fit.spec import Fit
from smokedyn.case import Case
from smokedyn.errors import SmokedynError, Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import name
from smokedyn.io.results import Table
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import base_of
from smokedyn.model.system import System
from smokedyn.solve.ensemble import Ensemble
from smokedyn.steady.numerical.reproduction import reproduction

_MOST_RIVALS = 8
_MOST_RESTARTS = 4
_NO_MINIMUM = "the search did not come to rest at a minimum, so the best value is undecided"


def fit_report(
    case: Case, fit: Fit, observed: Mapping[str, Observed], seed: int
) -> tuple[Fitted, Table, Table]:
    """The report, the data beside the fit, and the fitted curves with their band."""
    system, values, schedule, engine = case.system, case.values, case.schedule, case.engine
    data = Data.gather(fit, observed, float(schedule.start))
    if not (data.used & (data.times <= float(schedule.end))).any():
        times = [time for series in observed.values() for time in series.times]
        raise SmokedynError(
            f"{fit.data}: the data run from {min(times):g} to {max(times):g}, so none is fitted "
            f"in the scenario's time, {float(schedule.start):g} to {float(schedule.end):g}. "
            "Set `time.start`, `time.end` and `until`."
        )
    schedule = schedule.reaching(data.times.max())
    effort = effort_for(system.model)
    model, start = system.model, _counted_from_zero(system.model, values, schedule, fit)
    ensemble = Ensemble(
        model, start, schedule, list(fit.free), engine, effort.tolerance, may_be_stiff=True
    )
    misfit, draw = Misfit(ensemble, fit, data, effort), np.random.default_rng(seed)
    likelihood, limit_for = misfit.likelihood, partial(_limit, misfit=misfit)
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
    means = misfit.means(misfit.natural(minima[0].point[:, None]))[0]
    unsound = _unsound(misfit, minima[0], means[:, 0], limit)
    doubt = unsound or doubt

    def predicted(minimum: Minimum) -> Array:
        members = misfit.natural(minimum.point[:, None])
        return misfit.predicted(members, data.series, data.times, data.since)[0][:, 0]

    def described(minimum: Minimum) -> Optimum:
        numbers = dict(
            zip(fit.free, misfit.natural(minimum.point[:, None])[:, 0].tolist(), strict=True)
        )
        gaps = predicted(minimum) - data.values
        r0 = _r0(system, values.overridden(numbers))
        return Optimum(_rmse(gaps[data.used]), _rmse(gaps[~data.used]), numbers, r0)

    best = described(minima[0])
    sets = _fitting_sets(
        misfit, [m for p in profiles for m in p.points] + minima, minima[0], limit, draw
    )
    rivals = [m for m in minima[1:] if m.misfit <= limit and m.is_checked]
    correlated = dict(correlations(misfit, minima[0], means, draw))
    notes, misread = (
        [
            (f"{key}: " if len(observed) > 1 else "") + text
            for key, own in observed.items()
            for text in texts(own)
        ]
        for texts in (attrgetter("notes"), attrgetter("warnings"))
    )
    notes += misread
    notes += cautions(misfit, minima[0], means)
    notes += [
        f"The residuals of {key} are correlated in time, so the intervals are too narrow. The "
        "model may miss a trend."
        + (
            " If the values are running totals, fit their differences with `increase: true`."
            if not fit.observe[key].increase and _only_rises(observed[key].values)
            else ""
        )
        for key in correlated
    ]
    if found.hits < 2:
        notes.append(
            "Only one start of the search reached its best optimum, so a better one may have been "
            "missed. Narrow the bounds, or try another `seed`."
        )
    spreads, count = likelihood.spreads(means)[:, 0], misfit.size + likelihood.nuisances
    log_likelihood = None if unsound else likelihood.logarithm(means)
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
        errors={key: series.errors for key, series in fit.observe.items()},
        dispersion={
            misfit.outputs[index]: k if (k := float(spreads[rows][0])) < POISSON else None
            for index, rows in likelihood.dispersed.items()
        },
        log_likelihood=log_likelihood,
        aic=None if log_likelihood is None else 2 * (count - log_likelihood),
        aic_parameters=count,
        data_digest=likelihood.data.digest(),
        correlated_residuals=correlated,
        warnings=[note for note in notes if note in misread or "too narrow" in note],
    )
    return report, _points(misfit, predicted(minima[0]), spreads), _curves(misfit, sets)


def _only_rises(values: list[float]) -> bool:
    return values == sorted(values) and values[0] < values[-1]


def _counted_from_zero(model: Model, values: Values, schedule: Schedule, fit: Fit) -> Values:
    """A counter's start only costs its increases their digits, unless something else reads it."""
    jumps = [pair for change in schedule.changes for pair in change.jump.items()]
    formulas = [*values.initial.values(), *(expr for _, expr in jumps)]
    formulas += [name(base_of(key)) for key in fit.observe if key not in model.roles]
    read = {key for expr in formulas for key in model.needs(expr)} | {key for key, _ in jumps}
    counters = [
        key
        for key, series in fit.observe.items()
        if series.increase and model.roles.get(key) == "counter" and key not in (*read, *model.by)
    ]
    return values.overridden(dict.fromkeys(counters, 0))


def _unsound(misfit: Misfit, best: Minimum, means: Array, limit: float) -> str:
    """Why the likelihood at the best point says nothing, if so."""
    data, likelihood = misfit.likelihood.data, misfit.likelihood
    never = (means <= 0) & (data.values > 0) & ~likelihood.is_normal
    never |= (means >= 1) & (data.values < 1) & likelihood.is_share
    if never.any():
        row = never.argmax()
        return (
            f"the model gives {misfit.outputs[data.series[row]]} = {means[row]:g} at the time "
            f"{data.times[row]:g}, where {data.values[row]:g} cannot then be observed"
        )
    # A series that the model can match exactly would claim a variance of zero, and rule the fit.
    if not likelihood.is_least_squares and 0 < likelihood.lacks_se.sum() <= misfit.size:
        return "the rows with normal errors are too few to show their variance. Give them `se`"
    if likelihood.dispersed and len(means) < misfit.size + likelihood.nuisances:
        return "the rows are too few to show their dispersion"
    return (
        "an increase is zero or lost in the rounding of its output. Start a counter at 0, and "
        "leave out rows that the model cannot give"
        if misfit.blur_at(best.point) > 0.01 * (limit - best.misfit)
        else ""
    )


def _limit(best: float, misfit: Misfit) -> float:
    """The largest misfit inside the 95 % profile interval."""
    data = misfit.data
    if not misfit.likelihood.lacks_se.all():
        return best + float(chdtri(1, 0.05))
    spare = int(data.used.sum()) - misfit.size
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
    for kind, forth, back in (("linear", np.positive, np.positive), ("log_linear", np.log, np.exp)):
        gaps = np.full(len(data.times), np.nan)
        for series in np.unique(data.series):
            rows = data.series == series
            used = rows & data.used
            if len(set(data.times[used])) > 1 and (
                kind == "linear" or (data.values[used] > 0).all()
            ):
                line = np.polynomial.Polynomial.fit(data.times[used], forth(data.values[used]), 1)
                gaps[rows] = back(line(data.times[rows])) - data.values[rows]
        scores[kind] = Scores(_rmse(gaps[data.used]), _rmse(gaps[~data.used]))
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


def _points(misfit: Misfit, fitted: Array, spreads: Array) -> Table:
    data = misfit.data
    own = dict(zip(misfit.likelihood.data.series, spreads, strict=True))
    by_row = np.array([[own.get(series, POISSON)] for series in data.series])
    scaled = -Likelihood(data).residuals(fitted[:, None], by_row)[: len(fitted), 0]
    columns = {
        "output": np.array(misfit.outputs)[data.series],
        "time": data.times,
        "observed": data.values,
        "se": data.errors,
        "fitted": fitted,
        "residual": data.values - fitted,
        "role": np.where(data.used, "fit", "forecast"),
        "since": data.since,
        "n": data.sizes,
        "deviance_residual": np.where(data.kinds == "normal", np.nan, scaled),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Table(list(columns), [[x if x == x else None for x in row] for row in rows])


def _curves(misfit: Misfit, sets: Array) -> Table:
    """An increase is drawn over the data's own periods, and then over more like the last."""
    data, experiment = misfit.data, misfit.ensemble.experiment
    drawn, end = experiment.drawn_times(301), float(experiment.schedule.end)
    drawn = np.union1d(drawn, data.times) if experiment.model.tick else drawn
    parts = []
    for index in range(len(misfit.outputs)):
        rises = (data.series == index) & ~np.isnan(data.since)
        spans = np.column_stack([drawn, np.full(len(drawn), np.nan)])
        if rises.any():
            spans = np.unique(np.column_stack([data.times, data.since])[rises], axis=0)
            last, length = spans[-1, 0], spans[-1, 0] - spans[-1, 1]
            later = np.linspace(last, end, min(int((end - last) / length), 300) + 1)[1:]
            spans = np.vstack([spans, np.column_stack([later, later - length])])
        parts.append(np.column_stack([np.full(len(spans), index), spans]))
    indices, times, since = np.vstack(parts).T
    paths = misfit.predicted(sets, indices.astype(int), times, since)[0]
    lows, highs = np.fmin.reduce(paths, axis=1), np.fmax.reduce(paths, axis=1)
    rows = [
        [misfit.outputs[int(index)], *row, None if np.isnan(start) else start]
        for index, *row, start in zip(indices, times, paths[:, 0], lows, highs, since, strict=True)
    ]
    return Table(["output", "time", "fitted", "low", "high", "since"], rows)
