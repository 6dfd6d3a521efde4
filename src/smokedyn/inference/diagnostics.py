"""What the residuals say against a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from smokedyn.errors import Note
from smokedyn.expressions.code import Array
from smokedyn.inference.objective import Minimum, Objective

_FALSE_ALARMS = 0.01
_WEAK_CORRELATION = 0.2  # long series can show less, which hardly widens an interval
_FEW_ROWS = 14  # beyond the unknowns; with fewer, a 95 % interval covers about 90 %
_RESAMPLES = 2_000
_TOTALS = 6.0  # twice the log of the likelihood ratio at which running totals are plain
_OVERDISPERSED = {
    "normal": ("the standard errors", ""),
    "poisson": ("Poisson errors", " Try `errors: negative-binomial`."),
    "binomial": ("the sample sizes", " Give a survey's effective sizes as `n`."),
}


def cautions(objective: Objective, best: Minimum, means: Array) -> Iterator[Note]:
    likelihood, data, fitted = objective.likelihood, objective.likelihood.data, means[:, 0]
    if len(fitted) <= objective.size:
        text = "There are no more observations than unknowns, so the fit cannot be tested."
        yield Note("fit-saturated", text)
    rows = [data.series == series for series in np.unique(data.series)]
    if any(np.mean((fitted[r] - data.values[r]) ** 2) > np.var(data.values[r]) > 0 for r in rows):
        yield Note(
            "fit-worse-than-constant",
            "The model fits worse than a constant would. Check `scale`, the initial state and the "
            "bounds.",
        )
    if any(own.sum() - objective.size < _FEW_ROWS for own in likelihood.dispersed.values()):
        text = "So few rows show their dispersion poorly, so the intervals are too narrow."
        yield Note("fit-few-rows", text, "warning")
    # Only where the variance is given can the residuals pass it.
    known = ~likelihood.lacks_se & (data.kinds != "negative-binomial")
    degrees = int(known.sum()) - (objective.size if known.all() else 0)
    squares = objective.residuals(best.point[:, None])[: len(known)][known] ** 2
    if degrees > 0 and squares.sum() > chdtri(degrees, _FALSE_ALARMS):
        allow, remedy = _OVERDISPERSED[data.kinds[known][squares.argmax()]]
        text = f"The residuals are larger than {allow} allow, so the intervals are too narrow."
        yield Note("fit-overdispersed", text + remedy, "warning")


def correlations(
    objective: Objective, best: Minimum, means: Array, rng: np.random.Generator
) -> Iterator[tuple[str, float]]:
    """Each output whose residuals plainly follow those before them, and their correlation."""
    likelihood, data = objective.likelihood, objective.likelihood.data
    variances = likelihood.variances(means, likelihood.spreads(means))[:, 0]
    residuals = data.values - means[:, 0]
    # A run of zeros, where next to nothing is expected, is no pattern.
    is_informative = likelihood.is_normal | (variances > 0.5)
    spreads = np.sqrt(np.where(is_informative, variances, 1)) / likelihood.trials[:, 0]
    jacobian = objective.linearised(best.point)[1][: len(residuals)]
    found = np.unique(data.series)
    for series in found:
        own = data.series == series
        rows = own & is_informative
        is_exact = np.abs(residuals[own]).max() <= 1e-6 * np.abs(data.values[own]).max()
        if is_exact or len(set(data.times[rows])) < objective.size + 4:
            continue
        value, p_value = serial_correlation(
            data.times, is_informative * residuals / spreads, jacobian, rows, rng
        )
        if (value > _WEAK_CORRELATION and p_value <= _FALSE_ALARMS / len(found)) or (
            np.isnan(data.since[rows]).all()
            and are_totals(data.values[rows], means[rows, 0], spreads[rows], jacobian[rows])
        ):
            yield objective.outputs[series], value


def serial_correlation(
    times: Array, residuals: Array, jacobian: Array, rows: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """Of neighbours in time among `rows`; and how often independent errors leave as much.

    Those are imitated by the same residuals with random signs, which keeps each row's own spread,
    less what a fit with this `jacobian` would take out of them.
    """
    firsts = np.unique(times[rows], return_index=True)[1]
    signed = residuals[:, None] * rng.choice([-1, 1], (len(times), _RESAMPLES))
    signed -= jacobian @ np.linalg.lstsq(jacobian, signed, rcond=1e-8)[0]
    sums = np.add.reduceat(np.column_stack([residuals, signed])[rows], firsts)
    found = (sums[1:] * sums[:-1]).sum(axis=0) / np.maximum((sums**2).sum(axis=0), 1e-300)
    return float(found[0]), float((found >= found[0]).mean())


def are_totals(values: Array, means: Array, spreads: Array, jacobian: Array) -> bool:
    """Whether the values never fall, and independent rises explain them far better than levels.

    A fit follows a short running total so closely that its residuals alone seldom give it away.
    """
    if (np.diff(values) < 0).any() or means.min() < 0 or not np.ptp(means):
        return False
    left, sizes, _ = np.linalg.svd(jacobian, full_matrices=False)
    identified = left[:, sizes > 1e-6 * sizes[0]] * spreads[:, None]
    levels = np.column_stack([values - means, identified])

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


def why_degenerate(objective: Objective, best: Minimum, means: Array, limit: float) -> str:
    """Why the likelihood at the best point says nothing, if so."""
    data, likelihood = objective.likelihood.data, objective.likelihood
    never = (means <= 0) & (data.values > 0) & ~likelihood.is_normal
    never |= (means >= 1) & (data.values < 1) & likelihood.is_binomial
    if never.any():
        row = never.argmax()
        return (
            f"the model gives {objective.outputs[data.series[row]]} = {means[row]:g} at the time "
            f"{data.times[row]:g}, where {data.values[row]:g} cannot then be observed"
        )
    # A series that the model can match exactly would claim a variance of zero, and rule the fit.
    if not likelihood.is_least_squares and 0 < likelihood.lacks_se.sum() <= objective.size:
        return "the rows with normal errors are too few to show their variance. Give them `se`"
    if likelihood.dispersed and len(means) < objective.size + likelihood.nuisances:
        return "the rows are too few to show their dispersion"
    if objective.rounding_error_at(best.point) > 0.01 * (limit - best.deviance):
        return (
            "an increase is zero or lost in the rounding of its output. Start a counter at 0, and "
            "leave out rows that the model cannot give"
        )
    return ""
