"""Transcritical, fold and Hopf points on a branch.

A point is where the number of unstable eigenvalues changes. A neutral saddle changes no such
number, so it can never be taken for a Hopf point.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.steady.base import COMPLEX_STEP, growth_signs
from smokedyn.steady.continuation.branch import Branch
from smokedyn.steady.symbolic import SymbolicSteady

_HALVINGS = 36


@dataclass(frozen=True)
class SpecialPoint:
    """`kind` is transcritical, fold, hopf, or corner where eigenvalues jump."""

    kind: str
    y: Array
    precision: float
    frequency: float


def locate(branch: Branch) -> list[SpecialPoint]:
    """Finds the special points, and inserts them among the branch's own."""
    axis = branch.axis
    if np.ptp([y[-1] for y in branch.points]) < 1e-11 * (axis.high - axis.low):
        return []  # a continuum at one value of the parameter
    _refine_near_misses(branch)
    points = branch.points
    inner = [((y[:-1] != 0) == branch.moving[:-1]).all() for y in points]
    ends = [_End(y, axis.eigenvalues(y)) for y in points]
    found, merged = [], [points[0]]
    for i, (a, b) in enumerate(itertools.pairwise(ends)):
        if inner[i] and inner[i + 1] and np.isfinite(a.values + b.values).all():
            here = _Bisection(branch, a, b).points()
            found += here
            merged += [point.y for point in here]
        merged.append(b.y)
    branch.points = merged
    return found


def _refine_near_misses(branch: Branch) -> None:
    """Add points where a real part dips towards zero, in case it crosses twice within a step."""
    parts = [np.sort(branch.axis.eigenvalues(y).real) for y in branch.points]
    for _ in range(12):
        real = np.array(parts)
        before, here, after = np.abs(real[:-2]), np.abs(real[1:-1]), np.abs(real[2:])
        one_side = (real[:-2] * real[1:-1] > 0) & (real[1:-1] * real[2:] > 0)
        clear = here > 1e-12 * np.abs(real).max(initial=0.0)
        dips = (
            one_side
            & clear
            & (here <= np.minimum(before, after))
            & (2 * here < np.maximum(before, after))
        )
        middles = np.flatnonzero(dips.any(axis=1))
        if not len(middles):
            return
        for i in sorted({*middles, *(middles + 1)}, reverse=True):
            y = branch.between(branch.points[i], branch.points[i + 1])
            branch.points.insert(i + 1, y)
            parts.insert(i + 1, np.sort(branch.axis.eigenvalues(y).real))


@dataclass(frozen=True)
class _End:
    y: Array
    values: Array


class _Bisection:
    """Halves one step of a branch wherever the number of unstable eigenvalues differs."""

    def __init__(self, branch: Branch, a: _End, b: _End) -> None:
        self.branch, self.a, self.b = branch, a, b
        # A margin for rounding would shift the point, so it is kept only for a neutral direction.
        self.is_clear = growth_signs(a.values).all() and growth_signs(b.values).all()

    def _unstable(self, end: _End) -> int:
        return int(((end.values.real if self.is_clear else growth_signs(end.values)) > 0).sum())

    def points(self) -> list[SpecialPoint]:
        return self._within(self.a, self.b, self._unstable(self.a), self._unstable(self.b), 0)

    def _within(self, a: _End, b: _End, at_a: int, at_b: int, depth: int) -> list[SpecialPoint]:
        if at_a == at_b:
            return []
        y = self.branch.between(a.y, b.y)
        middle = _End(y, self.branch.axis.eigenvalues(y))
        if depth == _HALVINGS:
            return [self._classified(middle, a, b)]
        count = self._unstable(middle)
        if depth > _HALVINGS // 2:  # this close, a count outside the two ends is rounding
            count = int(np.clip(count, min(at_a, at_b), max(at_a, at_b)))
        return self._within(a, middle, at_a, count, depth + 1) + self._within(
            middle, b, count, at_b, depth + 1
        )

    def _classified(self, middle: _End, a: _End, b: _End) -> SpecialPoint:
        y, size = middle.y, np.abs(middle.values).max()
        critical = middle.values[np.abs(middle.values.real).argmin()]
        jump, change = (
            np.abs(np.sort(p.values.real) - np.sort(q.values.real)).max()
            for p, q in ((a, b), (self.a, self.b))
        )
        if jump > 0.01 * change:
            kind = "corner"
        elif abs(critical.imag) > 1e-10 * size:
            kind = "hopf"
        else:
            kind = "fold" if abs(self.branch.tangent(y)[-1]) < 1e-5 else "transcritical"
        # What rounding of the eigenvalues leaves open, at the rate at which they move here.
        nearest = sum(np.abs(end.values.real).min() for end in (self.a, self.b))
        blur = 1e-15 * size * abs(self.b.y[-1] - self.a.y[-1]) / (nearest or 1.0)
        return SpecialPoint(
            kind, y, max(abs(b.y[-1] - a.y[-1]), blur, 1e-9 * abs(y[-1])), abs(critical.imag)
        )


@dataclass(frozen=True)
class CentreManifold:
    """Castillo-Chavez and Song's coefficients. `direction` is None where a vanishes."""

    a: float
    b: float
    direction: str | None
    w: Array


def centre_manifold(
    steady: SymbolicSteady, x: Array, p: Array, dx: Array, dp: Array
) -> CentreManifold:
    """At a simple zero eigenvalue; (dx, dp) is the branch's slope per unit of its parameter."""
    left, _, right = np.linalg.svd(steady.reduced_jacobian(x, p))
    w = steady.embedding @ right[-1]
    invading = (x == 0) & (np.abs(w) > 1e-9)
    if (invading & steady.infected).any():
        invading &= steady.infected
    w = w / (w[invading].sum() or w[np.abs(w).argmax()])
    reduced = w[steady.independent]
    with np.errstate(all="ignore"):
        v = left[:, -1] / (left[:, -1] @ reduced)
        curvature = steady.reduced_jacobian(x + 1j * COMPLEX_STEP * w, p).imag / COMPLEX_STEP
        drift = (
            steady.reduced_jacobian(x + 1j * COMPLEX_STEP * dx, p + 1j * COMPLEX_STEP * dp).imag
            / COMPLEX_STEP
        )
        a, b = float(v @ curvature @ reduced), float(v @ drift @ reduced)
        clear = abs(a) > 1e-8 * (np.abs(v) @ np.abs(curvature) @ np.abs(reduced))
    return CentreManifold(
        a, b, ("backward" if a > 0 else "forward") if clear and invading.any() else None, w
    )
