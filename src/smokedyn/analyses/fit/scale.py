"""The unit cube in which a fit searches, and the unknowns' own values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smokedyn.analyses.fit.spec import Fit
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import COMPARISONS, Expr
from smokedyn.model.model import Model
from smokedyn.model.strata.levels import base_of

_DECADES = 18


def _times(model: Model) -> Iterator[str]:
    """The names that are added to t or compared with it, as in t < start + length."""

    def summands(expr: Expr) -> set[str]:
        expr = model.definitions.get(expr.name, expr)
        if expr.op in ("+", "neg", "min", "max", "floor", *COMPARISONS):
            return set().union(*map(summands, expr.args))
        return {expr.name}

    for formula in (*model.typed_rhs.values(), *model.definitions.values()):
        for node in (node for node in formula.walk() if "t" in model.needs(node)):
            yield from names if "t" in (names := summands(node)) else ()


@dataclass(frozen=True)
class Scale:
    """Between the cube and the unknowns' own values, both as (unknown, point).

    It is logarithmic, except within `knee` of zero for a range that is not positive.
    An unknown that `is_time` has no decades to span, so its knee is as wide as its range.
    """

    low: Array
    high: Array
    knee: Array
    is_time: Array

    @staticmethod
    def of(fit: Fit, model: Model) -> "Scale":
        low, high = np.array([[float(end) for end in ends] for ends in fit.free.values()]).T
        is_time = np.isin([*map(base_of, fit.free)], [*_times(model)])
        knee = (high - low) * np.where((high < 0) | is_time, 1, 10.0**-_DECADES)
        return Scale(low, high, knee, is_time)

    @property
    def reaches_zero(self) -> Array:
        return (self.low <= 0) & (self.high >= 0) & ~self.is_time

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
        return np.where(self.is_time, 0.001, 0.01) / np.maximum(last - first, 1)[:, 0]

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
