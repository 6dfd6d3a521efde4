"""Rational functions back to expressions, grouped the way a paper would print them."""

from collections.abc import Sequence

from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO, Expr, add, build, multiply, number
from smokedyn.model.algebra.rings import Poly, Ratio, Ring, to_fraction

READABLE_SIZE = 250
_MOST_TERMS_GROUPED = 120
_LARGEST_WHOLE = 10_000


def readable(ratio: Ratio) -> Expr:
    if not ratio:
        return ZERO
    ring = ratio.ring
    (top, above), (bottom, below) = ring.factor(ratio.num), ring.factor(ratio.den)
    scale = to_fraction(top / bottom)
    factors = [*above, *((factor, -power) for factor, power in below)]
    pieces = []
    for factor, power in factors:
        # Values with many digits come back as huge whole coefficients, which nobody can read.
        if (least := min(map(abs, factor.coeffs()))) > _LARGEST_WHOLE:
            factor, scale = factor / least, scale * to_fraction(least) ** power
        if _reads_better_negated(factor):
            factor, scale = -factor, scale * (-1) ** abs(power)
        pieces.append((_grouped(ring, factor), power, _constant_term(factor)))
    for i, (piece, power, constant) in enumerate(pieces):
        # A difference takes in a leading minus sign by turning round: a - b for -(b - a).
        minus = [term.op == "neg" for term in piece.terms]
        if all(minus) or (scale < 0 and power % 2 and any(minus) and not constant):
            turned = add(sorted((-term for term in piece.terms), key=lambda term: term.op == "neg"))
            pieces[i], scale = (turned, power, constant), scale * (-1) ** abs(power)
    raised = [(piece ** number(abs(power)), power > 0) for piece, power, _ in pieces]
    upper, lower = (scale.numerator, scale.denominator) if scale.denominator < 10 else (scale, 1)
    return multiply([number(upper), *(piece for piece, up in raised if up)]) / multiply(
        [number(lower), *(piece for piece, up in raised if not up)]
    )


def tidy(expr: Expr, order: Sequence[str] = ()) -> Expr:
    """The shorter of an expression and its factored form."""
    if expr.op not in ("+", "*", "/", "neg", "name", "number"):
        return build(expr.op, [tidy(arg, order) for arg in expr.args])
    try:
        ring = Ring([expr], [key for key in order if key in expr.names], budget=3_000_000)
        return min(expr, readable(ring.ratio(expr)), key=_length)
    except Undecided:
        return expr


def _length(expr: Expr) -> int:
    return sum(not node.args for node in expr.walk())


def _constant_term(poly: Poly) -> int:
    monomial, coefficient = list(poly.terms())[-1]
    return 0 if any(monomial) else 1 if coefficient > 0 else -1


def _reads_better_negated(poly: Poly) -> bool:
    """1 - sigma, not sigma - 1; and otherwise, fewer minus signs."""
    return (_constant_term(poly) or sum(1 if c > 0 else -1 for c in poly.coeffs())) < 0


def _grouped(ring: Ring, poly: Poly) -> Expr:
    """Split on the atom that lets the two parts factor best."""
    splits = []
    if 2 < len(poly) <= _MOST_TERMS_GROUPED and poly.total_degree() > 1:
        for index, degree in enumerate(poly.degrees()):
            without = poly.subs({index: 0}) if degree > 0 else poly
            if len(poly) - len(without) > 1 and not without.is_zero():
                splits.append((poly - without, without))
    if splits:
        parts = min(splits, key=lambda pair: sum(_factored_length(ring, part) for part in pair))
        terms = [term for part in parts for term in readable(ring.whole(part)).terms]
    else:
        terms = [
            multiply(
                [
                    number(to_fraction(coefficient)),
                    *(
                        ring.atoms[i] ** number(int(power))
                        for i, power in enumerate(monomial)
                        if power
                    ),
                ]
            )
            for monomial, coefficient in poly.terms()
        ]
    return add(sorted(terms, key=lambda term: term.op == "neg"))


def _factored_length(ring: Ring, poly: Poly) -> int:
    factors = ring.factor(poly)[1]
    return sum(max(1, sum(monomial)) for factor, _ in factors for monomial in factor.monoms())
