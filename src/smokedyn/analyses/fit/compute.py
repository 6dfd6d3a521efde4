"""Estimates from data, with what the data cannot tell."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from smokedyn.analyses.fit.observations import Observed
from smokedyn.analyses.fit.result import Estimate, Fitted, Optimum, Scores
from smokedyn.analyses.fit.spec import Fit
from smokedyn.case import Case
from smokedyn.errors import Note, SmokedynError, Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import name
from smokedyn.inference.diagnostics import cautions, correlations, why_degenerate
from smokedyn.inference.likelihood import POISSON, Likelihood, Observations
from smokedyn.inference.objective import Minimum, Objective
from smokedyn.inference.profiles import Profile, confidence_set, maximise_likelihood
from smokedyn.io.results import Table
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import base_of

_MOST_RIVALS = 8
_NO_MINIMUM = "the search did not come to rest at a minimum, so the best value is undecided"
_ONE_START = Note(
    "fit-one-start",
    "Only one start of the search reached its best optimum, so a better one may have been missed. "
    "Narrow the bounds, or try another `seed`.",
)


def fit_report(
    case: Case, fit: Fit, observed: Mapping[str, Observed], seed: int
) -> tuple[Fitted, Table, Table]:
    """The report, the data beside the fit, and the fitted curves with their band."""
    data = gathered(fit, observed, case.schedule)
    objective = Objective(_counted_from_zero(case, fit), fit.free, list(fit.observe), data)
    likelihood, rng = objective.likelihood, np.random.default_rng(seed)
    found = maximise_likelihood(objective, rng)
    best, *others = found.minima
    means = objective.means(objective.values_of(best))[0]
    degenerate = why_degenerate(objective, best, means[:, 0], found.limit)
    doubt = degenerate or ("" if found.has_converged else _NO_MINIMUM)

    def predicted(minimum: Minimum) -> Array:
        values = objective.values_of(minimum)
        return objective.predicted(values, data.series, data.times, data.since)[0][:, 0]

    def described(minimum: Minimum) -> Optimum:
        numbers = dict(zip(fit.free, objective.values_of(minimum)[:, 0].tolist(), strict=True))
        gaps = predicted(minimum) - data.values
        r0 = _r0(case.with_values(numbers))
        return Optimum(_rmse(gaps[data.used]), _rmse(gaps[~data.used]), numbers, r0)

    optimum = described(best)
    draws = confidence_set(objective, found, rng)
    rivals = [m for m in others if m.deviance <= found.limit and m.is_checked]
    correlated = dict(correlations(objective, best, means, rng))
    notes = [*_table_notes(observed), *cautions(objective, best, means)]
    notes += [_correlation_note(key, fit, observed[key].values) for key in correlated]
    if found.hits < 2:
        notes.append(_ONE_START)
    spreads = likelihood.spreads(means)[:, 0]
    count = objective.size + likelihood.nuisances
    log_likelihood = None if degenerate else likelihood.log_likelihood(means)
    report = Fitted(
        estimates={
            key: _estimate(objective, i, optimum.values[key], found.profiles[i], doubt)
            for i, key in enumerate(fit.free)
        },
        rmse=optimum.rmse,
        forecast_rmse=optimum.forecast_rmse,
        baselines=_baselines(data),
        r0=optimum.r0,
        converged=not doubt,
        rival_optima=[described(m) for m in rivals[:_MOST_RIVALS]],
        observations=int(data.used.sum()),
        until=fit.last_fitted,
        engine=objective.ensemble.engine,
        notes=[note.text for note in notes],
        misfit=best.deviance,
        misfit_limit=found.limit,
        profiles={
            key: [[objective.values_of(m)[i, 0], m.deviance] for m in found.profiles[i].points]
            for i, key in enumerate(fit.free)
        },
        fitting_sets=dict(zip(fit.free, draws.tolist(), strict=True)),
        errors={key: series.errors for key, series in fit.observe.items()},
        dispersion={
            objective.outputs[index]: k if (k := float(spreads[rows][0])) < POISSON else None
            for index, rows in likelihood.dispersed.items()
        },
        log_likelihood=log_likelihood,
        aic=None if log_likelihood is None else 2 * (count - log_likelihood),
        aic_parameters=count,
        data_digest=likelihood.data.digest(),
        correlated_residuals=correlated,
        warnings=[note.text for note in notes if note.severity == "warning"],
    )
    return report, _points(objective, predicted(best), spreads), _curves(objective, draws)


def gathered(fit: Fit, observed: Mapping[str, Observed], schedule: Schedule) -> Observations:
    start, end = float(schedule.start), float(schedule.end)
    rows = []
    for index, own in enumerate(observed.values()):
        extras = (c or [np.nan] * len(own.times) for c in (own.errors, own.sizes, own.since))
        cells = zip(own.times, own.values, *extras, strict=True)
        rows += [(index, *row) for row in cells if row[0] >= start]
    indices, times, values, errors, sizes, since = np.reshape(rows, (-1, 6)).T
    used = times <= (np.inf if fit.last_fitted is None else fit.last_fitted)
    if not (used & (times <= end)).any():
        every = [time for own in observed.values() for time in own.times]
        raise SmokedynError(
            f"{fit.data}: the data run from {min(every):g} to {max(every):g}, so none is fitted "
            f"in the scenario's time, {start:g} to {end:g}. Set `time.start`, `time.end` and "
            "`until`.",
            "fit-no-rows",
        )
    series = indices.astype(int)
    kinds = np.array([entry.errors for entry in fit.observe.values()])[series]
    return Observations(series, times, values, errors, sizes, since, kinds, used)


def _counted_from_zero(case: Case, fit: Fit) -> Case:
    """A counter's start only costs its increases their digits, unless something else reads it."""
    model = case.model
    events = [pair for change in case.schedule.changes for pair in change.jump.items()]
    formulas = [*case.values.initial.values(), *(expr for _, expr in events)]
    formulas += [name(base_of(key)) for key in fit.observe if key not in model.roles]
    read = {key for expr in formulas for key in model.needs(expr)} | {key for key, _ in events}
    counters = [
        key
        for key, series in fit.observe.items()
        if series.increase and model.roles.get(key) == "counter" and key not in (*read, *model.by)
    ]
    return case.with_values(dict.fromkeys(counters, 0))


def _table_notes(observed: Mapping[str, Observed]) -> list[Note]:
    """The warnings come last."""
    notes = [
        replace(note, text=f"{key}: {note}") if len(observed) > 1 else note
        for key, own in observed.items()
        for note in (*own.notes, *own.warnings)
    ]
    return sorted(notes, key=lambda note: note.severity == "warning")


def _correlation_note(key: str, fit: Fit, values: list[float]) -> Note:
    text = (
        f"The residuals of {key} are correlated in time, so the intervals are too narrow. The "
        "model may miss a trend."
    )
    if not fit.observe[key].increase and values == sorted(values) and values[0] < values[-1]:
        text += " If the values are running totals, fit their differences with `increase: true`."
    return Note("fit-correlated", text, "warning")


def _estimate(
    objective: Objective, index: int, value: float, found: Profile, doubt: str
) -> Estimate:
    doubt = doubt or found.doubt
    intervals = [
        objective.cube.to_values(np.tile(ends, (objective.size, 1)))[index].tolist()
        for ends in found.intervals
    ]
    return Estimate(value, None if doubt else intervals[0], not doubt, doubt, intervals)


def _rmse(gaps: Array) -> float | None:
    return float(np.sqrt(np.mean(gaps**2))) if len(gaps) else None


def _r0(case: Case) -> float | None:
    try:
        return case.steady().r0.value
    except Undecided:
        return None


def _baselines(data: Observations) -> dict[str, Scores]:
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


def _points(objective: Objective, fitted: Array, spreads: Array) -> Table:
    data = objective.data
    own = dict(zip(objective.likelihood.data.series, spreads, strict=True))
    by_row = np.array([[own.get(series, POISSON)] for series in data.series])
    scaled = -Likelihood(data).residuals(fitted[:, None], by_row)[: len(fitted), 0]
    columns = {
        "output": np.array(objective.outputs)[data.series],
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


def _curves(objective: Objective, draws: Array) -> Table:
    """An increase is drawn over the data's own periods, and then over more like the last."""
    data, experiment = objective.data, objective.ensemble.experiment
    drawn, end = experiment.drawn_times(301), float(experiment.schedule.end)
    drawn = np.union1d(drawn, data.times) if experiment.model.ageing_step else drawn
    parts = []
    for index in range(len(objective.outputs)):
        rises = (data.series == index) & ~np.isnan(data.since)
        spans = np.column_stack([drawn, np.full(len(drawn), np.nan)])
        if rises.any():
            spans = np.unique(np.column_stack([data.times, data.since])[rises], axis=0)
            last, length = spans[-1, 0], spans[-1, 0] - spans[-1, 1]
            later = np.linspace(last, end, min(int((end - last) / length), 300) + 1)[1:]
            spans = np.vstack([spans, np.column_stack([later, later - length])])
        parts.append(np.column_stack([np.full(len(spans), index), spans]))
    indices, times, since = np.vstack(parts).T
    paths = objective.predicted(draws, indices.astype(int), times, since)[0]
    lows, highs = np.fmin.reduce(paths, axis=1), np.fmax.reduce(paths, axis=1)
    rows = [
        [objective.outputs[int(index)], *row, None if np.isnan(start) else start]
        for index, *row, start in zip(indices, times, paths[:, 0], lows, highs, since, strict=True)
    ]
    return Table(["output", "time", "fitted", "low", "high", "since"], rows)
