"""Certified real roots, and the non-negative points of a component whose parameters are numbers."""

import itertools
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint

from smokedyn.errors import Undecided
from smokedyn.expressions.balls import to_fmpq
from smokedyn.model.algebra.elimination import Component
from smokedyn.model.algebra.rings import Poly, Ring, to_fraction

Point = dict[str, Fraction]
_GOOD_BITS = 200


@dataclass(frozen=True)
class AlgebraicPoint:
    """Each value is a polynomial in real root number `root` of `minimal`, from the lowest."""

    minimal: Any
    root: int
    state: dict[str, Any]


def univariate(poly: Poly, index: int) -> Any:
    coefficients = [0] * (int(poly.degrees()[index]) + 1)
    for monomial, coefficient in poly.terms():
        coefficients[monomial[index]] = coefficient
    return flint.fmpq_poly(coefficients)


def _irreducible_factors(poly: Any) -> list[Any]:
    return [flint.fmpq_poly(factor) for factor, _ in poly.factor()[1]]


def _values_at_roots(minimal: Any, polys: list[Any]) -> list[list[Fraction]]:
    """Each polynomial at each real root: exactly if zero or rational, else to 200 bits."""
    rests = [poly % minimal for poly in polys]
    if minimal.degree() == 1:
        return [[to_fraction(rest[0]) for rest in rests]]
    for precision in (320 * 4**step for step in range(5)):
        with flint.ctx.workprec(precision):
            roots = [root.real for root, _ in minimal.complex_roots() if root.imag.is_zero()]
            balls = [[flint.arb_poly(poly.coeffs())(root) for poly in polys] for root in roots]
            if all(
                rest.degree() < 1 or ball.rel_accuracy_bits() >= _GOOD_BITS
                for row in balls
                for rest, ball in zip(rests, row, strict=True)
            ):
                return [
                    [
                        to_fraction(rest[0] if rest.degree() < 1 else ball.mid().fmpq())
                        for rest, ball in zip(rests, row, strict=True)
                    ]
                    for row in balls
                ]
    raise Undecided("the roots could not be told apart within the work budget")


def real_roots(poly: Any) -> list[Fraction]:
    identity = flint.fmpq_poly([0, 1])
    factors = _irreducible_factors(poly)
    return sorted(row[0] for factor in factors for row in _values_at_roots(factor, [identity]))


def _points_at_roots(component: Component, index: int, poly: Any) -> Iterator[Point]:
    parts = [part for ratio in component.state.values() for part in (ratio.num, ratio.den)]
    polys = [univariate(part, index) for part in (*parts, *component.guards)]
    for minimal in _irreducible_factors(poly):
        for row in _values_at_roots(minimal, polys):
            above, below = row[: len(parts) : 2], row[1 : len(parts) : 2]
            if all(below) and all(row[len(parts) :]):
                state = [a / b for a, b in zip(above, below, strict=True)]
                if min(state, default=0) >= 0:
                    yield dict(zip(component.state, state, strict=True))


def isolated_points(component: Component) -> list[Point]:
    if not component.remaining:
        return list(_points_at_roots(component, 0, flint.fmpq_poly([0, 1])))
    index = component.remaining[0]
    return list(_points_at_roots(component, index, univariate(component.constraints[0], index)))


def algebraic_points(component: Component) -> Iterator[tuple[AlgebraicPoint, Point]]:
    """The real points of an isolated component, exactly and to 200 bits."""
    index, identity = (component.remaining or (0,))[0], flint.fmpq_poly([0, 1])
    poly = univariate(component.constraints[0], index) if component.remaining else identity
    for minimal in _irreducible_factors(poly):
        state = {}
        for key, ratio in component.state.items():
            shared, inverse, _ = univariate(ratio.den, index).xgcd(minimal)
            if shared == 1:
                state[key] = univariate(ratio.num, index) * inverse % minimal
        if len(state) == len(component.state):
            rows = sorted(_values_at_roots(minimal, [identity, *state.values()]))
            for root, (_, *row) in enumerate(rows):
                yield AlgebraicPoint(minimal, root, state), dict(zip(state, row, strict=True))


def between(
    roots: Iterable[Fraction], low: Fraction, high: Fraction | None = None
) -> list[Fraction]:
    """One number inside each of the intervals into which the roots cut (low, high)."""
    cuts = [low, *sorted({r for r in roots if r > low and (high is None or r < high)})]
    cuts.append(2 * abs(cuts[-1]) + 1 if high is None else high)
    return [(a + b) / 2 for a, b in itertools.pairwise(cuts)]


def continuum_points(ring: Ring, component: Component) -> tuple[list[Point], bool]:
    """Non-negative points of a continuum, and whether they are only samples of infinitely many.

    With one free unknown the answer is exact. With more, all but one are tried at many sizes.
    """
    *others, last = sorted(
        component.remaining, key=lambda i: any(c.degrees()[i] > 0 for c in component.constraints)
    )
    if not others:
        return _curve_points(component, last)
    draw = random.Random(0)
    for _ in range(60 if len(component.constraints) < 2 else 0):
        size = Fraction(10) ** draw.randrange(-6, 8)
        fixed = {i: ring.constant(size * draw.randrange(1, 100) / 101) for i in others}
        try:
            section = Component(
                {key: ratio.compose(fixed) for key, ratio in component.state.items()},
                (last,),
                tuple(ring.compose(poly, fixed).num for poly in component.constraints),
                tuple(ring.compose(poly, fixed).num for poly in component.guards),
            )
        except ZeroDivisionError:
            continue
        if (
            points := isolated_points(section)
            if section.constraints
            else _curve_points(section, last)[0]
        ):
            return points, True
    raise Undecided("it is not known whether a continuum of solutions has non-negative members")


def _curve_points(component: Component, index: int) -> tuple[list[Point], bool]:
    """Signs change only at roots, so one sample between each pair of roots decides."""
    edges = flint.fmpq_poly([0, 1])
    for poly in (*component.guards, *(p for r in component.state.values() for p in (r.num, r.den))):
        if not poly.is_zero():
            edges *= univariate(poly, index)
    inner = [
        point
        for value in between(real_roots(edges), Fraction(0))
        for point in _points_at_roots(component, index, flint.fmpq_poly([-to_fmpq(value), 1]))
    ]
    return (inner, True) if inner else (list(_points_at_roots(component, index, edges)), False)
