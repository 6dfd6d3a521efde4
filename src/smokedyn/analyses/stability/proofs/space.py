"""The rates in y = x/x*, with exact coefficients, on the affine set that solutions approach."""

import copy
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint

from smokedyn.analyses.stability.terms import Monomial, split_terms
from smokedyn.errors import Undecided
from smokedyn.expressions.balls import to_fmpq
from smokedyn.expressions.tree import Expr
from smokedyn.model.algebra.rings import Poly, definite_sign, to_fraction
from smokedyn.model.algebra.roots import AlgebraicPoint

Factors = tuple[int, ...]
_BITS = 600


@dataclass(frozen=True)
class Summand:
    """A term of a rate: a number, times the factors `above`, over those `below`."""

    coefficient: Poly
    above: Factors
    below: Factors


class Space:
    """Polynomials are in the y, a marker for logarithms, and the root a.

    `factors` start with the y. Each is 1 at the equilibrium, unless it is 0 there.
    """

    def __init__(self, rates: Mapping[str, Expr], point: AlgebraicPoint, size: Fraction) -> None:
        self.names = list(rates)
        self.ring = flint.fmpq_mpoly_ctx.get([*(f"y{i}" for i in range(len(rates))), "l", "a"])
        *self.y, self.marker, self.a = self.ring.gens()
        self.one, self.minimal = self.ring.constant(1), point.minimal
        self.modulus = self.lifted(point.minimal)
        with flint.ctx.workprec(_BITS + 2 * point.minimal.numer().height_bits()):
            roots = [z.real for z, _ in point.minimal.complex_roots() if z.imag.is_zero()]
            self.root = sorted(roots)[point.root].mid().fmpq()
        self.present = [bool(point.state[key]) for key in rates]
        self.scales = [self.lifted(point.state[key]) or self.one * to_fmpq(size) for key in rates]
        self.factors, self.solved = list(self.y), dict[int, Poly]()
        self._products: dict[Factors, Poly] = {(): self.one}
        self.rates = [
            [
                self._summand(i, shape.above, shape.below, coefficient)
                for shape, coefficient in terms.items()
                if coefficient
            ]
            for i, terms in enumerate(split_terms(rates).values())
        ]
        self.divisors = sorted({k for rate in self.rates for s in rate for k in s.below})

    def _summand(
        self, i: int, above: Monomial, below: Iterable[tuple[Monomial, Fraction]], size: Fraction
    ) -> Summand:
        def spread(monomial: Monomial) -> Factors:
            return tuple(sorted(self.names.index(k) for k, n in monomial for _ in range(n)))

        divisor: Poly = sum(
            to_fmpq(c) * math.prod((self.y[k] for k in spread(m)), start=self.one) for m, c in below
        )
        if not definite_sign(divisor):
            raise Undecided(f"a denominator in {self.names[i]}' has terms of both signs")
        parts = [part for part, times in divisor.factor()[1] for _ in range(times)]
        parts = parts if all(map(definite_sign, parts)) else [divisor]
        scale = self.scales[i] * self.at_equilibrium(self.scaled(divisor))
        top = math.prod((self.scales[k] for k in spread(above)), start=self.one * to_fmpq(size))
        poles = tuple(sorted(self.factor(self.scaled(part)) for part in parts))
        return Summand(top * self.inverse(scale) % self.modulus, spread(above), poles)

    def lifted(self, number: Any) -> Poly:
        return sum((c * self.a**k for k, c in enumerate(number.coeffs())), 0 * self.one)

    def parsed(self, text: str) -> Poly:
        return flint.fmpq_mpoly(text, self.ring)

    def scaled(self, poly: Poly) -> Poly:
        """A polynomial in the compartments, for which the y stand, as one in the y."""
        images = (scale * y for scale, y in zip(self.scales, self.y, strict=True))
        return poly.compose(*images, self.marker, self.a) % self.modulus

    def weighted(self, weights: Mapping[str, Fraction]) -> Poly:
        return self.scaled(
            sum(to_fmpq(w) * self.y[self.names.index(k)] for k, w in weights.items())
        )

    def at_equilibrium(self, poly: Poly) -> Poly:
        return poly.subs(dict(enumerate(map(int, self.present))))

    def constant(self, poly: Poly) -> Poly:
        return poly.subs(dict.fromkeys(range(len(self.y)), 0))

    def approximate(self, poly: Poly) -> Poly:
        return poly.subs({"a": self.root})

    def value(self, poly: Poly) -> Fraction:
        """At the equilibrium, to many more digits than a float has."""
        return sum(
            map(to_fraction, self.approximate(self.at_equilibrium(poly)).coeffs()), Fraction(0)
        )

    def inverse(self, number: Poly) -> Poly:
        plain = flint.fmpq_poly()
        for powers, coefficient in (number % self.modulus).terms():
            plain[int(powers[-1])] = coefficient
        return self.lifted(plain.xgcd(self.minimal)[1])

    def factor(self, poly: Poly) -> int:
        """A polynomial's place among the factors, once divided by its size at equilibrium."""
        if size := self.value(poly):
            poly = (
                poly
                * self.inverse(self.at_equilibrium(poly) * (1 if size > 0 else -1))
                % self.modulus
            )
        if poly not in self.factors:
            self.factors.append(poly)
        return self.factors.index(poly)

    def reduced(self, poly: Poly) -> Poly:
        images = (self.solved.get(i, y) for i, y in enumerate(self.y))
        return (poly.compose(*images, self.marker, self.a) if self.solved else poly) % self.modulus

    def product(self, factors: Iterable[int]) -> Poly:
        if (key := tuple(sorted(factors))) not in self._products:
            last = self.product(key[-1:]) if key[1:] else self.reduced(self.factors[key[0]])
            self._products[key] = self.product(key[:-1]) * last % self.modulus
        return self._products[key]

    def over(self, cleared: Counter[int], above: Factors, below: Factors) -> Poly:
        """A quotient of factors, times the `cleared` ones, which hold those below."""
        return self.product([*above, *(cleared - Counter(below)).elements()])

    def held(self, poly: Poly) -> set[int]:
        return {i for i, degree in enumerate(poly.degrees()[: len(self.y)]) if degree > 0}

    def moving(self, factors: Iterable[int]) -> Factors:
        """Without those that are 1 all over the set."""
        return tuple(i for i in factors if self.product([i]) != self.one)

    def poles(self, compartments: Iterable[int]) -> list[Factors]:
        found = (self.moving(s.below) for i in compartments for s in self.rates[i])
        return list(dict.fromkeys([(), *found]))

    def derivative(self, poly: Poly, cleared: Counter[int]) -> Poly:
        """The derivative along solutions, times the `cleared` factors, which hold its poles."""
        total = 0 * self.one
        for i in self.held(poly):
            parts = (s.coefficient * self.over(cleared, s.above, s.below) for s in self.rates[i])
            total += self.reduced(poly.derivative(i)) * sum(parts)
        return total % self.modulus

    def needs(self, i: int) -> set[int]:
        """The unsolved y on which the rate of a compartment depends."""
        cleared = lowest_multiple(self.poles([i]))
        above, below = self.derivative(self.y[i], cleared), self.product(cleared.elements())
        return {
            k
            for k in self.held(above) | self.held(below)
            if (above.derivative(k) * below - above * below.derivative(k)) % self.modulus
        }

    def solved_for(self, index: int, zero: Poly) -> "Space":
        """The part of the set on which an affine polynomial is 0."""
        zero, smaller = self.reduced(zero), copy.copy(self)
        value = (self.y[index] - zero * self.inverse(zero.derivative(index))) % self.modulus
        smaller.solved, smaller._products = {index: value}, {(): self.one}
        smaller.solved |= {i: smaller.reduced(poly) for i, poly in self.solved.items()}
        return smaller

    def degree(self, poly: Poly) -> int:
        return int(max((sum(powers[:-1]) for powers in poly.monoms()), default=-1))


def lowest_multiple(products: Iterable[Factors]) -> Counter[int]:
    found: Counter[int] = Counter()
    for product in products:
        found |= Counter(product)
    return found
