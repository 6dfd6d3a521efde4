"""How often the tests of residuals raise an alarm."""

import numpy as np
import pytest

from smokedyn.inference.diagnostics import are_totals, serial_correlation


@pytest.mark.parametrize("rows", [16, 40])
@pytest.mark.parametrize("is_levelling", [False, True])
@pytest.mark.slow
def test_independent_errors_rarely_seem_correlated(rows, is_levelling):
    """A model that is linear in its unknowns, so that each of many seeds costs little."""
    times, random = np.linspace(0, 1, rows + 1)[1:], np.random.default_rng(0)
    means = 1600 / (1 + np.exp(6 - 20 * times)) if is_levelling else 20 * np.exp(4 * times)
    jacobian = np.column_stack([means, times * np.gradient(means)])

    def is_flagged(y):
        residuals = y - means - jacobian @ np.linalg.lstsq(jacobian, y - means)[0]
        p_value = serial_correlation(times, residuals, jacobian, times > 0, random)[1]
        return p_value <= 0.01 or are_totals(y, y - residuals, np.ones(rows), jacobian)

    noise, rises = random.normal(size=(200, rows)), np.diff(means, prepend=0)
    even, growing, totals = (
        np.mean([is_flagged(y) for y in data])
        for data in (
            means + noise,
            means * (1 + 0.02 * noise),
            random.poisson(rises, noise.shape).cumsum(axis=1),
        )
    )
    assert even <= 0.03 and growing <= 0.06 and totals > (0.9 if is_levelling else 0.4)
