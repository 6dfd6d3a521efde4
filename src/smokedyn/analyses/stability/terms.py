"""Rates as sums of simple terms, and their signs on the non-negative orthant."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from smokedyn.errors import Undecided
from smokedyn.expressions.functions import FUNCTIONS
from smokedyn.expressions.tree import ONE, ZERO, Expr, build, name
from smokedyn.model.algebra.rings import (
    Poly,
    Ratio,
    Ring,
    definite_sign,
    is_whole_power,
    to_fraction,
)

Monomial = tuple[tuple[str, int], ...]
_MOST_TERMS = 2_000


@dataclass(frozen=True)
class TermShape:
    """A term without its coefficient."""

    above: Monomial
    below: tuple[tuple[Monomial, Fraction], ...] = (((), Fraction(1)),)

    @property
    def is_non_negative(self) -> bool:
        return all(coefficient > 0 for _, coefficient in self.below)

    @property
    def pure_power(self) -> tuple[str, int] | None:
        return self.above[0] if len(self.above) == 1 and self == TermShape(self.above) else None


Terms = dict[TermShape, Fraction]


def monomials(ring: Ring, poly: Poly) -> dict[Monomial, Fraction]:
    return {
        tuple(
            sorted((ring.atoms[i].name, int(power)) for i, power in enumerate(powers) if power)
        ): to_fraction(c)
        for powers, c in poly.terms()
    }


def split_terms(rhs: Mapping[str, Expr]) -> dict[str, Terms]:
    rational = {key: relaxed(rate) for key, rate in rhs.items()}
    ring = Ring(rational.values(), list(rhs))

    def summands(expr: Expr) -> list[Ratio]:
        if expr.op == "+":
            return [part for arg in expr.args for part in summands(arg)]
        if expr.op == "neg":
            return [-part for part in summands(expr.args[0])]
        if expr.op == "/" and (below := ring.ratio(expr.args[1])):
            return [part / below for part in summands(expr.args[0])]
        if expr.op != "*":
            return [ring.ratio(expr)]
        products = [ring.constant(1)]
        for factor in expr.args:
            products = [a * b for b in summands(factor) for a in products]
            if len(products) > _MOST_TERMS:
                raise Undecided("the algebra passed its work budget")
        return products

    result: dict[str, Terms] = {}
    for key, rate in rational.items():
        terms: Terms = defaultdict(Fraction)
        for part in summands(rate):
            below = tuple(monomials(ring, part.den).items())
            for above, coefficient in monomials(ring, part.num).items():
                terms[TermShape(above, below)] += coefficient
        result[key] = terms
    return result


def weighted(terms: Mapping[str, Terms], weights: Mapping[str, Fraction]) -> Terms:
    total: Terms = defaultdict(Fraction)
    for key, weight in weights.items():
        for shape, coefficient in terms[key].items():
            total[shape] += weight * coefficient
    return {shape: coefficient for shape, coefficient in total.items() if coefficient}


def ceiling(shape: TermShape, limits: Mapping[str, Fraction]) -> tuple[Fraction, Monomial] | None:
    """A number and a monomial whose product the shape never exceeds; a constant if possible."""
    if not shape.is_non_negative:
        return None
    options = []
    for divisor, coefficient in shape.below:
        powers = dict(shape.above)
        if all(powers.get(key, 0) >= power for key, power in divisor):
            rest = tuple((k, n) for k, p in shape.above if (n := p - dict(divisor).get(k, 0)))
            size = 1 / coefficient
            if all(key in limits for key, _ in rest):
                for key, power in rest:
                    size *= limits[key] ** power
                rest = ()
            options.append((size, rest))
    return min(options, key=lambda option: (sum(n for _, n in option[1]), option[0]), default=None)


def relaxed(expr: Expr) -> Expr:
    """A rational function that takes every value `expr` does, in extra non-negative names.

    Each extra name spells out the function that it stands for, so that evidence stays readable.
    """
    if not expr.args or not expr.names:
        return expr
    if expr.op in ("+", "*", "/", "neg") or is_whole_power(expr):
        return build(expr.op, [relaxed(arg) for arg in expr.args])
    a, b = name(f"[{expr}]"), name(f"[{expr}]'")
    pieces = expr.args[1:] if expr.op == "ifelse" else expr.args
    positive = [is_non_negative(piece) for piece in pieces]
    if len(set(pieces)) == 1 and expr.op == "ifelse":
        return relaxed(pieces[0])
    if ZERO in pieces and (
        all(positive) if expr.op == "min" else expr.op == "^" and pieces[0] == ZERO
    ):
        return ZERO
    if expr.op == "exp" and is_non_negative(-pieces[0]):
        return ONE / (ONE + a)
    if expr.op == "tanh" and positive[0]:
        return a / (ONE + a)
    if expr.op in ("sin", "cos", "tanh"):
        return (a - b) / (a + b)
    if expr.op == "log":
        is_never_negative = is_non_negative(pieces[0] - ONE)
    elif expr.op == "max":
        is_never_negative = any(positive)
    elif expr.op in ("min", "ifelse"):
        is_never_negative = all(positive)
    else:
        is_never_negative = expr.op in ("floor", "^") and positive[0]
    is_known = expr.op in FUNCTIONS and FUNCTIONS[expr.op].is_never_negative
    return a if is_known or is_never_negative else a - b


def is_non_negative(expr: Expr) -> bool:
    """True only if, as one fraction, all its coefficients are positive."""
    rational = relaxed(expr)
    try:
        ratio = Ring([rational], budget=3_000_000).ratio(rational)
    except Undecided:
        return False
    return not ratio or definite_sign(ratio.num) * definite_sign(ratio.den) > 0


def feasible_point(
    rows: Sequence[Sequence[Fraction]], limits: Sequence[Fraction]
) -> list[Fraction] | None:
    """A small non-negative x with rows . x <= limits, by exact linear programming."""
    if not rows or not rows[0] or len(rows) * len(rows[0]) > 6_000:
        return None
    from sympy import Matrix  # slow to import, and most proofs need no search
    from sympy.solvers.simplex import InfeasibleLPError, linprog

    try:
        _, solution = linprog(Matrix([[1] * len(rows[0])]), Matrix(rows), Matrix(limits))
    except InfeasibleLPError:
        return None
    x = [Fraction(str(value)) for value in solution]
    sums = [sum(a * b for a, b in zip(row, x, strict=True)) for row in rows]
    return (
        x
        if min(x) >= 0 and all(s <= limit for s, limit in zip(sums, limits, strict=True))
        else None
    )
