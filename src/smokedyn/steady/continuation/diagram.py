"""All the branches of equilibria over a parameter's range, whether or not they connect."""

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
from smokedyn.steady.continuation.branch import Axis, Branch
from smokedyn.steady.continuation.special_points import (
    CentreManifold,
    SpecialPoint,
    centre_manifold,
    locate,
)
from smokedyn.steady.equilibria.rest_points import find_equilibria
from smokedyn.steady.symbolic import SymbolicSteady

_EVEN_SEEDS = 11
_MOST_BRANCHES = 200


@dataclass(frozen=True)
class BranchSet:
    axis: Axis
    branches: list[Branch]
    points: list[tuple[SpecialPoint, CentreManifold | None]]
    notes: list[str]


def trace_diagram(steady: SymbolicSteady, parameter: str, span: Sequence[Fraction]) -> BranchSet:
    axis = Axis(steady, steady.model.parameters.index(parameter), float(span[0]), float(span[1]))
    diagram = BranchSet(axis, [], [], [])
    seeds = _seeds(steady, parameter, span, diagram.notes)
    columns = np.array(seeds).reshape(-1, len(steady.names) + 1).T[:-1]
    typical = np.array([np.median(c[c > 0]) if (c > 0).any() else steady.scale for c in columns])
    while seeds and len(diagram.branches) < _MOST_BRANCHES:
        seed = seeds.pop(0)
        if (
            any(branch.passes(seed) for branch in diagram.branches)
            or not np.isfinite(
                steady.residual_jacobian(seed[:-1], axis.parameters(seed[-1]))[
                    np.ix_(seed[:-1] != 0, seed[:-1] != 0)
                ]
            ).all()
        ):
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
    seed = (
        Branch(axis, guess, typical).correct(guess, direction) if np.isfinite(guess).all() else None
    )
    return (
        [seed]
        if seed is not None and (seed[:-1] >= 0).all() and axis.low < seed[-1] < axis.high
        else []
    )


def _join_ends(diagram: BranchSet, branch: Branch) -> None:
    for end in (0, -1):
        for point, centre in diagram.points:
            gap = np.abs((branch.points[end] - point.y) / branch.scale(point.y)).max()
            if centre and gap < 1e-4 and ((point.y[:-1] != 0) != branch.moving[:-1]).any():
                branch.points[end] = point.y


def _seeds(
    steady: SymbolicSteady, parameter: str, span: Sequence[Fraction], notes: list[str]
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
    seeds = []
    for value in progress(values, f"seeding branches in {parameter}"):
        here = SymbolicSteady(steady.system, steady.values.overridden({parameter: value}))
        if here.totals != steady.totals:
            continue
        found = find_equilibria(here)
        seeds += [np.append(here.vector(point), float(value)) for point in found.points]
        remarks = {
            (
                "Branches come from a numerical search and some may be missing, because "
                f"{found.doubt}."
            ): found.doubt,
            "Continua of equilibria are not drawn.": found.families,
        }
        notes += [
            text
            for text, holds in remarks.items()
            if holds and not any(n[:30] == text[:30] for n in notes)
        ]
    return sorted(
        seeds, key=lambda y: (bool(y[:-1][steady.infected].any()), np.count_nonzero(y[:-1]))
    )


def _turning_values(steady: SymbolicSteady, parameter: str) -> list[Fraction]:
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
