"""All series of a fit as one list of observations."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smokedyn.analyses.fit.observations import Observed
from smokedyn.analyses.fit.spec import Fit
from smokedyn.expressions.code import Array


@dataclass(frozen=True)
class Data:
    """`used` rows are fitted; the rest score the forecast. What a row lacks is NaN.

    `kinds` name the errors, `sizes` are sample sizes, and an increase counts from `since`.
    """

    series: Array
    times: Array
    values: Array
    errors: Array
    sizes: Array
    since: Array
    kinds: Array
    used: Array

    @staticmethod
    def gather(fit: Fit, observed: Mapping[str, Observed], start: float) -> "Data":
        rows = [
            (index, time, *rest)
            for index, own in enumerate(observed.values())
            for time, *rest in zip(
                own.times,
                own.values,
                *(c or [np.nan] * len(own.times) for c in (own.errors, own.sizes, own.since)),
                strict=True,
            )
            if time >= start
        ]
        indices, times, values, errors, sizes, since = np.reshape(rows, (-1, 6)).T
        series = indices.astype(int)
        kinds = np.array([entry.errors for entry in fit.observe.values()])[series]
        used = times <= (np.inf if fit.last_fitted is None else fit.last_fitted)
        return Data(series, times, values, errors, sizes, since, kinds, used)

    def only(self, rows: Array) -> "Data":
        return Data(*(column[rows] for column in vars(self).values()))

    def digest(self) -> str:
        """Alike for the same numbers and errors, whatever their order, names, file or `scale`."""
        rows = zip(self.kinds, self.times, self.values, self.errors, self.sizes, strict=True)
        lines = sorted(" ".join([kind, *(f"{x + 0:.12g}" for x in row)]) for kind, *row in rows)
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]
