"""The inputs of an uncertainty analysis, and the samples of its Saltelli design."""

from fractions import Fraction

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from smokedyn.analyses.uncertainty.spec import Distribution, Uncertainty
from smokedyn.config.records import Values
from smokedyn.config.strata.levels import base_of
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array


def distributions(spec: Uncertainty, values: Values) -> dict[str, Distribution]:
    """A parameter at zero, or from a table, varies only if it is given a range."""
    spread, found = spec.spread or Fraction(0), {}
    for key, value in values.parameters.items():
        if key in spec.ranges:
            found[key] = spec.ranges[key]
        elif spread and value and key not in values.tables and base_of(key) not in spec.ranges:
            found[key] = Distribution(
                range=[value - spread * abs(value), value + spread * abs(value)]
            )
    found |= spec.ranges
    if not found:
        raise SmokedynError(
            "`uncertainty` varies no parameter, since all are zero or tables. Give it `ranges`."
        )
    return found


def base_samples(inputs: dict[str, Distribution], seed: int, first: int, count: int) -> Array:
    """Rows of the matrices A and B, as (2, input, row). Any stretch of rows can be drawn alone."""
    sequence = qmc.Sobol(2 * len(inputs), rng=seed)
    if first:
        sequence.fast_forward(first)
    # A first draw of one row keeps SciPy from warning that a part is no power of two.
    rows = np.vstack([sequence.random(1), sequence.random(count - 1)])
    # Neighbouring dimensions are the best spread, so an input's two columns are neighbours.
    shares = np.array([rows.T[::2], rows.T[1::2]]) + 2.0**-31
    for index, distribution in enumerate(inputs.values()):
        a, b = distribution.shape
        u = shares[:, index]
        if distribution.distribution == "log-normal":
            shares[:, index] = a * np.exp(b * ndtri(u))
        else:
            shares[:, index] = (
                a + (b - a) * u if distribution.distribution == "uniform" else a * (b / a) ** u
            )
    return shares
