"""The misfit of a model to data.

Points live in the unit cube of the bounds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from smokedyn.analyses.fit.data import Data
from smokedyn.analyses.fit.effort import Effort
from smokedyn.analyses.fit.likelihood import Likelihood
from smokedyn.analyses.fit.scale import Scale
from smokedyn.analyses.fit.spec import Fit
from smokedyn.expressions.code import Array
from smokedyn.solve.ensemble import Ensemble

_STEP = 1e-6
_ROUNDING = 1e-15  # of the outputs whose difference is an increase


@dataclass(frozen=True)
class Minimum:
    point: Array
    misfit: float
    was_cut_short: bool = False
    is_checked: bool = False


class _Plateau(Exception):
    """No slope at all, on which SciPy's solver would divide by zero until its steps run out."""


class Misfit:
    def __init__(self, ensemble: Ensemble, fit: Fit, data: Data, effort: Effort) -> None:
        self.effort = effort
        self.ensemble, self.outputs, self.data = ensemble, list(fit.observe), data
        self.scale, self.size = Scale.of(fit, ensemble.model), len(fit.free)
        self.likelihood = Likelihood(data.only(data.used))
        self.blur = 0.0  # what rounding in the increases does to the best misfit
        self._largest = self.likelihood.reach
        if self.likelihood.is_least_squares:
            self._largest = float(np.abs(data.values / np.nan_to_num(data.errors, nan=1)).max())
        # A failed trajectory counts as far worse than any real one.
        self.penalty = 1e6 * (self._largest + 1)

    def natural(self, points: Array) -> Array:
        return self.scale.natural(points)

    def noise(self, misfit: float) -> float:
        """A change of the misfit that is too small to tell from the solver's error."""
        return 1e-8 * misfit + len(self.data.values) * (1e-10 * self._largest) ** 2 + self.blur

    def touches_wall(self, point: Array) -> bool:
        """Whether a tiny move gives a negative population or a failed trajectory."""
        steps = 1e-4 * np.hstack([np.eye(self.size), -np.eye(self.size)])
        return bool(self.squares(np.clip(point[:, None] + steps, 0, 1)).max() >= self.penalty**2)

    def predicted(
        self, members: Array, series: Array, times: Array, since: Array
    ) -> tuple[Array, Array]:
        """For the unknowns' own values: each row's output or increase, and its rounding."""
        rises = ~np.isnan(since)
        moments, position = np.unique(np.append(times, since[rises]), return_inverse=True)
        values = self.ensemble.run(members, moments, self.outputs).values
        experiment = self.ensemble.experiment
        # An initial value such as 1 - S - Q can turn negative within the bounds.
        values[:, :, experiment.negative(experiment.initial(members)).any(axis=0)] = np.nan
        found = values[series, position[: len(times)]]
        rounding = np.where(rises[:, None], _ROUNDING * np.abs(found), 0.0)
        found[rises] -= values[series[rises], position[len(times) :]]
        return found, rounding

    def means(self, members: Array) -> tuple[Array, Array]:
        """As `predicted`, for the fitted rows. A member with a mean that cannot be is NaN."""
        likelihood, data = self.likelihood, self.likelihood.data
        found, rounding = self.predicted(members, data.series, data.times, data.since)
        if likelihood.is_least_squares:
            return found, rounding
        low = np.where(likelihood.is_normal[:, None], -np.inf, rounding)
        means = np.clip(found, low, np.where(likelihood.is_share[:, None], 1, np.inf))
        slack = 1e-9 * np.where(likelihood.is_share, 1, data.values.max() + 1)[:, None]
        means[:, ~(np.abs(means - found) <= slack + 1e4 * rounding).all(axis=0)] = np.nan
        return means, rounding

    def residuals(self, points: Array) -> Array:
        return self.residuals_at(self.natural(points))

    @np.errstate(all="ignore")
    def residuals_at(self, members: Array, as_first: bool = False) -> Array:
        """With `as_first`, all take the spreads that suit the first member."""
        means = self.means(members)[0]
        spreads = self.likelihood.spreads(means[:, :1] if as_first else means)
        gaps = self.likelihood.residuals(means, spreads)
        return np.clip(np.nan_to_num(gaps, nan=self.penalty), -self.penalty, self.penalty)

    def blur_at(self, point: Array) -> float:
        means, rounding = self.means(self.natural(point[:, None]))
        spreads = self.likelihood.spreads(means)
        here, moved = (self.likelihood.residuals(m, spreads) for m in (means, means + rounding))
        return float(np.abs(moved**2 - here**2).sum())

    def squares(self, points: Array) -> Array:
        return (self.residuals(points) ** 2).sum(axis=0)

    def linearised(self, point: Array, held: int | None = None) -> tuple[Array, Array]:
        """Residuals and their Jacobian, from one batch of runs. Thrift steps to one side only.

        The spreads are held, since at their best a change of theirs adds nothing to the slope.
        """
        free = np.arange(self.size) != held
        here, steps = point[:, None], _STEP * np.eye(self.size)[:, free]
        if self.effort.thrift > 1:
            moved = here + steps * np.where(here > 0.5, -0.1, 0.1)
            gaps = self.residuals_at(self.natural(np.column_stack([point, moved])), as_first=True)
            return gaps[:, 0], (gaps[:, 1:] - gaps[:, :1]) / (moved - here).sum(axis=0)
        up, down = np.minimum(here + steps, 1), np.maximum(here - steps, 0)
        gaps = self.residuals_at(self.natural(np.column_stack([point, up, down])), as_first=True)
        above, below = np.split(gaps[:, 1:], 2, axis=1)
        return gaps[:, 0], (above - below) / (up - down).sum(axis=0)

    def minimise(
        self, start: Array, held: int | None = None, tolerance: float = 0.0, most_steps: int = 300
    ) -> Minimum:
        point = np.clip(start, 0, 1)
        free = np.arange(self.size) != held
        if not free.any():
            return Minimum(point, float(self.squares(point[:, None])[0]))
        jacobian = np.empty(0)

        def residuals(x: Array) -> Array:
            nonlocal jacobian
            point[free] = x
            gaps, jacobian = self.linearised(point, held)
            return gaps

        def slopes(_: Array) -> Array:
            # The solver asks only at the point that it has just evaluated, and accepted.
            if not jacobian.any():
                raise _Plateau
            return jacobian

        try:
            with np.errstate(all="ignore"):
                result = least_squares(
                    residuals,
                    point[free],
                    slopes,
                    (0, 1),
                    ftol=max(tolerance, self.effort.least_gain),
                    xtol=1e-11,
                    gtol=None,
                    max_nfev=most_steps,
                )
        except _Plateau:
            return Minimum(point, float(self.squares(point[:, None])[0]))
        point[free] = result.x
        return Minimum(point, 2 * float(result.cost), was_cut_short=not result.status)
