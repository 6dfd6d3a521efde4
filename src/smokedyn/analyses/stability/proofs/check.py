"""Whether a certificate proves its theorem. The numbers refer to the argument in docs/proofs.md.

Identities are exact, and signs come from ball arithmetic. No code here is used by the search.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import flint
from flint.utils.flint_exceptions import DomainError

from smokedyn.analyses.stability.proofs.certificate import (
    Certificate,
    Face,
    LyapunovStep,
    Squares,
    Total,
)
from smokedyn.expressions.tree import Expr
from smokedyn.io.codec import encode

Poly = Any  # flint.fmpq_mpoly


def flaw(certificate: Certificate) -> str:
    """Empty if the proof holds."""
    try:
        with _precision(certificate):
            _Proof(certificate).follow()
    except LookupError:
        return "it points to a term that it does not hold"
    except (ArithmeticError, TypeError, ValueError, DomainError) as error:
        return str(error) or "it is malformed"
    return ""


def limit(certificate: Certificate) -> dict[str, float]:
    """The equilibrium of a certificate that has no flaw."""
    with _precision(certificate):
        proof = _Proof(certificate)
        pairs = zip(proof.x.items(), certificate.present, strict=True)
        return {key: float(proof.value(scale)) * is_there for (key, (scale, _)), is_there in pairs}


def _precision(certificate: Certificate) -> Any:
    return flint.ctx.workprec(256 + 8 * max(map(len, encode(certificate).split('"'))))


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


class _Proof:
    def __init__(self, certificate: Certificate) -> None:
        self.given, self.count = certificate, len(certificate.rates)
        names = [*(f"y{i}" for i in range(self.count)), "a"]
        self.ring = flint.fmpq_mpoly_ctx.get(names, "lex")
        self.y, self.one = self.ring.gens()[:-1], self.ring.constant(1)
        self.modulus = self.parsed(certificate.minimal)
        (self.minimal,) = self.coefficients(self.modulus).values()
        roots = [z.real for z, _ in self.minimal.complex_roots() if z.imag.is_zero()]
        self.a = sorted(roots)[certificate.root]
        self.factors = dict(enumerate(map(self.read, certificate.factors)))
        self.solved = list(self.y)  # each y, on the affine set that solutions are known to approach
        self.faces: list[Poly] = []
        self.floors: list[set[int]] = []  # sets of compartments whose sum stays away from 0
        self.capped: set[int] = set()
        scales = list(map(self.read, certificate.scales))
        _require(all(self.value(scale) > 0 for scale in scales), "a scale is not positive")
        self.x = dict(zip(certificate.rates, zip(scales, self.y, strict=True), strict=True))
        rates = list(map(self.fraction, certificate.rates.values()))
        self.below = reduce(lambda a, b: a * b / a.gcd(b), (below for _, below in rates))
        x = [*(scale * y for scale, y in self.x.values()), self.ring.gens()[-1]]
        self.rates = [  # each times self.below
            (above * (self.below / below)).compose(*x) * self.inverse(scale) % self.modulus
            for (above, below), scale in zip(rates, scales, strict=True)
        ]
        self.below = self.below.compose(*x) % self.modulus

    def follow(self) -> None:
        for i, rate in enumerate(self.rates):  # 1
            _require(self.has_no_minus(rate.subs({i: 0})), "a compartment may turn negative")
        decaying = [gap for total in self.given.totals if (gap := self.take_total(total))]  # 2
        for face in self.given.faces:  # 3
            self.take_face(face)
        _require(len(self.capped) == self.count, "the region is not shown to be bounded")
        poles = {index for face in self.given.faces for s in face.squares for index in s.below}
        divisors = [self.below, *(self.factors[index] for index in poles)]
        _require(all(map(self.has_floor, divisors)), "a denominator may come near 0")
        self.learn(decaying)
        for index, step in enumerate(self.given.steps):  # 4 and 5
            self.take_step(step, is_first=not index)
        limit = [self.one * int(is_there) for is_there in self.given.present]
        _require(self.solved == limit, "the steps do not lead to the equilibrium")

    def take_total(self, total: Total) -> Poly | None:
        gap, decay = self.read(total.gap), self.read(total.decay)
        balance = self.derivative(gap) + decay * gap * self.below
        _require(self.is_affine(gap) and not self.reduced(balance), "a total has another rate")
        level = -self.constant(gap)
        if is_positive := self.has_no_minus(gap + level):
            self.capped |= self.held(gap)
        if is_sum := is_positive and self.value(level) > 0:
            self.floors.append(self.held(gap))
        if not decay:
            self.learn([gap])
            return None
        others = [self.held(self.read(t.gap)) for t in self.given.totals if t is not total]
        is_apart = not any(self.held(gap) & other for other in others)
        _require(is_sum and is_apart and self.value(decay) > 0, "a total is not shown to settle")
        return gap

    def take_face(self, face: Face) -> None:
        slack = self.factors[face.factor]
        has_margin = any(not s.above + s.below and s.basis == ["1"] for s in face.squares)
        _require(self.is_affine(slack) and has_margin, "a face is not shown to be crossed")
        terms = [self.term(squares, [*self.faces, -slack]) for squares in face.squares]
        self.require_zero([(-self.derivative(slack), (), ()), *terms])
        used = [self.factors[i] for squares in face.squares for i in squares.above]
        is_alone = not any(earlier in used for earlier in self.faces)
        self.faces.append(slack)
        level, held = self.constant(slack), self.held(slack)
        # Nor may the sum reach infinity, or 0, before the earlier faces hold.
        falls = [
            m for m, c in self.coefficients(self.derivative(slack)).items() if not self.at(c) > 0
        ]
        rests = [
            [
                Counter({i: a - b for i, (a, b) in enumerate(zip(m, d, strict=True)) if a > b})
                for d in self.coefficients(self.below)
                if all(a >= b for a, b in zip(m, d, strict=True))
            ]
            for m in falls
        ]

        def is_linear(rest: Counter[int]) -> bool:
            loose = [i for i in rest.elements() if i not in self.capped]
            return len(loose) < 2 and held.issuperset(loose)

        is_upper = self.has_no_minus(level - slack)
        if is_upper and (is_alone or all(any(map(is_linear, r)) for r in rests)):
            self.capped |= held
        is_lower = self.has_no_minus(slack - level) and self.value(level) < 0
        if is_lower and (is_alone or all(any(held & {*rest} for rest in r) for r in rests)):
            self.floors.append(held)

    def take_step(self, step: LyapunovStep, is_first: bool) -> None:
        polynomial = self.read(step.polynomial)
        rate: list[tuple[Poly, Any, Any]] = [(self.derivative(polynomial), (), ())]
        for log in step.logs:
            (index,), weight = log.above, self.read(log.weight)
            u = self.factors[index]
            is_sum = self.is_affine(u) and self.has_no_minus(u) and not log.below
            _require(is_first and is_sum and self.value(weight) > 0, "V is not bounded below")
            rate.append((weight * (u - 1) * self.derivative(u), (), (index,)))
            if not self.constant(u):
                self.floors.append(self.held(u))
        terms, zeros = [self.term(squares, self.faces) for squares in step.squares], []
        logs = dict.fromkeys(self.factors, 0 * self.one)
        for quotient in step.quotients:
            weight, above, below = self.read(quotient.weight), quotient.above, quotient.below
            is_sound = self.value(weight) > 0 and all(map(self.is_positive, above))
            _require(is_sound, "a quotient is not positive")
            terms += [(weight * self.below, above, below), (-weight * self.below, (), ())]
            zeros.append(self.product(above) - self.product(below))
            for index in logs:
                logs[index] += weight * (above.count(index) - below.count(index))
        _require(not any(logs.values()), "the logarithms do not cancel")
        poles = {index for *_, below in (*rate, *terms) for index in below}
        _require(all(map(self.is_positive, poles)), "a divisor may be 0")
        self.require_zero([*rate, *terms])
        for squares in step.squares:
            unsure = {index for index in squares.above if not self.is_positive(index)}
            zeros += [] if unsure else map(self.read, squares.basis)
            zeros += [self.factors[i] for i in unsure if len(unsure) == 1 and "1" in squares.basis]
        self.learn(zeros)
        _require(is_first or not self.held(self.reduced(polynomial)), "a later V has many values")

    def term(self, squares: Squares, faces: list[Poly]) -> tuple[Poly, Any, Any]:
        factors = [self.factors[index] for index in squares.above]
        _require(all(f in faces or self.has_no_minus(f) for f in factors), "a factor has no sign")
        basis, size = list(map(self.read, squares.basis)), range(len(squares.basis))
        gram = [[self.read(squares.gram[max(i, j)][min(i, j)]) for j in size] for i in size]
        rows = [list(map(self.value, row)) for row in gram]
        while rows:
            (pivot, *top), *rest = rows
            _require(pivot > 0, "a matrix is not positive definite")
            rows = [[e - r[0] * t / pivot for e, t in zip(r[1:], top, strict=True)] for r in rest]
        form = sum(gram[i][j] * basis[i] * basis[j] for i in size for j in size)
        return form * self.below, squares.above, squares.below

    def require_zero(self, terms: list[tuple[Poly, Any, Any]]) -> None:
        """Of a sum of polynomials, each times some factors and over others."""
        poles = reduce(Counter.__or__, (Counter(below) for *_, below in terms))
        cleared = (
            self.reduced(poly) * self.product([*above, *(poles - Counter(below)).elements()])
            for poly, above, below in terms
        )
        _require(not sum(cleared) % self.modulus, "an identity does not hold")

    def learn(self, zeros: list[Poly]) -> None:
        """Solve for one more y with each of these that is affine, given the others."""
        while zero := next((z for z in map(self.reduced, zeros) if z and self.is_affine(z)), None):
            index, images = max(self.held(zero)), list(self.ring.gens())
            images[index] -= zero * self.inverse(zero.derivative(index))
            self.solved = [poly.compose(*images) % self.modulus for poly in self.solved]

    def is_positive(self, index: int) -> bool:
        factor = self.factors[index]
        if not self.held(constant := self.reduced(factor)):
            return bool(self.value(constant) > 0)
        return factor in self.faces or self.has_floor(factor)

    def has_floor(self, poly: Poly) -> bool:
        """Whether some monomial is positive, whichever compartment of each floor is."""
        supports = [{i for i, power in enumerate(m) if power} for m in self.coefficients(poly)]

        def holds(chosen: set[int], floors: list[set[int]]) -> bool:
            if (is_met := any(support <= chosen for support in supports)) or not floors:
                return is_met
            options = [chosen] if chosen & floors[0] else [chosen | {i} for i in floors[0]]
            return all(holds(option, floors[1:]) for option in options)

        useful = sorted((floor for floor in self.floors if floor <= self.held(poly)), key=len)
        return self.has_no_minus(poly) and holds(set(), useful)

    def fraction(self, expr: Expr) -> tuple[Poly, Poly]:
        """A rate in the compartments themselves, for which the y stand until they are scaled."""
        values = self.given.parameters
        if expr.names <= values.keys():
            return self.one * flint.fmpq(*expr.evaluate(values).as_integer_ratio()), self.one
        if expr.op == "name":
            return self.x[expr.name][1], self.one
        if expr.op == "ifelse":
            return self.fraction(expr.args[1 if expr.args[0].evaluate(values) else 2])
        (a, b), *others = map(self.fraction, expr.args)
        if expr.op == "^":
            power = expr.args[1].evaluate(values)
            _require(power.denominator == 1, "a rate is not rational")
            a, b = (a, b) if power > 0 else (b, a)
            return a ** abs(int(power)), b ** abs(int(power))
        _require(expr.op in ("+", "*", "/", "neg"), "a rate is not rational")
        for c, d in others:
            if expr.op == "+":
                a, b = (a * d + c * b) / b.gcd(d), b * d / b.gcd(d)
            else:
                a, b = (a * c, b * d) if expr.op == "*" else (a * d, b * c)
        sign = -1 if b.leading_coefficient() < 0 else 1
        return (-a if expr.op == "neg" else a) * sign, b * sign

    def read(self, text: str) -> Poly:
        return self.parsed(text) % self.modulus

    def parsed(self, text: str) -> Poly:
        """FLINT would end the process on a division by zero."""
        _require(re.fullmatch(r"([-+*^ ay0-9]|/[1-9])+", text), "a polynomial is malformed")
        return flint.fmpq_mpoly(text, self.ring)

    def reduced(self, poly: Poly) -> Poly:
        return poly.compose(*self.solved, self.ring.gens()[-1]) % self.modulus

    def product(self, indices: Iterable[int]) -> Poly:
        return math.prod((self.reduced(self.factors[i]) for i in indices), start=self.one)

    def derivative(self, poly: Poly) -> Poly:
        return sum(poly.derivative(i) * rate for i, rate in enumerate(self.rates)) % self.modulus

    def held(self, poly: Poly) -> set[int]:
        return {i for i, degree in enumerate(poly.degrees()[:-1]) if degree > 0}

    def constant(self, poly: Poly) -> Poly:
        return poly.subs(dict.fromkeys(range(self.count), 0))

    def is_affine(self, poly: Poly) -> bool:
        return all(sum(powers[:-1]) < 2 for powers in poly.monoms())

    def has_no_minus(self, poly: Poly) -> bool:
        return all(self.at(c) > 0 for c in self.coefficients(poly).values())

    def coefficients(self, poly: Poly) -> dict[Sequence[int], Any]:
        """Of each monomial in the y, as polynomials in a."""
        found: dict[Sequence[int], Any] = {}
        for (*powers, power), coefficient in poly.terms():
            found.setdefault(tuple(map(int, powers)), flint.fmpq_poly())[int(power)] = coefficient
        return found

    def number(self, poly: Poly) -> Any:
        _require(not self.held(poly), "a coefficient is no number")
        return sum(self.coefficients(poly).values(), flint.fmpq_poly())

    def at(self, number: Any) -> Any:
        return flint.arb_poly(number.coeffs())(self.a)

    def value(self, poly: Poly) -> Any:
        return self.at(self.number(poly))

    def inverse(self, poly: Poly) -> Poly:
        shared, inverse, _ = self.number(poly).xgcd(self.minimal)
        _require(shared == 1, "a number has no inverse")
        return sum(c * self.ring.gens()[-1] ** k for k, c in enumerate(inverse.coeffs()))
