"""A derivative as a sum of simple terms, each a monomial over a denominator."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from smokedyn.analyses.stability.signs import relaxed
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr
from smokedyn.model.algebra.rings import Poly, Ratio, Ring, to_fraction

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
        products = [ring.constant(1) if expr.op == "*" else ring.ratio(expr)]
        for factor in expr.args if expr.op == "*" else ():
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
    options = []
    for divisor, coefficient in shape.below if shape.is_non_negative else ():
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
