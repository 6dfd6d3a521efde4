"""Likelihoods as residuals, whose squares add up to -2 log likelihood but for a constant.

So one least-squares search serves all kinds of error. A dispersion, or a variance beside counts,
is set to its best value for each set of means, and adds a residual of its own.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from smokedyn.expressions.code import Array

POISSON = 1e30  # a dispersion so large that the negative binomial is Poisson's distribution
_LOG_DISPERSIONS = np.append(np.arange(-12.0, 36.0), np.log(POISSON))
_NEIGHBOURS = 1e-3 * np.array([-1, 0, 1])
_LEAST_MEAN = 1e-200
_LEAST_SPREAD, _NO_SPREAD = 1e-6, 1e-10  # of the largest value


@dataclass(frozen=True)
class Observations:
    """All series in one list. `used` rows are fitted; the rest score the forecast.

    `kinds` name the errors, `sizes` are sample sizes, and an increase counts from `since`.
    What a row lacks is NaN.
    """

    series: Array
    times: Array
    values: Array
    errors: Array
    sizes: Array
    since: Array
    kinds: Array
    used: Array

    def only(self, rows: Array) -> "Observations":
        return Observations(*(column[rows] for column in vars(self).values()))

    def digest(self) -> str:
        """Alike for the same numbers and errors, whatever their order, names, file or `scale`."""
        rows = zip(self.kinds, self.times, self.values, self.errors, self.sizes, strict=True)
        lines = sorted(" ".join([kind, *(f"{x + 0:.12g}" for x in row)]) for kind, *row in rows)
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]


def _deviance(counts: Array, means: Array, k: Array | float = POISSON) -> Array:
    """For a variance of mean + mean^2 / k, in a form that keeps its digits at any k and count."""
    gaps = counts - means
    first, second = (
        np.log1p(np.maximum(ratio, -1 + 1e-16))
        for ratio in (gaps / means * (k / (counts + k)), gaps / (means + k))
    )
    return 2 * np.maximum(counts * first - k * second, 0)


def _stirling_remainder(x: Array) -> Array:
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return np.where(x < 30, direct, (1 / 12 - (1 / 360 - 1 / 1260 / x**2) / x**2) / x)


def _dispersion_term(counts: Array, k: Array) -> Array:
    """What a dispersion adds to -2 log likelihood where each mean is its count."""
    terms = np.log1p(counts / k) + 2 * (_stirling_remainder(k) - _stirling_remainder(counts + k))
    return np.maximum(terms.sum(axis=0), 0)


def _saturated(counts: Array) -> float:
    """The log likelihood of Poisson counts that are their own means."""
    x = counts[counts > 0]
    return float((-np.log(2 * np.pi * x) / 2 - _stirling_remainder(x)).sum())


class Likelihood:
    """Of the fitted rows. `means` are (row, draw), and so is what the methods give."""

    def __init__(self, data: Observations) -> None:
        self.data = data
        kinds = data.kinds
        self.is_normal, self.is_binomial = kinds == "normal", kinds == "binomial"
        self.is_least_squares = bool(self.is_normal.all())
        self.lacks_se = self.is_normal & np.isnan(data.errors)  # these share one variance
        self.trials = np.where(self.is_binomial, data.sizes, 1.0)[:, None]
        self.counts = data.values[:, None] * self.trials
        self.dispersed = {
            int(index): data.series == index
            for index in np.unique(data.series[kinds == "negative-binomial"])
        }
        self._dispersion_terms = {
            index: _dispersion_term(self.counts[rows], np.exp(_LOG_DISPERSIONS))
            for index, rows in self.dispersed.items()
        }
        self.nuisances = len(self.dispersed) + bool(self.lacks_se.any())
        self._largest = float(np.abs(data.values[self.lacks_se]).max(initial=0)) or 1.0
        self._least = 1.0 if self.is_least_squares else _LEAST_SPREAD * self._largest
        self._errors = np.where(self.lacks_se, self._least, data.errors)[:, None]

    @property
    def magnitude(self) -> float:
        """How large the observations are, in units of their residuals."""
        counts = np.abs(np.where(self.is_binomial[:, None], self.trials, self.counts))
        return float(np.where(self.is_normal[:, None], counts / self._errors, counts**0.5).max())

    def _dispersion(self, index: int, means: Array) -> float:
        """A grid first, since large and small counts can each have an optimum of their own."""
        counts, means = self.counts[self.dispersed[index]], np.maximum(means, _LEAST_MEAN)[:, None]
        grid = (
            _deviance(counts, means, np.exp(_LOG_DISPERSIONS)).sum(axis=0)
            + self._dispersion_terms[index]
        )
        if not grid.min() < grid[-1] - 1e-10:
            return POISSON
        best = _LOG_DISPERSIONS[grid.argmin()]
        for _ in range(8):
            k = np.exp(best + _NEIGHBOURS)
            below, here, above = _deviance(counts, means, k).sum(axis=0) + _dispersion_term(
                counts, k
            )
            curvature = max(below - 2 * here + above, 1e-300)
            step = min(max(_NEIGHBOURS[2] * (below - above) / (2 * curvature), -0.5), 0.5)
            best += step
            if abs(step) < 1e-4:
                break
        return float(np.exp(best))

    def spreads(self, means: Array) -> Array:
        """The standard deviation of a normal row, and the dispersion of a count."""
        spreads = np.tile(np.where(self.is_normal[:, None], self._errors, POISSON), means.shape[1])
        for index, rows in self.dispersed.items():
            spreads[rows] = [self._dispersion(index, draw) for draw in means[rows].T]
        if self.lacks_se.any() and not self.is_least_squares:
            gaps = (means - self.counts)[self.lacks_se]
            spreads[self.lacks_se] = np.maximum(np.sqrt((gaps**2).mean(axis=0)), self._least)
        return spreads

    @np.errstate(all="ignore")
    def residuals(self, means: Array, spreads: Array) -> Array:
        """One for each row, and then one for each spread that is estimated beside them."""
        gaps = means - self.data.values[:, None]
        if self.is_least_squares:
            return gaps / spreads
        expected = self.trials * means
        squares = _deviance(self.counts, np.maximum(expected, _LEAST_MEAN), spreads)
        failures, expected_failures = (
            (self.trials - x)[self.is_binomial] for x in (self.counts, expected)
        )
        squares[self.is_binomial] += _deviance(failures, np.maximum(expected_failures, _LEAST_MEAN))
        terms = [
            _dispersion_term(self.counts[rows], spreads[rows][:1])
            for rows in self.dispersed.values()
        ]
        if self.lacks_se.any():
            terms.append(2 * np.log(spreads[self.lacks_se] / self._least).sum(axis=0))
        own = np.where(self.is_normal[:, None], gaps / spreads, np.sign(gaps) * np.sqrt(squares))
        return np.vstack([own, *(np.sqrt(term) + 0 * own[0] for term in terms)])

    def variances(self, means: Array, spreads: Array) -> Array:
        """Of each value, or of the number behind a proportion."""
        extra = np.where(self.is_binomial[:, None], -1, 1 / spreads)
        counted = self.trials * means * (1 + means * extra)
        return np.where(self.is_normal[:, None], spreads**2, counted)

    def log_likelihood(self, means: Array) -> float | None:
        """With all constants, for one draw. None if the best variance is zero."""
        spreads = self.spreads(means)
        squares = self.residuals(means, spreads)[: len(means) + len(self.dispersed), 0] ** 2
        known = np.append(~self.lacks_se, np.ones(len(self.dispersed), dtype=bool))
        total = _saturated(self.counts[~self.is_normal]) - squares[known].sum() / 2
        total += _saturated((self.trials - self.counts)[self.is_binomial])
        total -= _saturated(self.trials[self.is_binomial])
        total -= np.log(2 * np.pi * spreads[self.is_normal & ~self.lacks_se] ** 2).sum() / 2
        if self.lacks_se.any():
            variance = ((means - self.counts)[self.lacks_se] ** 2).mean()
            if variance < (_NO_SPREAD * self._largest) ** 2:
                return None
            total -= self.lacks_se.sum() * (np.log(2 * np.pi * variance) + 1) / 2
        return float(total)
