"""Stability of one equilibrium, by eigenvalues and by the Routh-Hurwitz criterion."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.balls import to_fmpq
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import COMPARISONS, Expr, build
from smokedyn.model.algebra.rings import to_fraction
from smokedyn.model.algebra.roots import Point
from smokedyn.steady.characteristic import critical_order, matignon_roots, rightmost_roots
from smokedyn.steady.equations import growth_signs, stability_word
from smokedyn.steady.result import Equilibrium, RouthHurwitz
from smokedyn.steady.symbolic.equations import SymbolicEquations

# Real parts below these fractions of the largest eigenvalue count as zero.
_EXACT_NOISE, _FLOAT_NOISE = 1e-25, 1e-11
_NUDGE = Fraction(1, 10**50)


def local_stability(steady: SymbolicEquations, point: Point, exact: bool = True) -> Equilibrium:
    """All in rational arithmetic, so that neither stiffness nor R0 close to 1 blurs a sign."""
    x, variables = steady.vector(point), [steady.names[i] for i in steady.independent]
    found = Equilibrium(steady.described(x), steady.kind(x), "marginal", variables)
    if not variables:
        criterion = RouthHurwitz([], True, True)
        return replace(
            found, stability="stable", characteristic_polynomial=[1.0], routh_hurwitz=criterion
        )
    values = point | steady.values.parameters
    try:
        full = [
            [_derivative(entry, point, values) for entry in row] for row in steady.system.jacobian
        ]
    except (ArithmeticError, ValueError):
        note = "The rates have no derivative here, so eigenvalues cannot decide the stability."
        return replace(found, note=note)
    totals = list(zip(steady.dependent, steady.totals, strict=True))

    def reduced(i: int, j: int) -> Fraction:
        return full[i][j] - sum(full[i][d] * total.get(steady.names[j], 0) for d, total in totals)

    kept = steady.independent
    matrix = flint.fmpq_mat([[to_fmpq(reduced(i, j)) for j in kept] for i in kept])
    polynomial = matrix.charpoly()
    with flint.ctx.workprec(128):
        roots = [complex(root) for root, times in polynomial.complex_roots() for _ in range(times)]
    noise = (_EXACT_NOISE if exact else _FLOAT_NOISE) * max(map(abs, roots))
    parts = sorted(([z.real if abs(z.real) > noise else 0.0, z.imag] for z in roots), reverse=True)
    word = stability_word([(real > 0) - (real < 0) for real, _ in parts])
    if steady.is_delayed:
        return _with_delays(steady, x, found, has_zero=[0, 0] in parts)
    coefficients = polynomial.coeffs()[::-1]
    minors = _hurwitz_minors(coefficients)
    holds = word != "marginal" and all(minor > 0 for minor in minors)
    found = replace(
        found,
        stability=word,
        eigenvalues=parts,
        jacobian=[[_float(entry) for entry in row] for row in matrix.tolist()],
        characteristic_polynomial=[_float(c) for c in coefficients],
        routh_hurwitz=RouthHurwitz(list(map(_float, minors)), holds, holds == (word == "stable")),
    )
    return _of_any_order(steady, found) if steady.model.order else found


def _of_any_order(steady: SymbolicEquations, found: Equilibrium) -> Equilibrium:
    values = np.array([complex(*pair) for pair in found.eigenvalues])
    edge = critical_order(values)
    found = replace(found, critical_order=edge if values.all() or not edge else None)
    if not steady.why_not_ordinary:
        return found
    word = stability_word(
        growth_signs(matignon_roots(values, steady.order(steady.p))[:, None]).ravel()
    )
    return replace(found, stability=word, routh_hurwitz=RouthHurwitz([], None, None))


def _with_delays(
    steady: SymbolicEquations, x: Array, found: Equilibrium, has_zero: bool
) -> Equilibrium:
    """Zero is a root at every delay or at none, so exact arithmetic has told whether it is one."""
    try:
        roots = rightmost_roots(*steady.delayed_jacobians(x, steady.p))
    except Undecided as reason:
        note = f"The stability is undecided, because {reason}."
        return replace(found, stability="undecided", note=note, doubt=str(reason))
    if has_zero and len(roots):
        roots[np.abs(roots) <= max(np.abs(roots).min(), 1e-7 * np.abs(roots).max())] = 0
    signs = growth_signs(roots)
    parts = np.transpose([roots.real * (signs != 0), roots.imag]).tolist()
    return replace(found, stability=stability_word(signs), eigenvalues=parts)


def ground(steady: SymbolicEquations, points: list[Equilibrium]) -> str:
    """What the stability of some equilibria is read from, in words."""
    if steady.why_not_ordinary and steady.model.order:
        edge = min(point.critical_order or 0.0 for point in points)
        if not edge:
            return "an eigenvalue is positive"
        return f"by Matignon's criterion, stability needs an order below {edge:.6g}"
    leading = max((real for point in points for real, _ in point.eigenvalues), default=-np.inf)
    what = "a characteristic root" if steady.is_delayed else "an eigenvalue"
    return f"the largest real part of {what} is {leading:.6g}"


def _derivative(entry: Expr, point: Point, values: Mapping[str, Fraction]) -> Fraction:
    """On a kink, the derivative on the side that states can reach; an error if there are two."""
    if not any(node.op in COMPARISONS for node in entry.walk()):
        return entry.evaluate(values)

    def piece(expr: Expr, near: Mapping[str, Fraction]) -> Expr:
        if expr.op == "ifelse":
            return piece(expr.args[1 if expr.args[0].evaluate(near) else 2], near)
        return build(expr.op, [piece(arg, near) for arg in expr.args]) if expr.args else expr

    # Steps differ between compartments, and none leads below zero.
    rising = {key: x + _NUDGE * i for i, (key, x) in enumerate(point.items(), 1)}
    falling = {key: x + _NUDGE / (-i if x else i) for i, (key, x) in enumerate(point.items(), 1)}
    derivative, *others = {
        piece(entry, {**values, **step}).evaluate(values) for step in (rising, falling)
    }
    if others:
        raise ValueError
    return derivative


def _hurwitz_minors(a: list[Any]) -> list[Any]:
    def entry(row: int, column: int) -> Any:
        index = 2 * column - row + 1
        return a[index] if 0 <= index < len(a) else 0

    # Rounded to 300 bits, since exact minors of a large system have millions of digits.
    with flint.ctx.workprec(300):
        a = [c if c.height_bits() < 600 else flint.arb(c).mid().fmpq() for c in a]
    sizes = range(1, len(a))
    return [
        flint.fmpq_mat([[entry(i, j) for j in range(k)] for i in range(k)]).det() for k in sizes
    ]


def _float(value: Any) -> float:
    try:
        return float(to_fraction(value))
    except OverflowError:
        return float("nan")
