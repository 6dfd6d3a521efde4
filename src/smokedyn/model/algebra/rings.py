"""Exact rational functions on FLINT, with a work budget counted in terms, never in seconds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import flint

from smokedyn.errors import Undecided
from smokedyn.expressions.balls import to_fmpq
from smokedyn.expressions.tree import ZERO, Expr, name, number, rounded

Poly = Any  # flint.fmpq_mpoly
_MOST_TERMS, _MOST_DEGREE, _MOST_BITS = 3_000, 150, 60_000


def to_fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def at_values(expr: Expr, values: Mapping[str, Fraction]) -> Expr:
    return expr.substitute({key: number(value) for key, value in values.items()})


def is_whole_power(expr: Expr) -> bool:
    return expr.op == "^" and not expr.args[1].names and expr.args[1].evaluate({}).denominator == 1


def _atoms(expr: Expr) -> Iterator[Expr]:
    if expr.op in ("+", "*", "neg", "/") or is_whole_power(expr):
        for arg in expr.args:
            yield from _atoms(arg)
    elif expr.names:
        yield expr


class Ring:
    """Polynomials in the names of some expressions. Each other function is one more atom."""

    def __init__(
        self, exprs: Iterable[Expr], first: Sequence[str] = (), budget: int = 30_000_000
    ) -> None:
        found = [*map(name, first), *(atom for expr in exprs for atom in _atoms(expr))]
        self.atoms = list(dict.fromkeys(found))
        self.index = {atom: i for i, atom in enumerate(self.atoms)}
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(len(self.atoms), 1)), "lex")
        self.gens = self.context.gens()
        self.one = self.context.constant(1)
        self.budget = budget
        self.divisors: list[Poly] = []

    def require_rational(self, unknowns: Iterable[str]) -> None:
        wanted = set(unknowns)
        for atom in self.atoms:
            if atom.op != "name" and atom.names & wanted:
                raise Undecided(f"{rounded(atom)} is not a rational function")

    def charge(self, poly: Poly, work: int) -> Poly:
        bits = poly.leading_coefficient().height_bits() if len(poly) else 0
        self.budget -= 200 + work * (1 + bits // 256)
        too_big = len(poly) > _MOST_TERMS or poly.total_degree() > _MOST_DEGREE or bits > _MOST_BITS
        if too_big or self.budget < 0:
            raise Undecided("the algebra passed its work budget")
        return poly

    def times(self, a: Poly, b: Poly) -> Poly:
        self.charge(a, len(a) * len(b))
        return self.charge(a * b, 0)

    def power(self, poly: Poly, exponent: int) -> Poly:
        return reduce(self.times, [poly] * exponent, self.one)

    def factor(self, poly: Poly) -> tuple[Any, list[tuple[Poly, int]]]:
        self.charge(poly, 20 * len(poly) * max(int(poly.total_degree()), 1))
        content, factors = poly.factor()
        return content, sorted(
            factors, key=lambda pair: (len(pair[0]), [-d for d in pair[0].degrees()], str(pair[0]))
        )

    def coefficients(self, poly: Poly, index: int) -> list[Poly]:
        """The polynomial as one in a single atom, lowest power first."""
        parts = []
        while not poly.is_zero():
            parts.append(poly.subs({index: 0}))
            poly = (poly - parts[-1]) / self.gens[index]
        return parts

    def constant(self, value: Fraction | int) -> Ratio:
        return Ratio(self, self.context.constant(to_fmpq(value)), self.one)

    def whole(self, poly: Poly) -> Ratio:
        return Ratio(self, poly, self.one)

    def ratio(self, expr: Expr) -> Ratio:
        """Also notes in `divisors` what must not vanish for the expression to have a value."""
        if not expr.names:
            try:
                return self.constant(expr.evaluate({}))
            except (ArithmeticError, ValueError):
                raise Undecided(f"{rounded(expr)} has no value") from None
        if expr.op in ("+", "*"):
            return reduce(
                Ratio.__add__ if expr.op == "+" else Ratio.__mul__, map(self.ratio, expr.args)
            )
        if expr.op == "neg":
            return -self.ratio(expr.args[0])
        if expr.op == "/":
            above, below = map(self.ratio, expr.args)
        elif is_whole_power(expr):
            exponent = int(expr.args[1].evaluate({}))
            base = self.ratio(expr.args[0])
            if abs(exponent) > _MOST_DEGREE:
                raise Undecided("the algebra passed its work budget")
            raised = Ratio(
                self, self.power(base.num, abs(exponent)), self.power(base.den, abs(exponent))
            )
            if exponent >= 0:
                return raised
            above, below = self.constant(1), raised
        else:
            return self.whole(self.gens[self.index[expr]])
        if not below:
            raise Undecided(f"{rounded(expr)} divides by zero")
        self.divisors.append(below.num)
        return above / below

    def compose(self, poly: Poly, values: Mapping[int, Ratio]) -> Ratio:
        """Put rational functions in place of some atoms."""
        degrees = poly.degrees()
        index = next((i for i in values if degrees[i] > 0), None)
        if index is None:
            return self.whole(poly)
        result = self.constant(0)
        for part in reversed(self.coefficients(poly, index)):
            result = result * values[index] + self.compose(part, values)
        return result


@dataclass(frozen=True, eq=False)
class Ratio:
    """A quotient of polynomials in lowest terms."""

    ring: Ring
    num: Poly
    den: Poly

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(self.ring, -self.num, self.den)

    def __add__(self, other: Ratio) -> Ratio:
        if not (self and other):
            return self or other
        if self.den == other.den:
            return self._lowest(self.num + other.num, self.den)
        times, shared = self.ring.times, self.den.gcd(other.den)
        mine, theirs = self.den / shared, other.den / shared
        return self._lowest(
            times(self.num, theirs) + times(other.num, mine), times(self.den, theirs)
        )

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        if not (self and other):
            return self.ring.constant(0)
        a, b = self._lowest(self.num, other.den), self._lowest(other.num, self.den)
        return Ratio(self.ring, self.ring.times(a.num, b.num), self.ring.times(a.den, b.den))

    def __truediv__(self, other: Ratio) -> Ratio:
        if not other:
            raise ZeroDivisionError
        return self * Ratio(self.ring, other.den, other.num)

    def _lowest(self, num: Poly, den: Poly) -> Ratio:
        if den.is_one():
            return Ratio(self.ring, num, den)
        self.ring.charge(num, 10 * (len(num) + len(den)))
        shared = num.gcd(den) * den.leading_coefficient()
        return Ratio(self.ring, num / shared, den / shared)

    def compose(self, values: Mapping[int, Ratio]) -> Ratio:
        return self.ring.compose(self.num, values) / self.ring.compose(self.den, values)


def solve_linear(matrix: list[list[Ratio]], right: list[list[Ratio]]) -> list[list[Ratio]]:
    """X with matrix X = right. Raises ZeroDivisionError if the matrix is singular."""
    size = len(matrix)
    rows = [[*row, *extra] for row, extra in zip(matrix, right, strict=True)]
    for column in range(size):
        candidates = [i for i in range(column, size) if rows[i][column]]
        if not candidates:
            raise ZeroDivisionError
        best = min(candidates, key=lambda i: sum(len(entry.num) for entry in rows[i]))
        rows[column], rows[best] = rows[best], rows[column]
        pivot = rows[column] = [entry / rows[column][column] for entry in rows[column]]
        for i, row in enumerate(rows):
            if i != column and row[column]:
                rows[i] = [a - row[column] * b for a, b in zip(row, pivot, strict=True)]
    return [row[size:] for row in rows]


def definite_sign(poly: Poly) -> int:
    """1 or -1 if every coefficient has that sign, else 0."""
    signs = {1 if coefficient > 0 else -1 for coefficient in poly.coeffs()}
    return signs.pop() if len(signs) == 1 else 0


def identical(a: Expr, b: Expr) -> bool:
    """True only if exact algebra shows the two to be one function."""
    try:
        return a - b == ZERO or not Ring([a, b]).ratio(a - b)
    except Undecided:
        return False
