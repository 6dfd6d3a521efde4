"""The misfit of a model to data.

Points live in the unit cube of the bounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from smokedyn.analyses.fit.data import Data
from smokedyn.analyses.fit.effort import Effort
from smokedyn.analyses.fit.likelihood import Likelihood
from smokedyn.analyses.fit.spec import Fit
from smokedyn.expressions.code import Array
from smokedyn.solve.ensemble import Ensemble

_STEP = 1e-6
_DECADES = 18
_ROUNDING = 1e-15  # of the outputs whose difference is an increase


@dataclass(frozen=True)
class Minimum:
    point: Array
    misfit: float
    was_cut_short: bool = False
    is_checked: bool = False


@dataclass(frozen=True)
class Scale:
    """Between the cube and the unknowns' own values, both as (unknown, point).

    It is logarithmic, except within `knee` of zero for a range that is not positive.
    """

    low: Array
    high: Array
    knee: Array

    @staticmethod
    def of(fit: Fit) -> "Scale":
        low, high = np.array([[float(end) for end in ends] for ends in fit.free.values()]).T
        return Scale(low, high, (high - low) * np.where(high < 0, 1, 10.0**-_DECADES))

    @property
    def reaches_zero(self) -> Array:
        return (self.low <= 0) & (self.high >= 0)

    def bent_at(self, knee: Array) -> "Scale":
        return replace(self, knee=np.where(self.reaches_zero, knee, self.knee))

    def _warped(self, values: Array) -> Array:
        is_positive = self.low[:, None] > 0
        logarithm = np.log(np.where(is_positive, values, 1.0))
        return np.where(is_positive, logarithm, np.arcsinh(values / self.knee[:, None]))

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        return self._warped(self.low[:, None]), self._warped(self.high[:, None])

    @property
    def grain(self) -> Array:
        """How far apart two points of the cube are if their values differ by a per cent."""
        first, last = self._ends
        return 0.01 / np.maximum(last - first, 1)[:, 0]

    def position(self, values: Array) -> Array:
        first, last = self._ends
        return np.clip((self._warped(values) - first) / (last - first), 0, 1)

    def natural(self, points: Array) -> Array:
        (first, last), low, high = self._ends, self.low[:, None], self.high[:, None]
        warped = first + (last - first) * points
        values = np.where(low > 0, np.exp(warped), self.knee[:, None] * np.sinh(warped))
        return np.where(points <= 0, low, np.where(points >= 1, high, np.clip(values, low, high)))

    def sample(self, draw: np.random.Generator, count: int) -> Array:
        """Random points. Where a range reaches zero, most lie within a few decades of its ends."""
        points = draw.random((len(self.low), count))
        low, high = self.low[:, None], self.high[:, None]
        ends = np.where((low == 0) | ((high > 0) & (points < 0.5)), high, low)
        decades = draw.choice([2, 2, 4, 8, _DECADES], points.shape) * draw.random(points.shape)
        near_ends = self.position(np.clip(ends * 10**-decades, low, high))
        return np.where(self.reaches_zero[:, None], near_ends, points)


class _Plateau(Exception):
    """No slope at all, on which SciPy's solver would divide by zero until its steps run out."""


class Misfit:
    def __init__(self, ensemble: Ensemble, fit: Fit, data: Data, effort: Effort) -> None:
        self.effort = effort
        self.ensemble, self.outputs, self.data = ensemble, list(fit.observe), data
        self.scale, self.size = Scale.of(fit), len(fit.free)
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
