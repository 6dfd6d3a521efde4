"""An evaluated design as results: indices, the spread of R0, quantile bands and warnings."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from smokedyn.analyses.notes import as_cell, codes_cell
from smokedyn.analyses.uncertainty.evaluation import base_samples, distributions
from smokedyn.analyses.uncertainty.indices import indices, unranked
from smokedyn.analyses.uncertainty.result import NOTES, Histogram, Input, Spread
from smokedyn.analyses.uncertainty.spec import Uncertainty, over_time
from smokedyn.errors import Note
from smokedyn.expressions.code import Array
from smokedyn.io.results import Table
from smokedyn.limits import BAND_SAMPLES
from smokedyn.model.scenario import Values

Parts = Sequence[Mapping[str, Array]]
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_MISSING_IN_BANDS = 0.01


def global_sensitivity(
    parts: Parts, values: Values, spec: Uncertainty, seed: int
) -> tuple[Spread, Table, Table]:
    """The summary, the indices and the bands."""
    inputs = distributions(spec, values)
    ends = np.concatenate([part["ends"] for part in parts], axis=2)
    samples = np.hstack(list(base_samples(inputs, seed, 0, spec.samples)))
    engine, engine_reason, why_no_r0, _ = parts[0]["words"].tolist()
    failed, on_scipy, moving = np.sum([part["counts"] for part in parts], axis=0).tolist()
    simulated = [key for key in spec.outputs if key != "r0"]
    draws = ends[0].size if simulated else 0
    warnings = _sign_warnings(parts, spec.samples)

    def warn(code: str, text: str) -> None:
        warnings.append(Note(code, text, "warning"))

    if spec.spread and (held := [k for k in values.tables if k not in (*inputs, *values.initial)]):
        warn(
            "tables-held",
            f"`spread` leaves tables as they are: {', '.join(held)}. To vary one, multiply it by a "
            "parameter.",
        )
    if failed:
        warn(
            "draws-failed",
            f"{failed} of {draws} trajectories failed; the rows that hold them are left out."
            + max(str(part["words"][3]) for part in parts),
        )
    if parts[0]["is_threshold"] and moving:
        warn(
            "reference-moves",
            f"In {moving / spec.samples:.1%} of the samples the reference state is no "
            "non-negative equilibrium, so R0 is undefined or no threshold there.",
        )
    elif not (parts[0]["is_threshold"] or why_no_r0):
        warn("no-threshold", "R0 is no threshold here, so R0 > 1 says nothing of the outcome.")
    columns = [f"{index}{end}" for index in ("s1", "st", "prcc") for end in ("", "_low", "_high")]
    table = Table(["output", "parameter", *columns, "note", "_codes"], [])
    rough = dict(zip(simulated, parts[0]["rough"], strict=True))
    for key in spec.outputs:
        y = ends[["r0", *simulated].index(key)]
        numbers, notes = indices(y, rough.get(key, np.empty(0)), samples, seed)
        if key == "r0" and why_no_r0:
            notes = [NOTES.note("no-r0", reason=why_no_r0)]
        for name, row in zip(inputs, numbers.tolist(), strict=True):
            own = [NOTES.note("ranks-fixed")] if np.isnan(row[6]) else []
            table.rows.append([key, name, *row, as_cell(notes or own), codes_cell(notes or own)])
        for note in notes:
            warn(note.code, f"{key}: {note}.")
        if pairs := ", ".join(unranked(list(inputs), numbers[:, 3:6])):
            warn("unranked", f"{key}: the intervals are too wide to rank {pairs}. Raise `samples`.")
    bands, gaps = _bands(parts, dict(zip(simulated, ends[1:, 0, :BAND_SAMPLES], strict=True)))
    probability, interval = _probability(parts)
    summary = Spread(
        samples=spec.samples,
        trajectories=draws,
        failed=failed,
        engine=engine,
        engine_reason=engine_reason,
        trajectories_on_scipy=on_scipy,
        seed=seed,
        inputs={key: Input(d.distribution, d.shape) for key, d in inputs.items()},
        probability_r0_above_1=probability,
        probability_interval=interval,
        r0_histogram=_histogram(ends[0, :2][np.isfinite(ends[0, :2])]),
        warnings=warnings + gaps,
    )
    return summary, table, bands


def _sign_warnings(parts: Parts, samples: int) -> list[Note]:
    counts = np.sum([part["negative"] for part in parts], axis=0).tolist()
    return [
        Note(
            "negative-value",
            f"In {count / samples:.1%} of the samples {what} is negative. If it should not be, "
            "give its parameters narrower `ranges`.",
            "warning",
        )
        for what, count in zip(parts[0]["unsigned"].tolist(), counts, strict=True)
        if count
    ]


def _probability(parts: Parts) -> tuple[float | None, list[float] | None]:
    """The sign of the growth rate tells R0 > 1 even where R0 is infinite or has no meaning.

    A sample whose reference state has ceased to exist has no R0 to exceed 1.
    """
    growth = np.concatenate([part["growth"] for part in parts], axis=1)
    if np.isnan(growth).all():
        return None, None
    test = stats.binomtest(int((growth > 0).sum()), growth.size)
    return test.statistic, list(test.proportion_ci(method="wilson"))


def _histogram(values: Array) -> Histogram | None:
    if not len(values):
        return None
    low, high = np.quantile(values, [0.001, 0.999])
    logarithmic, margin = bool(high > 30 * low > 0), 1e-3 * (abs(high) or 1.0)
    edges = (
        np.geomspace(low, high, 51) if logarithmic else np.linspace(low - margin, high + margin, 51)
    )
    proportions = np.histogram(values, edges)[0] / len(values)
    return Histogram(edges.tolist(), proportions.tolist(), logarithmic)


def _bands(parts: Parts, ends: Mapping[str, Array]) -> tuple[Table, list[Note]]:
    """Quantiles of the survivors alone would mislead, so they are left blank, with a warning.

    A peak or an integral has one row, at the end time.
    """
    table = Table(["output", "time", *(f"q{round(100 * q):02d}" for q in _QUANTILES)], [])
    warnings, paths = [], iter(np.concatenate([part["paths"] for part in parts], axis=2))
    for key, end in ends.items():
        path = end[None] if over_time(key)[0] else next(paths)
        times = parts[0]["times"][-len(path) :].tolist()
        blank = (~np.isfinite(path)).mean(axis=1) > _MOST_MISSING_IN_BANDS
        for time, row, is_blank in zip(times, path, blank, strict=True):
            levels = np.quantile([np.nan] if is_blank else row[np.isfinite(row)], _QUANTILES)
            table.rows.append([key, time, *levels.tolist()])
        if blank.any():
            when = f" at {blank.sum()} of {len(times)} times" if len(times) > 1 else ""
            text = (
                f"{key}: there are no bands{when}, since over {_MOST_MISSING_IN_BANDS:.0%} of the "
                f"trajectories failed or have no value {'there' if when else 'at some time'}."
            )
            warnings.append(Note("bands-blank", text, "warning"))
    return table, warnings
