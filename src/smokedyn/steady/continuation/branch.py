"""Pseudo-arclength continuation of one branch of equilibria. A point is (state, parameter)."""

from dataclasses import dataclass

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.steady.base import COMPLEX_STEP
from smokedyn.steady.symbolic import SymbolicSteady

_LONGEST_STEP, _SHORTEST_STEP = 0.02, 1e-9
_MOST_STEPS = 6_000
_VANISHED, _ESCAPED = 1e-6, 1e7


@dataclass(frozen=True)
class Axis:
    steady: SymbolicSteady
    index: int
    low: float
    high: float

    def parameters(self, value: complex) -> Array:
        p = self.steady.p.astype(type(value))
        p[self.index] = value
        return p

    def eigenvalues(self, y: Array) -> Array:
        return self.steady.roots(y[:-1], self.parameters(y[-1]))


class Branch:
    """Compartments that are zero at the seed stay zero, so a boundary branch cannot fork."""

    def __init__(self, axis: Axis, seed: Array, typical: Array) -> None:
        self.axis = axis
        self.moving = np.append(seed[:-1] != 0, True)
        self.rows = self.moving[:-1].copy()
        self.rows[axis.steady.dependent] = True
        self.typical = np.maximum(seed[:-1], typical)
        self.points = [seed]
        self.stalled_at: list[float] = []

    def scale(self, y: Array) -> Array:
        span = self.axis.high - self.axis.low
        return np.append(
            np.abs(y[:-1]) + 0.3 * self.typical + 1e-300, min(span / 4, 2 * abs(y[-1]) + span / 500)
        )

    def _linearised(self, y: Array, scale: Array) -> tuple[Array, Array]:
        steady, x = self.axis.steady, y[:-1]
        stepped = steady.residual(x, self.axis.parameters(complex(y[-1], COMPLEX_STEP)))
        jacobian = steady.residual_jacobian(x, self.axis.parameters(y[-1]))
        matrix = np.column_stack([jacobian, stepped.imag / COMPLEX_STEP])[
            np.ix_(self.rows, self.moving)
        ]
        matrix *= scale[self.moving]
        size = np.abs(matrix).max(axis=1, initial=0.0)
        size[size == 0] = 1.0
        with np.errstate(invalid="ignore"):
            return matrix / size[:, None], stepped.real[self.rows] / size

    def tangent(self, y: Array) -> Array:
        """Of unit length in the units of `scale`."""
        matrix, _ = self._linearised(y, self.scale(y))
        tangent = np.zeros(len(y))
        tangent[self.moving] = np.linalg.svd(matrix)[2][-1] if len(matrix) else 1.0
        return tangent

    def correct(self, guess: Array, normal: Array) -> Array | None:
        """The branch's point on the plane through `guess` that is normal to a scaled direction."""
        y, scale = guess.copy(), self.scale(guess)
        for attempt in range(10):
            matrix, residual = self._linearised(y, scale)
            if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
                return None
            step = np.linalg.lstsq(
                np.vstack([matrix, normal[self.moving]]), np.append(-residual, 0.0), rcond=1e-15
            )[0]
            y[self.moving] += step * scale[self.moving]
            size = np.abs(step).max()
            if size > 0.5:
                return None
            if size < (1e-11 if attempt < 5 else 1e-8) and np.abs(residual).max(initial=0.0) < 1e-7:
                return y
        return None

    def between(self, a: Array, b: Array, share: float = 0.5) -> Array:
        guess = a + share * (b - a)
        chord = (b - a) / self.scale(guess)
        found = self.correct(guess, chord / (np.linalg.norm(chord) or 1.0))
        return guess if found is None else found

    def passes(self, y: Array, points: list[Array] | None = None) -> bool:
        path = np.array(points or self.points)
        if len(path) < 2 or ((y[:-1] != 0) != self.moving[:-1]).any():
            return False
        offsets = (path - y) / self.scale(y)
        chords = np.diff(offsets, axis=0)
        shares = np.clip(
            -(offsets[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1
        )
        gaps = np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1)
        i = int(gaps.argmin())
        if gaps[i] > _LONGEST_STEP / 4:
            return False
        return bool(
            np.abs((self.between(path[i], path[i + 1], shares[i]) - y) / self.scale(y)).max() < 1e-5
        )

    def trace(self) -> None:
        seed = self.points[0]
        tangent = self.tangent(seed)
        tangent *= np.sign(tangent[-1]) or 1.0
        forward, closed = self._follow(seed, tangent)
        backward = [] if closed else self._follow(seed, -tangent)[0]
        self.points = [*backward[::-1], seed, *forward]

    def _follow(self, seed: Array, tangent: Array) -> tuple[list[Array], bool]:
        """The points beyond the seed, and whether they close a loop."""
        axis, y, length = self.axis, seed, _LONGEST_STEP / 4
        points: list[Array] = []
        while len(points) < _MOST_STEPS and length > _SHORTEST_STEP:
            velocity = tangent * self.scale(y)
            to_end = ((axis.high if velocity[-1] > 0 else axis.low) - y[-1]) / (
                velocity[-1] or 1e-300
            )
            falling = velocity[:-1] < 0
            to_zero = (y[:-1][falling] / -velocity[:-1][falling]).min(initial=np.inf)
            if to_zero < _VANISHED:
                end = y + to_zero * velocity
                end[:-1][end[:-1] < 1e-2 * y[:-1]] = 0.0
                end[-1] = np.clip(end[-1], axis.low, axis.high)
                return [*points, end], False
            # Zero is approached by steps and never crossed, so a fold right beside it is seen.
            step = min(length, 0.7 * to_zero)
            landing = 0 <= to_end <= step
            guess = y + (to_end if landing else step) * velocity
            new = self.correct(guess, np.eye(len(y))[-1] if landing else tangent)
            if new is not None and landing:
                new[-1] = axis.high if velocity[-1] > 0 else axis.low
            if (
                new is None
                or (new[self.moving][:-1] <= 0).any()
                or not axis.low <= new[-1] <= axis.high
            ):
                length = min(step, abs(to_end)) / 2
                continue
            turned = self.tangent(new)
            turned *= np.sign(turned @ tangent) or 1.0
            strayed = np.linalg.norm((new - guess) / self.scale(y)) > 0.1 * step
            # A corner of a rate bends the branch at any step length, and is passed with a tiny one.
            if (turned @ tangent < 0.995 or strayed) and step > 1e-7:
                length = step / 2
                continue
            if len(points) > 5 and self.passes(seed, [y, new]):
                return [*points, seed], True
            points.append(new)
            if landing or (new[:-1] > _ESCAPED * self.typical).any():
                return points, False
            escaping = (new[:-1] > 30 * self.typical).any()
            y, tangent, length = (
                new,
                turned,
                min(1.6 * step, _LONGEST_STEP * (5 if escaping else 1)),
            )
        if min(y[-1] - axis.low, axis.high - y[-1]) > 1e-6 * (axis.high - axis.low):
            self.stalled_at.append(float(y[-1]))
        return points, False
