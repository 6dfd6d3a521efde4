"""Pseudo-arclength continuation of equilibria, and the bifurcations on their branches.

A point is (state, parameter). A bifurcation is where the number of unstable eigenvalues changes.
A neutral saddle changes no such number, so it can never be taken for a Hopf point.
"""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.model.algebra.elimination import decompose
from smokedyn.model.algebra.roots import between, real_roots, univariate
from smokedyn.progress import progress
from smokedyn.steady.equations import COMPLEX_STEP, growth_signs
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import find_equilibria

_LONGEST_STEP, _SHORTEST_STEP = 0.02, 1e-9
_MOST_STEPS = 6_000
_VANISHED, _ESCAPED = 1e-6, 1e7
_HALVINGS = 36
_EVEN_SEEDS = 11
_MOST_BRANCHES = 200


@dataclass(frozen=True)
class Axis:
    steady: SymbolicEquations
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

    def between(self, a: Array, b: Array, fraction: float = 0.5) -> Array:
        guess = a + fraction * (b - a)
        chord = (b - a) / self.scale(guess)
        found = self.correct(guess, chord / (np.linalg.norm(chord) or 1.0))
        return guess if found is None else found

    def passes(self, y: Array, points: list[Array] | None = None) -> bool:
        path = np.array(points or self.points)
        if len(path) < 2 or ((y[:-1] != 0) != self.moving[:-1]).any():
            return False
        offsets = (path - y) / self.scale(y)
        chords = np.diff(offsets, axis=0)
        fractions = np.clip(
            -(offsets[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1
        )
        gaps = np.linalg.norm(offsets[:-1] + fractions[:, None] * chords, axis=1)
        i = int(gaps.argmin())
        if gaps[i] > _LONGEST_STEP / 4:
            return False
        return bool(
            np.abs((self.between(path[i], path[i + 1], fractions[i]) - y) / self.scale(y)).max()
            < 1e-5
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
            y, tangent = new, turned
            length = min(1.6 * step, _LONGEST_STEP * (5 if escaping else 1))
        if min(y[-1] - axis.low, axis.high - y[-1]) > 1e-6 * (axis.high - axis.low):
            self.stalled_at.append(float(y[-1]))
        return points, False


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
    steady: SymbolicEquations, x: Array, p: Array, dx: Array, dp: Array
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


@dataclass(frozen=True)
class BranchSet:
    axis: Axis
    branches: list[Branch]
    points: list[tuple[SpecialPoint, CentreManifold | None]]
    notes: list[str]


def trace_diagram(steady: SymbolicEquations, parameter: str, span: Sequence[Fraction]) -> BranchSet:
    axis = Axis(steady, steady.model.parameters.index(parameter), float(span[0]), float(span[1]))
    diagram = BranchSet(axis, [], [], [])
    seeds = _seeds(steady, parameter, span, diagram.notes)
    columns = np.array(seeds).reshape(-1, len(steady.names) + 1).T[:-1]
    typical = np.array([np.median(c[c > 0]) if (c > 0).any() else steady.scale for c in columns])
    while seeds and len(diagram.branches) < _MOST_BRANCHES:
        seed = seeds.pop(0)
        if any(branch.passes(seed) for branch in diagram.branches):
            continue
        jacobian = steady.residual_jacobian(seed[:-1], axis.parameters(seed[-1]))
        if not np.isfinite(jacobian[np.ix_(seed[:-1] != 0, seed[:-1] != 0)]).all():
            continue
        branch = Branch(axis, seed, typical)
        branch.trace()
        diagram.branches.append(branch)
        diagram.notes.extend(
            f"A branch could not be followed past {parameter} = {v:.6g}." for v in branch.stalled_at
        )
        if not all(np.isfinite(axis.eigenvalues(y)).all() for y in branch.points[1:-1:10]):
            crowded = ", or too many roots count," if steady.is_delayed else ""
            diagram.notes.append(
                f"The rates have no derivative{crowded} along one branch, so a bifurcation there "
                "is not seen."
            )
        for point in locate(branch):
            seeds += _register(diagram, branch, point, typical)
    if seeds:
        diagram.notes.append(f"Only the first {_MOST_BRANCHES} branches are followed.")
    diagram.points.sort(key=lambda pair: pair[0].y[-1])
    for branch in diagram.branches:
        _join_ends(diagram, branch)
    return diagram


def _register(
    diagram: BranchSet, branch: Branch, point: SpecialPoint, typical: Array
) -> list[Array]:
    """Record a special point; at a fork, give a seed on the branch that leaves it."""
    axis, y = diagram.axis, point.y
    name = axis.steady.model.parameters[axis.index]
    if point.kind == "corner":
        diagram.notes.append(f"Stability changes at {name} = {y[-1]:.9g}, where a rate has a kink.")
        return []
    if any(
        o.kind == point.kind and np.abs((o.y - y) / branch.scale(y)).max() < 1e-6
        for o, _ in diagram.points
    ):
        return []
    if point.kind != "transcritical":
        diagram.points.append((point, None))
        return []
    slope = branch.tangent(y) * branch.scale(y)
    dp = np.eye(len(axis.steady.p))[axis.index]
    centre = centre_manifold(
        axis.steady, y[:-1], axis.parameters(y[-1]), slope[:-1] / slope[-1], dp
    )
    diagram.points.append((point, centre))
    direction = np.append(centre.w, 0.0) / branch.scale(y)
    direction[np.abs(direction) < 1e-9 * np.abs(direction).max()] = 0.0
    direction /= np.linalg.norm(direction)
    guess = y + 1e-4 * direction * branch.scale(y)
    if not np.isfinite(guess).all():
        return []
    seed = Branch(axis, guess, typical).correct(guess, direction)
    if seed is not None and (seed[:-1] >= 0).all() and axis.low < seed[-1] < axis.high:
        return [seed]
    return []


def _join_ends(diagram: BranchSet, branch: Branch) -> None:
    for end in (0, -1):
        for point, centre in diagram.points:
            gap = np.abs((branch.points[end] - point.y) / branch.scale(point.y)).max()
            if centre and gap < 1e-4 and ((point.y[:-1] != 0) != branch.moving[:-1]).any():
                branch.points[end] = point.y


def _seeds(
    steady: SymbolicEquations, parameter: str, span: Sequence[Fraction], notes: list[str]
) -> list[Array]:
    low, high = span
    # An odd offset keeps seeds off the round values at which a model may degenerate.
    values = [
        low + (high - low) * (i + Fraction(4371, 10007)) / _EVEN_SEEDS for i in range(_EVEN_SEEDS)
    ]
    if low >= 0:
        values += [v for k in range(2, 7) if (v := high * Fraction(10007, 10**k * 4371)) > low]
    with suppress(Undecided):
        values += [
            Fraction(float(v)) for v in between(_turning_values(steady, parameter), low, high)
        ]
    seeds, remarks = [], dict[str, str]()
    for value in progress(values, f"seeding branches in {parameter}"):
        here = SymbolicEquations(steady.system, steady.values.overridden({parameter: value}))
        if here.totals != steady.totals:
            continue
        found = find_equilibria(here)
        seeds += [np.append(here.vector(point), float(value)) for point in found.points]
        if found.doubt:
            search = "Branches come from a numerical search and some may be missing"
            remarks.setdefault("search", f"{search}, because {found.doubt}.")
        if found.families:
            remarks["continua"] = "Continua of equilibria are not drawn."
    notes += remarks.values()
    return sorted(
        seeds, key=lambda y: (bool(y[:-1][steady.infected].any()), np.count_nonzero(y[:-1]))
    )


def _turning_values(steady: SymbolicEquations, parameter: str) -> list[Fraction]:
    """Values at which equilibria can appear or vanish. A seed between each two misses no island."""
    ring, components = decompose(
        steady.equations(), steady.names, signed=[parameter], order=[parameter], budget=10_000_000
    )
    ring.require_rational([parameter])
    index = next(i for i, atom in enumerate(ring.atoms) if atom.name == parameter)
    polys = []
    for part in (part for part in components if part.isolated):
        edges = [poly for ratio in part.state.values() if ratio for poly in (ratio.num, ratio.den)]
        if part.remaining:
            root, curve = part.remaining[0], part.constraints[0]
            for poly in (curve.derivative(root), *edges):
                ring.charge(curve, 50 * len(curve) * len(poly) * int(curve.degrees()[root]))
                polys.append(ring.charge(curve.resultant(poly, root), 0))
        else:
            polys += edges
    return [
        root
        for poly in polys
        if not poly.is_constant()
        for root in real_roots(univariate(poly, index))
    ]
