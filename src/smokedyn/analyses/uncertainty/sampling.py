"""The inputs of an uncertainty analysis, and the samples of its Saltelli design."""

from fractions import Fraction

import numpy as np
from scipy.stats import qmc

from smokedyn.analyses.uncertainty.spec import Uncertainty, varied
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.io.config.distributions import Distribution
from smokedyn.model.scenario import Values


def distributions(spec: Uncertainty, values: Values) -> dict[str, Distribution]:
    def about(value: Fraction) -> Distribution:
        gap = (spec.spread or 0) * abs(value)
        return Distribution(range=[value - gap, value + gap])

    found = {k: spec.ranges.get(k) or about(values.parameters[k]) for k in varied(spec, values)}
    if not found:
        raise SmokedynError(
            "`uncertainty` varies no parameter, since all are zero or tables. Give it `ranges`.",
            "nothing-varied",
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
    points = np.array([rows.T[::2], rows.T[1::2]]) + 2.0**-31
    for index, distribution in enumerate(inputs.values()):
        points[:, index] = distribution.quantiles(points[:, index])
    return points
