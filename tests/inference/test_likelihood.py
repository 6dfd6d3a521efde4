"""Likelihoods with all their constants, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import optimize, stats

from smokedyn.inference.likelihood import Likelihood, Observations
from tests.support import close

COUNTS, MEANS = np.array([0.0, 3, 25, 9]), np.array([1.5, 6, 11, 14])


def log_likelihood(kind, values, means, se=np.nan, n=np.nan):
    ones = np.ones(len(values))
    series, times, kinds = np.zeros(4, int), np.arange(4.0), np.full(4, kind)
    data = Observations(series, times, values, se * ones, n * ones, np.nan * ones, kinds, ones > 0)
    return Likelihood(data).log_likelihood(means[:, None])


def test_poisson():
    assert log_likelihood("poisson", COUNTS, MEANS) == close(
        stats.poisson.logpmf(COUNTS, MEANS).sum()
    )


def test_binomial():
    expected = stats.binom.logpmf(COUNTS, 40, MEANS / 40).sum()
    assert log_likelihood("binomial", COUNTS / 40, MEANS / 40, n=40) == close(expected)


def test_negative_binomial_at_its_best_dispersion():
    best = optimize.minimize_scalar(
        lambda k: -stats.nbinom.logpmf(COUNTS, k, k / (k + MEANS)).sum(), bounds=(0.1, 100)
    )
    assert log_likelihood("negative-binomial", COUNTS, MEANS) == close(-best.fun)


@pytest.mark.parametrize(
    ("se", "deviation"), [(2, 2), (np.nan, np.mean((COUNTS - MEANS) ** 2) ** 0.5)]
)
def test_normal_with_a_given_or_the_best_variance(se, deviation):
    expected = stats.norm.logpdf(COUNTS, MEANS, deviation).sum()
    assert log_likelihood("normal", COUNTS, MEANS, se=se) == close(expected)
