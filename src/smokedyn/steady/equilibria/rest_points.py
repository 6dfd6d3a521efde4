"""Where a system can rest: found exactly if the algebra allows, else by a numerical search."""

import itertools
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO, Expr
from smokedyn.model.algebra.elimination import Component, decompose
from smokedyn.model.algebra.readable import readable
from smokedyn.model.algebra.rings import Ring, to_fraction
from smokedyn.model.algebra.roots import (
    AlgebraicPoint,
    Point,
    algebraic_points,
    continuum_points,
    isolated_points,
    univariate,
)
from smokedyn.model.infected import uptake_without_contact
from smokedyn.steady.base import distinct, growth_signs
from smokedyn.steady.equilibria.verification import TINY, is_balanced, verified
from smokedyn.steady.symbolic import SymbolicSteady

_STARTS = 240
_MOST_SINGULAR_POINTS = 3


@dataclass(frozen=True)
class Family:
    """A continuum: the non-negative values of `state` at which `constraints` are 0."""

    free: tuple[str, ...]
    state: dict[str, Expr]
    constraints: tuple[Expr, ...]
    examples: list[Point]

    def holds(self, point: Point) -> bool:
        try:
            gaps = [abs(expr.evaluate(point) - point[key]) for key, expr in self.state.items()]
            gaps += [abs(expr.evaluate(point)) for expr in self.constraints]
        except ZeroDivisionError:
            return False
        return max(gaps) <= max(point.values()) / 10**12


@dataclass(frozen=True)
class EquilibriumSet:
    """`doubt` is empty only if the list is proved complete.

    `polynomials` run from the constant up. `rejected` counts the states that failed their check.
    """

    points: list[Point]
    families: list[Family] = field(default_factory=list)
    polynomials: list[tuple[str, list[Fraction]]] = field(default_factory=list)
    doubt: str = ""
    rejected: int = 0


def find_equilibria(steady: SymbolicSteady, absent: Collection[str] = ()) -> EquilibriumSet:
    """The non-negative equilibria, with the `absent` compartments at 0 and their rates ignored."""
    try:
        found = _exact(steady, absent)
    except Undecided as reason:
        found = _searched(steady, absent, str(reason))
    if signed := [key for key in steady.names if key in steady.model.signed]:
        found = replace(
            found, doubt=f"{signed[0]} is signed, and only non-negative equilibria are sought"
        )
    points = [p for p in found.points if not any(family.holds(p) for family in found.families)]
    infected = steady.model.infected
    return replace(
        found, points=sorted(points, key=lambda p: (sum(p[k] for k in infected), *p.values()))
    )


def _exact(steady: SymbolicSteady, absent: Collection[str]) -> EquilibriumSet:
    unknowns = [key for key in steady.names if key not in absent]
    ring, components = decompose(steady.equations(absent), unknowns, keep=steady.model.infected)
    zeros = dict.fromkeys(steady.names, Fraction(0))
    found = EquilibriumSet([])
    for part in components:
        points, endless = (
            (isolated_points(part), False) if part.isolated else continuum_points(ring, part)
        )
        points = [p for p in (zeros | point for point in points) if _has_rates(steady, p)]
        if not all(is_balanced(steady, point, absent) for point in points):
            raise Undecided("a solution of the algebra does not balance the rates as typed")
        if points and endless:
            found.families.append(_family(steady, ring, part, points))
        elif points:
            found.points.extend(points)
        if points and part.isolated and part.remaining and part.remaining[0] < len(unknowns):
            poly = univariate(part.constraints[0], part.remaining[0])
            monic = [to_fraction(c / poly.leading_coefficient()) for c in poly.coeffs()]
            found.polynomials.append((unknowns[part.remaining[0]], monic))
    return found


def exact_point(steady: SymbolicSteady, state: Mapping[str, float]) -> AlgebraicPoint:
    """A listed equilibrium as algebraic numbers."""
    _, components = decompose(steady.equations(), steady.names, keep=steady.model.infected)
    for part in components:
        for exact, point in algebraic_points(part) if part.isolated else ():
            if np.allclose(steady.vector(point), steady.vector(state), rtol=1e-12, atol=0):
                return exact
    raise Undecided("the equilibrium is not known exactly")


def _has_rates(steady: SymbolicSteady, point: Point) -> bool:
    """Simplifying a rate can lose a denominator, so look at the rates as they were typed."""
    try:
        for key in steady.names:
            steady.model.rhs[key].evaluate(point | steady.values.parameters)
    except (ArithmeticError, ValueError):
        return False
    return True


def _family(steady: SymbolicSteady, ring: Ring, part: Component, examples: list[Point]) -> Family:
    return Family(
        tuple(str(ring.atoms[i]) for i in part.remaining),
        {key: readable(part.state[key]) if key in part.state else ZERO for key in steady.names},
        tuple(readable(ring.whole(poly)) for poly in part.constraints),
        examples,
    )


def _searched(steady: SymbolicSteady, absent: Collection[str], doubt: str) -> EquilibriumSet:
    model, found = steady.model, EquilibriumSet([], doubt=doubt)
    states = _candidates(steady, steady.p, absent)
    if (
        model.infected
        and not absent
        and not uptake_without_contact(model, steady.values.parameters)
    ):
        with suppress(Undecided):
            # Without the infected, even an awkward model is usually linear.
            found = replace(_exact(steady, model.infected), doubt=doubt, polynomials=[])
            states = states[:, states[steady.infected].any(axis=0)]
    values = steady.eigenvalues(states, steady.p[:, None])
    singular = ((growth_signs(values) == 0) & (values.imag == 0)).any(axis=-1)
    if singular.sum() > _MOST_SINGULAR_POINTS and not absent:
        states = states[:, ~singular]
        found = replace(
            found, doubt=f"{doubt}; the search also met a continuum, which it cannot write down"
        )
    checked = [verified(steady, x, steady.p, absent) for x in states.T]
    found.points.extend(p for i, p in enumerate(checked) if p and p not in checked[:i])
    return replace(found, rejected=checked.count(None))


def search(steady: SymbolicSteady, p: Array) -> Array:
    """Verified equilibria as (compartment, point)."""
    points = (verified(steady, x, p) for x in _candidates(steady, p, ()).T)
    return (
        np.array([steady.vector(point) for point in points if point])
        .reshape(-1, len(steady.names))
        .T
    )


def _candidates(steady: SymbolicSteady, p: Array, absent: Collection[str]) -> Array:
    """Where Newton's method comes to rest, from seeded starts of many sizes and faces."""
    draw, count = np.random.default_rng(0), len(steady.names)
    spread = draw.uniform(-3, 3, _STARTS) * (np.arange(_STARTS) % 2)
    x = steady.scale * 10 ** (draw.uniform(-3, 0.5, (count, _STARTS)) + spread)
    ignored = np.array([key in absent for key in steady.names])[:, None]
    zero = draw.random(x.shape) < np.where(np.arange(_STARTS) % 3 == 0, 0.4, 0.0)
    zero[:, ::8] = steady.infected[:, None]
    held = ignored | zero
    x[held] = 0.0
    with np.errstate(all="ignore"):
        # Lengthening implicit time steps lead half of the starts to whatever attracts them.
        drift = x[:, : _STARTS // 2]
        inertia = (
            3
            * np.abs(np.nan_to_num(steady.jacobian(drift, p[:, None]), posinf=0, neginf=0)).max(
                axis=(1, 2)
            )
            + 1e-12
        )
        for _ in range(60):
            step = steady.newton_step(drift, p[:, None], held[:, : _STARTS // 2], inertia)
            drift[:] = np.clip(drift + step, drift / 3, 3 * drift + 1e-3 * steady.scale)
            inertia /= 1.3
    found = _at_rest(steady, steady.settle(x, p, held), p, ignored)
    # Between two that attract lies one that does not, and a steep rate gives it a narrow basin.
    stable = found[:, (growth_signs(steady.eigenvalues(found, p[:, None])) < 0).all(axis=-1)].T[:4]
    lines = [np.linspace(a, b, _STARTS, axis=1) for a, b in itertools.combinations(stable, 2)]
    between = [steady.settle(line, p, ignored) for line in lines]
    return _at_rest(steady, np.hstack([found, *between]), p, ignored)


def _at_rest(steady: SymbolicSteady, x: Array, p: Array, ignored: Array) -> Array:
    """Holding a compartment at zero gives an equilibrium only if it would stay there, or nearly."""
    x = x[:, np.isfinite(x).all(axis=0)]
    exits = np.nan_to_num(np.abs(np.einsum("mii->im", steady.jacobian(x, p[:, None]))), posinf=0)
    stays = np.abs(steady.rates(x, p[:, None])) <= TINY * steady.scale * exits
    return distinct(x[:, (stays | (x != 0) | ignored).all(axis=0)])


def family_kind(steady: SymbolicSteady, family: Family) -> str | None:
    if not steady.model.infected:
        return None
    return "free" if all(family.state[key] == ZERO for key in steady.model.infected) else "endemic"
