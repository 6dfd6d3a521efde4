"""What the residuals say against a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from smokedyn.analyses.fit.misfit import Minimum, Misfit
from smokedyn.expressions.code import Array

_FALSE_ALARMS = 0.01
_PLAIN = 0.2  # a weaker correlation, which long series can show, hardly widens an interval
_FEW_ROWS = 14  # beyond the unknowns; with fewer, a 95 % interval covers about 90 %
_DRAWS = 2_000
_TOTALS = 6.0  # twice the log of the likelihood ratio at which running totals are plain


def cautions(misfit: Misfit, best: Minimum, means: Array) -> list[str]:
    likelihood, data, fitted = misfit.likelihood, misfit.likelihood.data, means[:, 0]
    # Only where the variance is given can the residuals pass it.
    known = ~likelihood.lacks_se & (data.kinds != "negative-binomial")
    spare = int(known.sum()) - misfit.size * bool(known.all())
    squares = misfit.residuals(best.point[:, None])[: len(known)][known] ** 2
    allows = {
        "poisson": "Poisson errors allow, so the intervals are too narrow. Try "
        "`errors: negative-binomial`.",
        "binomial": "the sample sizes allow, so the intervals are too narrow. Give a survey's "
        "effective sizes as `n`.",
    }
    rows = [data.series == series for series in np.unique(data.series)]
    worst = data.kinds[known][squares.argmax()] if known.any() else ""
    notes = {
        "There are no more observations than unknowns, so the fit cannot be tested.": (
            len(known) <= misfit.size
        ),
        "The model fits worse than a constant would. Check `scale`, the initial state and the "
        "bounds.": any(
            np.mean((fitted[r] - data.values[r]) ** 2) > np.var(data.values[r]) > 0 for r in rows
        ),
        "So few rows show their dispersion poorly, so the intervals are too narrow.": any(
            own.sum() - misfit.size < _FEW_ROWS for own in likelihood.dispersed.values()
        ),
        "The residuals are larger than "
        + allows.get(worst, "the standard errors allow, so the intervals are too narrow."): (
            spare > 0 and squares.sum() > chdtri(spare, _FALSE_ALARMS)
        ),
    }
    return [text for text, holds in notes.items() if holds]


def correlations(
    misfit: Misfit, best: Minimum, means: Array, draw: np.random.Generator
) -> Iterator[tuple[str, float]]:
    """Each output whose residuals plainly follow those before them, and their correlation."""
    likelihood, data = misfit.likelihood, misfit.likelihood.data
    variances = likelihood.variances(means, likelihood.spreads(means))[:, 0]
    gaps = data.values - means[:, 0]
    # A run of zeros, where next to nothing is expected, is no pattern.
    tells = likelihood.is_normal | (variances > 0.5)
    spreads = np.sqrt(np.where(tells, variances, 1)) / likelihood.trials[:, 0]
    slopes, found = misfit.linearised(best.point)[1][: len(gaps)], np.unique(data.series)
    for series in found:
        own = data.series == series
        rows = own & tells
        is_exact = np.abs(gaps[own]).max() <= 1e-6 * np.abs(data.values[own]).max()
        if is_exact or len(set(data.times[rows])) < misfit.size + 4:
            continue
        value, chance = serial_correlation(data.times, tells * gaps / spreads, slopes, rows, draw)
        if (value > _PLAIN and chance <= _FALSE_ALARMS / len(found)) or (
            np.isnan(data.since[rows]).all()
            and are_totals(data.values[rows], means[rows, 0], spreads[rows], slopes[rows])
        ):
            yield misfit.outputs[series], value


def serial_correlation(
    times: Array, residuals: Array, slopes: Array, rows: Array, draw: np.random.Generator
) -> tuple[float, float]:
    """Of neighbours in time among `rows`; and how often independent errors leave as much.

    Those are imitated by the same residuals with random signs, which keeps each row's own spread,
    less what a fit with these `slopes` would take out of them.
    """
    firsts = np.unique(times[rows], return_index=True)[1]
    signed = residuals[:, None] * draw.choice([-1, 1], (len(times), _DRAWS))
    signed -= slopes @ np.linalg.lstsq(slopes, signed, rcond=1e-8)[0]
    sums = np.add.reduceat(np.column_stack([residuals, signed])[rows], firsts)
    found = (sums[1:] * sums[:-1]).sum(axis=0) / np.maximum((sums**2).sum(axis=0), 1e-300)
    return float(found[0]), float((found >= found[0]).mean())


def are_totals(values: Array, means: Array, spreads: Array, slopes: Array) -> bool:
    """Whether the values never fall, and independent rises explain them far better than levels.

    A fit follows a short running total so closely that its residuals alone seldom give it away.
    """
    if (np.diff(values) < 0).any() or means.min() < 0 or not np.ptp(means):
        return False
    left, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    felt = left[:, sizes > 1e-6 * sizes[0]] * spreads[:, None]
    levels = np.column_stack([values - means, felt])

    def support(columns: Array, deviations: Array) -> float:
        """Twice the restricted log likelihood of the first column, regressed on the others."""
        scaled = columns[:, ::-1] / deviations[:, None]
        *taken, rest = np.log(np.linalg.qr(scaled).R.diagonal() ** 2 + 1e-300)
        return float(-sum(taken) - (len(values) - len(taken)) * rest - 2 * np.log(deviations).sum())

    rises, size = np.abs(np.diff(means, prepend=0)), means + 1e-4 * means.max()
    # Errors that merely grow with the level are independent all the same.
    independent = max(support(levels, own) for own in (spreads, np.sqrt(size), size))
    summed = support(np.diff(levels, axis=0, prepend=0), np.sqrt(rises + 1e-4 * rises.max()))
    return summed > independent + _TOTALS
