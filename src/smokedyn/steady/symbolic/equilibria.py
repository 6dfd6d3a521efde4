"""Equilibria by exact elimination, or else by a numerical search, each checked a second way."""

import itertools
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

import flint
import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.balls import Ball, enclosure, to_fmpq
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO, Expr, rational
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
from smokedyn.model.conservation import echelon
from smokedyn.model.infected import uptake_without_contact
from smokedyn.steady.equations import distinct, growth_signs
from smokedyn.steady.symbolic.equations import SymbolicEquations

_STARTS = 240
_MOST_SINGULAR_POINTS = 3
_BITS, _RADIUS = 1_024, 2.0**-60
_FURTHEST_MOVE = 1e-5
_TINY = 1e-12  # of the population: what rounding in the search may have lost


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


def find_equilibria(steady: SymbolicEquations, absent: Collection[str] = ()) -> EquilibriumSet:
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


def _exact(steady: SymbolicEquations, absent: Collection[str]) -> EquilibriumSet:
    unknowns = [key for key in steady.names if key not in absent]
    ring, components = decompose(steady.equations(absent), unknowns, keep=steady.model.infected)
    zeros = dict.fromkeys(steady.names, Fraction(0))
    found = EquilibriumSet([])
    for part in components:
        points, endless = (
            (isolated_points(part), False) if part.isolated else continuum_points(ring, part)
        )
        points = [p for p in (zeros | point for point in points) if _has_rates(steady, p)]
        if not all(_is_balanced(steady, point, absent) for point in points):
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


def exact_point(steady: SymbolicEquations, state: Mapping[str, float]) -> AlgebraicPoint:
    """A listed equilibrium as algebraic numbers."""
    _, components = decompose(steady.equations(), steady.names, keep=steady.model.infected)
    for part in (part for part in components if part.isolated):
        for exact, point in algebraic_points(part):
            if np.allclose(steady.vector(point), steady.vector(state), rtol=1e-12, atol=0):
                return exact
    raise Undecided("the equilibrium is not known exactly")


def _has_rates(steady: SymbolicEquations, point: Point) -> bool:
    """Simplifying a rate can lose a denominator, so look at the rates as they were typed."""
    try:
        for key in steady.names:
            steady.model.rhs[key].evaluate(point | steady.values.parameters)
    except (ArithmeticError, ValueError):
        return False
    return True


def _family(
    steady: SymbolicEquations, ring: Ring, part: Component, examples: list[Point]
) -> Family:
    return Family(
        tuple(str(ring.atoms[i]) for i in part.remaining),
        {key: readable(part.state[key]) if key in part.state else ZERO for key in steady.names},
        tuple(readable(ring.whole(poly)) for poly in part.constraints),
        examples,
    )


def _searched(steady: SymbolicEquations, absent: Collection[str], doubt: str) -> EquilibriumSet:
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


def search(steady: SymbolicEquations, p: Array) -> Array:
    """Verified equilibria as (compartment, point)."""
    points = (verified(steady, x, p) for x in _candidates(steady, p, ()).T)
    states = [steady.vector(point) for point in points if point]
    return np.reshape(states, (-1, len(steady.names))).T


def _candidates(steady: SymbolicEquations, p: Array, absent: Collection[str]) -> Array:
    """Where Newton's method settles, from seeded starts of many sizes and faces."""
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
        jacobians = np.nan_to_num(steady.jacobian(drift, p[:, None]), posinf=0, neginf=0)
        inertia = 3 * np.abs(jacobians).max(axis=(1, 2)) + 1e-12
        for _ in range(60):
            step = steady.newton_step(drift, p[:, None], held[:, : _STARTS // 2], inertia)
            drift[:] = np.clip(drift + step, drift / 3, 3 * drift + 1e-3 * steady.scale)
            inertia /= 1.3
    found = _equilibria_among(steady, steady.settle(x, p, held), p, ignored)
    # Between two that attract lies one that does not, and a steep rate gives it a narrow basin.
    stable = found[:, (growth_signs(steady.eigenvalues(found, p[:, None])) < 0).all(axis=-1)].T[:4]
    lines = [np.linspace(a, b, _STARTS, axis=1) for a, b in itertools.combinations(stable, 2)]
    between = [steady.settle(line, p, ignored) for line in lines]
    return _equilibria_among(steady, np.hstack([found, *between]), p, ignored)


def _equilibria_among(steady: SymbolicEquations, x: Array, p: Array, ignored: Array) -> Array:
    """Holding a compartment at zero gives an equilibrium only if it would stay there, or nearly."""
    x = x[:, np.isfinite(x).all(axis=0)]
    exits = np.nan_to_num(np.abs(np.einsum("mii->im", steady.jacobian(x, p[:, None]))), posinf=0)
    stays = np.abs(steady.rates(x, p[:, None])) <= _TINY * steady.scale * exits
    return distinct(x[:, (stays | (x != 0) | ignored).all(axis=0)])


def family_kind(steady: SymbolicEquations, family: Family) -> str | None:
    if not steady.model.infected:
        return None
    return "free" if all(family.state[key] == ZERO for key in steady.model.infected) else "endemic"


def verified(
    steady: SymbolicEquations, x: Array, p: Array, absent: Collection[str] = ()
) -> Point | None:
    """The equilibrium beside x, if Krawczyk's test encloses one or substitution shows one."""
    exact = steady.values.parameters
    known = {
        key: to_fmpq(value if float(value) == given else rational(given))
        for (key, value), given in zip(exact.items(), p.tolist(), strict=True)
    }
    rough = dict(zip(steady.names, x.tolist(), strict=True))
    with flint.ctx.workprec(_BITS):
        with suppress(ArithmeticError):
            if enclosed := _enclosed(steady, rough, known, absent):
                return enclosed
        # A double root, or one on a kink, can be shown only if it is a simple number.
        for digits in (15, 6):
            decimals = {key: Fraction(f"{value:.{digits}g}") for key, value in rough.items()}
            ratios = {key: value.limit_denominator(1000) for key, value in decimals.items()}
            for point in (decimals, ratios):
                near = all(abs(point[key] - v) <= _FURTHEST_MOVE * v for key, v in rough.items())
                values = known | {key: to_fmpq(value) for key, value in point.items()}
                if near and _all_zero(steady.conditions(absent), values):
                    return point
    return None


def _all_zero(exprs: list[Expr], values: Mapping[str, Ball]) -> bool:
    try:
        return all(enclosure(expr, values) == 0 for expr in exprs)
    except ArithmeticError:
        return False


def _enclosed(
    steady: SymbolicEquations,
    rough: dict[str, float],
    known: dict[str, Ball],
    absent: Collection[str],
) -> Point | None:
    """Compartments at zero stay there, and each total stands in for one rate of the others."""
    base = known | dict.fromkeys(rough, flint.fmpq(0))
    support = [key for key, value in rough.items() if value]
    # A compartment that is fed cannot be at zero, though it may be too small for a float to tell.
    while fed := [
        key
        for key in rough
        if key not in (*support, *absent)
        and not _all_zero(
            [steady.model.rhs[key]],
            base | {k: to_fmpq(rough[k] or 1e-20 * steady.scale) for k in support},
        )
    ]:
        support += fed
    marked = [total | {f"_{i}": Fraction(1)} for i, total in enumerate(steady.totals)]
    levels = {f"_{i}": enclosure(level, known) for i, level in enumerate(steady.levels)}
    totals = {}
    for row in echelon(marked, [*support, *levels]):
        level = sum(to_fmpq(row.get(mark, 0)) * value for mark, value in levels.items())
        if (lead := next(iter(row))) in support:
            totals[lead] = [to_fmpq(row.get(key, 0)) for key in support], level
        elif level != 0:
            return None
    if not support:
        return None
    index = [steady.names.index(key) for key in support]

    def linearised(state: list[Ball]) -> tuple[Ball, Ball]:
        values = base | dict(zip(support, state, strict=True))
        residual, jacobian = [], []
        for key, i in zip(support, index, strict=True):
            if key in totals:
                weights, level = totals[key]
                residual.append([sum(w * v for w, v in zip(weights, state, strict=True)) - level])
                jacobian.append(weights)
            else:
                residual.append([enclosure(steady.model.rhs[key], values)])
                jacobian.append([enclosure(steady.system.jacobian[i][j], values) for j in index])
        return flint.arb_mat(residual), flint.arb_mat(jacobian)

    centre = flint.arb_mat([[rough[key]] for key in support])
    for _ in range(5):
        residual, jacobian = linearised(centre.entries())
        inverse = jacobian.mid().inv().mid()
        centre = (centre - inverse * residual).mid()
    spread = flint.arb_mat([[value * flint.arb(0, _RADIUS)] for value in centre.entries()])
    box = (centre + spread).entries()
    identity = flint.arb_mat([[int(a == b) for a in support] for b in support])
    contraction = (identity - inverse * linearised(box)[1]) * spread
    image = centre - inverse * linearised(centre.entries())[0] + contraction
    still = [steady.model.rhs[key] for key in steady.names if key not in (*support, *absent)]
    if not (
        all(
            outer.contains_interior(inner)
            and inner > 0
            and abs(inner - rough[key]) < _FURTHEST_MOVE * rough[key] + _TINY * steady.scale
            for key, outer, inner in zip(support, box, image.entries(), strict=True)
        )
        and _all_zero(still, base | dict(zip(support, box, strict=True)))
    ):
        return None
    found = dict(zip(support, map(float, centre.entries()), strict=True))
    return {key: Fraction(found.get(key, 0)) for key in rough}


def _is_balanced(steady: SymbolicEquations, point: Point, absent: Collection[str] = ()) -> bool:
    """Whether the typed rates and totals are far nearer zero than a move of 1e-9 puts them."""
    values = steady.values.parameters | point
    moved = [
        values | {key: value * (1 + Fraction(1, 10**9))} for key, value in point.items() if value
    ]
    for condition in steady.conditions(absent):
        if (gap := condition.evaluate(values)) and not any(
            abs(gap) < abs(condition.evaluate(other) - gap) / 1000 for other in moved
        ):
            return False
    return True
