"""Whether a state that a method found is an equilibrium, judged by a second route."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from fractions import Fraction

import flint

from smokedyn.expressions.balls import Ball, enclosure, to_fmpq
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr, rational
from smokedyn.model.algebra.roots import Point
from smokedyn.model.conservation import echelon
from smokedyn.steady.symbolic import SymbolicSteady

_BITS, _RADIUS = 1_024, 2.0**-60
_FURTHEST_MOVE = 1e-5
TINY = 1e-12  # of the population: what rounding in the search may have lost


def verified(
    steady: SymbolicSteady, x: Array, p: Array, absent: Collection[str] = ()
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
    steady: SymbolicSteady, rough: dict[str, float], known: dict[str, Ball], absent: Collection[str]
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
            and abs(inner - rough[key]) < _FURTHEST_MOVE * rough[key] + TINY * steady.scale
            for key, outer, inner in zip(support, box, image.entries(), strict=True)
        )
        and _all_zero(still, base | dict(zip(support, box, strict=True)))
    ):
        return None
    found = dict(zip(support, map(float, centre.entries()), strict=True))
    return {key: Fraction(found.get(key, 0)) for key in rough}


def is_balanced(steady: SymbolicSteady, point: Point, absent: Collection[str] = ()) -> bool:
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
