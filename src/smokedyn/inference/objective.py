"""The deviance of a case against data, on the unit cube of the unknowns' bounds.

If all errors are normal, the deviance is their sum of squares.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtri, fdtri

from smokedyn.case import Case
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import COMPARISONS, Expr
from smokedyn.inference.likelihood import Likelihood, Observations
from smokedyn.model.model import Model
from smokedyn.model.strata.levels import base_of
from smokedyn.solve.ensemble import Ensemble

_MANY_CELLS = 100
_DECADES = 18
_STEP = 1e-6
_ROUNDING = 1e-15  # of the outputs whose difference is an increase


@dataclass(frozen=True)
class SearchSettings:
    """`divisor` divides the numbers of random points. A `tolerance` holds for the worst cell."""

    is_coarse: bool = False
    divisor: int = 1
    tolerance: float = 1e-13
    least_gain: float = 1e-14
    even_points: int = 21
    near_points: tuple[float, ...] = (0.25, 0.5, 0.75, 1.5, 2)  # in half widths of the interval


# A run of many cells costs as much as hundreds of small ones, so there are fewer.
_COARSE = SearchSettings(True, 8, 1e-8, 1e-10, 5, (0.5, 0.9, 1.2, 2))
Bounds = Mapping[str, Sequence[Fraction]]


def _times(model: Model) -> Iterator[str]:
    """The names that are added to t or compared with it, as in t < start + length."""

    def summands(expr: Expr) -> set[str]:
        expr = model.definitions.get(expr.name, expr)
        if expr.op in ("+", "neg", "min", "max", "floor", *COMPARISONS):
            return set().union(*map(summands, expr.args))
        return {expr.name}

    for formula in (*model.typed_rhs.values(), *model.definitions.values()):
        for node in (node for node in formula.walk() if "t" in model.needs(node)):
            if "t" in (names := summands(node)):
                yield from names


@dataclass(frozen=True)
class UnitCube:
    """Between the cube and the unknowns' own values, both as (unknown, point).

    It is logarithmic, except within `knee` of zero for a range that is not positive.
    An unknown that `is_time` has no decades to span, so its knee is as wide as its range.
    """

    low: Array
    high: Array
    knee: Array
    is_time: Array

    @staticmethod
    def of(bounds: Bounds, model: Model) -> "UnitCube":
        low, high = np.array([[float(end) for end in ends] for ends in bounds.values()]).T
        is_time = np.isin([*map(base_of, bounds)], [*_times(model)])
        knee = (high - low) * np.where((high < 0) | is_time, 1, 10.0**-_DECADES)
        return UnitCube(low, high, knee, is_time)

    @property
    def reaches_zero(self) -> Array:
        return (self.low <= 0) & (self.high >= 0) & ~self.is_time

    def with_knee(self, knee: Array) -> "UnitCube":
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
        return np.where(self.is_time, 0.001, 0.01) / np.maximum(last - first, 1)[:, 0]

    def position(self, values: Array) -> Array:
        first, last = self._ends
        return np.clip((self._warped(values) - first) / (last - first), 0, 1)

    def to_values(self, points: Array) -> Array:
        (first, last), low, high = self._ends, self.low[:, None], self.high[:, None]
        warped = first + (last - first) * points
        values = np.where(low > 0, np.exp(warped), self.knee[:, None] * np.sinh(warped))
        return np.where(points <= 0, low, np.where(points >= 1, high, np.clip(values, low, high)))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Random points. Where a range reaches zero, most lie within a few decades of its ends."""
        points = rng.random((len(self.low), count))
        low, high = self.low[:, None], self.high[:, None]
        ends = np.where((low == 0) | ((high > 0) & (points < 0.5)), high, low)
        decades = rng.choice([2, 2, 4, 8, _DECADES], points.shape) * rng.random(points.shape)
        near_ends = self.position(np.clip(ends * 10**-decades, low, high))
        return np.where(self.reaches_zero[:, None], near_ends, points)


@dataclass(frozen=True)
class Minimum:
    point: Array
    deviance: float
    was_cut_short: bool = False
    is_checked: bool = False


class _Plateau(Exception):
    """A Jacobian of zeros, on which SciPy's solver would divide by zero until its steps run out."""


class Objective:
    """`outputs` name the series of `data`, and `bounds` the unknowns."""

    def __init__(self, case: Case, bounds: Bounds, outputs: list[str], data: Observations) -> None:
        model, schedule = case.model, case.schedule.reaching(data.times.max())
        is_costly = model.strata and model.size(*model.roles) > _MANY_CELLS
        self.settings = _COARSE if is_costly else SearchSettings()
        self.ensemble = Ensemble(
            model,
            case.values,
            schedule,
            list(bounds),
            case.engine,
            self.settings.tolerance,
            may_be_stiff=True,
        )
        self.outputs, self.data = outputs, data
        self.cube = UnitCube.of(bounds, self.ensemble.model)
        self.size = len(bounds)
        self.likelihood = Likelihood(data.only(data.used))
        self.rounding_error = 0.0  # what rounding in the increases does to the best deviance
        self._largest = self.likelihood.magnitude
        if self.likelihood.is_least_squares:
            self._largest = float(np.abs(data.values / np.nan_to_num(data.errors, nan=1)).max())
        # A failed trajectory counts as far worse than any real one.
        self.penalty = 1e6 * (self._largest + 1)

    def values_of(self, minimum: Minimum) -> Array:
        """The unknowns' own values, as one draw."""
        return self.cube.to_values(minimum.point[:, None])

    def noise(self, deviance: float) -> float:
        """A change of the deviance that is too small to tell from the solver's error."""
        floor = len(self.data.values) * (1e-10 * self._largest) ** 2
        return 1e-8 * deviance + floor + self.rounding_error

    def limit(self, best: float) -> float:
        """The largest deviance inside the 95 % profile interval."""
        if not self.likelihood.lacks_se.all():
            return best + float(chdtri(1, 0.05))
        degrees = int(self.data.used.sum()) - self.size
        if degrees < 1:
            return np.inf
        # Data without noise would leave a margin smaller than the solver's own error.
        variance = max(best / degrees, (1e-6 * float(np.abs(self.data.values).max())) ** 2)
        return best + variance * float(fdtri(1, degrees, 0.95))

    def is_near_failure(self, point: Array) -> bool:
        """Whether a tiny move gives a negative population or a failed trajectory."""
        steps = 1e-4 * np.hstack([np.eye(self.size), -np.eye(self.size)])
        return bool(self.squares(np.clip(point[:, None] + steps, 0, 1)).max() >= self.penalty**2)

    def predicted(
        self, draws: Array, series: Array, times: Array, since: Array
    ) -> tuple[Array, Array]:
        """For the unknowns' own values: each row's output or increase, and its rounding."""
        rises = ~np.isnan(since)
        moments, position = np.unique(np.append(times, since[rises]), return_inverse=True)
        values = self.ensemble.run(draws, moments, self.outputs).values
        experiment = self.ensemble.experiment
        # An initial value such as 1 - S - Q can turn negative within the bounds.
        values[:, :, experiment.negative(experiment.initial(draws)).any(axis=0)] = np.nan
        found = values[series, position[: len(times)]]
        rounding = np.where(rises[:, None], _ROUNDING * np.abs(found), 0.0)
        found[rises] -= values[series[rises], position[len(times) :]]
        return found, rounding

    def means(self, draws: Array) -> tuple[Array, Array]:
        """As `predicted`, for the fitted rows. A draw with a mean that cannot be is NaN."""
        likelihood, data = self.likelihood, self.likelihood.data
        found, rounding = self.predicted(draws, data.series, data.times, data.since)
        if likelihood.is_least_squares:
            return found, rounding
        low = np.where(likelihood.is_normal[:, None], -np.inf, rounding)
        means = np.clip(found, low, np.where(likelihood.is_binomial[:, None], 1, np.inf))
        slack = 1e-9 * np.where(likelihood.is_binomial, 1, data.values.max() + 1)[:, None]
        means[:, ~(np.abs(means - found) <= slack + 1e4 * rounding).all(axis=0)] = np.nan
        return means, rounding

    def residuals(self, points: Array) -> Array:
        return self.residuals_at(self.cube.to_values(points))

    @np.errstate(all="ignore")
    def residuals_at(self, draws: Array, as_first: bool = False) -> Array:
        """With `as_first`, all take the spreads that suit the first draw."""
        means = self.means(draws)[0]
        spreads = self.likelihood.spreads(means[:, :1] if as_first else means)
        residuals = self.likelihood.residuals(means, spreads)
        return np.clip(np.nan_to_num(residuals, nan=self.penalty), -self.penalty, self.penalty)

    def rounding_error_at(self, point: Array) -> float:
        means, rounding = self.means(self.cube.to_values(point[:, None]))
        spreads = self.likelihood.spreads(means)
        here, moved = (self.likelihood.residuals(m, spreads) for m in (means, means + rounding))
        return float(np.abs(moved**2 - here**2).sum())

    def squares(self, points: Array) -> Array:
        return (self.residuals(points) ** 2).sum(axis=0)

    def linearised(self, point: Array, held: int | None = None) -> tuple[Array, Array]:
        """Residuals and their Jacobian, from one batch of runs. A coarse one is one-sided.

        The spreads are held, since at their best a change of theirs adds nothing to the gradient.
        """
        free = np.arange(self.size) != held
        here, steps = point[:, None], _STEP * np.eye(self.size)[:, free]
        if self.settings.is_coarse:
            moved = here + steps * np.where(here > 0.5, -0.1, 0.1)
            points, widths = np.column_stack([point, moved]), moved - here
        else:
            up, down = np.minimum(here + steps, 1), np.maximum(here - steps, 0)
            points, widths = np.column_stack([point, up, down]), up - down
        residuals = self.residuals_at(self.cube.to_values(points), as_first=True)
        if self.settings.is_coarse:
            above, below = residuals[:, 1:], residuals[:, :1]
        else:
            above, below = np.split(residuals[:, 1:], 2, axis=1)
        return residuals[:, 0], (above - below) / widths.sum(axis=0)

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
            found, jacobian = self.linearised(point, held)
            return found

        def last_jacobian(_: Array) -> Array:
            # The solver asks only at the point that it has just evaluated, and accepted.
            if not jacobian.any():
                raise _Plateau
            return jacobian

        try:
            with np.errstate(all="ignore"):
                result = least_squares(
                    residuals,
                    point[free],
                    last_jacobian,
                    (0, 1),
                    ftol=max(tolerance, self.settings.least_gain),
                    xtol=1e-11,
                    gtol=None,
                    max_nfev=most_steps,
                )
        except _Plateau:
            return Minimum(point, float(self.squares(point[:, None])[0]))
        point[free] = result.x
        return Minimum(point, 2 * float(result.cost), was_cut_short=not result.status)
