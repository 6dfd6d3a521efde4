"""What the residuals say against a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from smokedyn.analyses.fit.misfit import Minimum, Misfit
from smokedyn.expressions.code import Array

_FALSE_ALARMS = 0.01
_PLAIN = 0.2  # a weaker correlation, which long series can show, hardly widens an interval
_DRAWS = 2_000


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
            len(known) <= misfit.size + len(likelihood.dispersed)
        ),
        "The model fits worse than a constant would. Check `scale`, the initial state and the "
        "bounds.": any(
            np.mean((fitted[r] - data.values[r]) ** 2) > np.var(data.values[r]) > 0 for r in rows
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
    residuals = tells * gaps * likelihood.trials[:, 0] / np.sqrt(np.where(tells, variances, 1))
    slopes, found = misfit.linearised(best.point)[1][: len(gaps)], np.unique(data.series)
    for series in found:
        own = data.series == series
        rows = own & tells
        is_exact = np.abs(gaps[own]).max() <= 1e-6 * np.abs(data.values[own]).max()
        if not is_exact and (
            value := serial_correlation(
                data.times[rows], residuals[rows], slopes[rows], _FALSE_ALARMS / len(found), draw
            )
        ):
            yield misfit.outputs[series], value


def serial_correlation(
    times: Array, residuals: Array, slopes: Array, level: float, draw: np.random.Generator
) -> float | None:
    """The correlation of neighbours in time, if independent errors would rarely leave as much.

    Those are imitated by the same residuals with random signs, which keeps each row's own spread,
    less what a fit with these `slopes` would take out of them.
    """
    firsts = np.unique(times, return_index=True)[1]
    if len(firsts) < slopes.shape[1] + 4:
        return None
    signed = residuals[:, None] * draw.choice([-1, 1], (len(times), _DRAWS))
    signed -= slopes @ np.linalg.lstsq(slopes, signed, rcond=1e-8)[0]
    sums = np.add.reduceat(np.column_stack([residuals, signed]), firsts)
    found = (sums[1:] * sums[:-1]).sum(axis=0) / np.maximum((sums**2).sum(axis=0), 1e-300)
    return float(found[0]) if found[0] > _PLAIN and (found >= found[0]).mean() <= level else None
