"""All non-negative solutions of rational equations, by elimination with case splits.

This is Wang's triangular decomposition. Every step either is an equivalence or splits into
disjoint cases (a factor or a leading coefficient vanishes, or does not), so no solution is lost
or found twice. A case is dropped early only if its signs rule out non-negative solutions.
Atoms that are not unknowns stand for generic positive parameters.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr, add, name, number
from smokedyn.model.algebra.readable import readable
from smokedyn.model.algebra.rings import Poly, Ratio, Ring, definite_sign
from smokedyn.model.model import Model

_PRIMITIVE = "_root"


@dataclass(frozen=True)
class Component:
    """Solutions in the `remaining` unknowns, which obey `constraints` = 0 and `guards` != 0."""

    state: dict[str, Ratio]
    remaining: tuple[int, ...]
    constraints: tuple[Poly, ...]
    guards: tuple[Poly, ...]

    @property
    def isolated(self) -> bool:
        return len(self.constraints) == len(self.remaining)


@dataclass(frozen=True)
class _Case:
    equations: list[Poly]
    nonzero: list[Poly]
    chain: list[tuple[int, Poly]]


def decompose(
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    *,
    keep: Collection[str] = (),
    signed: Collection[str] = (),
    order: Sequence[str] = (),
    budget: int = 30_000_000,
) -> tuple[Ring, list[Component]]:
    """Isolated components have at most one constraint. Unknowns in `keep` are eliminated last."""
    for attempt in range(3):
        # Where roots are nested, a generic sum of the unknowns is a single root for them all.
        weights = [
            number(1 + (7 * attempt + i) ** 2 % 31) * name(x) for i, x in enumerate(unknowns)
        ]
        extra = [name(_PRIMITIVE) - add(weights)] if attempt else []
        sought = [*unknowns, _PRIMITIVE] if attempt else list(unknowns)
        ring = Ring([*equations, *extra], [*sought, *order], budget)
        ring.require_rational(unknowns)
        solver = _Solver(ring, sought, keep, signed)
        components = solver.solve([ring.ratio(equation).num for equation in (*equations, *extra)])
        if all(len(part.constraints) < 2 or not part.isolated for part in components):
            return ring, components
    raise Undecided("the solutions could not be written with a single root")


class _Solver:
    def __init__(
        self, ring: Ring, unknowns: list[str], keep: Collection[str], signed: Collection[str]
    ) -> None:
        self.ring, self.unknowns, self.count = ring, unknowns, len(unknowns)
        self.kept = [key in keep for key in unknowns]
        self.primitive = unknowns.index(_PRIMITIVE) if _PRIMITIVE in unknowns else None
        self.unsigned = [
            i
            for i, atom in enumerate(ring.atoms)
            if i >= self.count and (atom.op != "name" or atom.name in signed)
        ]
        self.factored: dict[str, list[Poly]] = {}

    def solve(self, equations: list[Poly]) -> list[Component]:
        nonzero = _unique(
            [factor for divisor in self.ring.divisors for factor in self.factors(divisor)]
        )
        pending, found = [_Case(equations, nonzero, [])], []
        while pending:
            case = pending.pop()
            if any(not equation.is_zero() for equation in case.equations):
                pending.extend(reversed(list(self.step(case))))
            elif component := self.back_substitute(case):
                found.append(component)
        return found

    def factors(self, poly: Poly) -> list[Poly]:
        """The irreducible factors that hold an unknown."""
        key = str(self.ring.charge(poly, 10 * len(poly)))
        if key not in self.factored:
            pairs = self.ring.factor(poly)[1]
            self.factored[key] = [f for f, _ in pairs if any(f.degrees()[: self.count])]
        return self.factored[key]

    def one_signed(self, poly: Poly) -> bool:
        degrees = poly.degrees()
        return bool(definite_sign(poly)) and not any(degrees[i] for i in self.unsigned)

    def may_vanish(self, poly: Poly, nonzero: list[Poly]) -> list[Poly]:
        return [
            factor
            for factor in self.factors(poly)
            if factor not in nonzero
            and not (self.one_signed(factor) and not any(factor.monoms()[-1][: self.count]))
        ]

    def step(self, case: _Case) -> Iterator[_Case]:
        products = [self.may_vanish(e, case.nonzero) for e in case.equations if not e.is_zero()]
        if not all(products):
            return
        equations = _unique([factors[0] for factors in products if len(factors) == 1])
        open_products = [p for p in products if len(p) > 1 and not any(f in equations for f in p)]
        others = [self.product(factors) for factors in open_products]
        for equation in equations:
            if len(equation) > 1 and self.one_signed(equation):
                # A sum of non-negative terms vanishes only if each term does.
                terms = [self.ring.context.term(1, monomial) for monomial in equation.monoms()]
                rest = [other for other in equations if other != equation]
                yield replace(case, equations=[*rest, *others, *terms])
                return
        if open_products and all(len(equation) > 1 for equation in equations):
            chosen = min(
                range(len(others)), key=lambda i: (len(open_products[i][0]), len(others[i]))
            )
            rest, factors = (
                equations + others[:chosen] + others[chosen + 1 :],
                open_products[chosen],
            )
            for i, factor in enumerate(factors):
                yield _Case([*rest, factor], case.nonzero + factors[:i], case.chain)
            return
        yield from self.eliminate(replace(case, equations=equations + others), equations)

    def product(self, factors: list[Poly]) -> Poly:
        result = self.ring.one
        for factor in factors:
            result = self.ring.times(result, factor)
        return result

    def eliminate(self, case: _Case, irreducible: list[Poly]) -> Iterator[_Case]:
        def cost(choice: tuple[Poly, int]) -> tuple[int, ...]:
            equation, i = choice
            degree = int(equation.degrees()[i])
            lead_is_known = degree == 1 and not any(equation.derivative(i).degrees()[: self.count])
            return (
                len(equation) > 1,
                i == self.primitive,
                degree,
                self.kept[i],
                not lead_is_known,
                len(equation),
                -i,
            )

        choices = [(e, i) for e in irreducible for i in range(self.count) if e.degrees()[i] > 0]
        pivot, index = min(choices, key=cost)
        *lower, lead = self.ring.coefficients(pivot, index)
        rest = [equation for equation in case.equations if equation != pivot]
        nonzero = _unique(case.nonzero + self.factors(lead))
        reduced = [self.remainder(equation, pivot, index) for equation in rest]
        if any(equation.degrees()[index] > 0 for equation in reduced):
            yield _Case([pivot, *reduced], nonzero, case.chain)
        elif len(lower) > 1:
            yield _Case(reduced, nonzero, [*case.chain, (index, pivot)])
        else:
            guards = [self.remainder(guard, pivot, index) for guard in nonzero]
            if not any(guard.is_zero() for guard in guards):
                nonzero = _unique([factor for guard in guards for factor in self.factors(guard)])
                yield _Case(reduced, nonzero, [*case.chain, (index, pivot)])
        if self.may_vanish(lead, case.nonzero):
            tail = pivot - lead * self.ring.gens[index] ** len(lower)
            yield replace(case, equations=[*rest, lead, tail])

    def remainder(self, poly: Poly, pivot: Poly, index: int) -> Poly:
        """The pseudo-remainder: zero with `poly` wherever the pivot is 0 and its lead is not."""
        ring, degree = self.ring, pivot.degrees()[index]
        lead = ring.coefficients(pivot, index)[-1]
        while (excess := poly.degrees()[index] - degree) >= 0:
            top = ring.coefficients(poly, index)[-1] * ring.gens[index] ** excess
            poly = ring.times(lead, poly) - ring.times(top, pivot)
        return poly

    def back_substitute(self, case: _Case) -> Component | None:
        ring = self.ring
        known: dict[int, Ratio] = {}
        constraints = []
        try:
            for index, pivot in reversed(case.chain):
                if pivot.degrees()[index] == 1:
                    rest, lead = (
                        ring.compose(part, known) for part in ring.coefficients(pivot, index)
                    )
                    known[index] = -rest / lead
                else:
                    constraints.append(ring.compose(pivot, known).num)
        except ZeroDivisionError:
            return None
        guards = [ring.compose(guard, known).num for guard in case.nonzero]
        if any(guard.is_zero() for guard in guards):
            return None
        state = {
            key: known.get(i, ring.whole(ring.gens[i]))
            for i, key in enumerate(self.unknowns)
            if key != _PRIMITIVE
        }
        remaining = tuple(i for i in range(self.count) if i not in known)
        return Component(state, remaining, tuple(constraints), tuple(guards))


def _unique(polys: list[Poly]) -> list[Poly]:
    return list({str(poly): poly for poly in polys}.values())


def generic_components(
    model: Model, equations: Sequence[Expr], unknowns: Sequence[str]
) -> tuple[Ring, list[Component]]:
    """Leaves out those that are negative at all positive parameter values."""
    ring, components = decompose(
        equations,
        unknowns,
        keep=model.infected,
        signed=model.signed,
        order=model.parameters,
        budget=10_000_000,
    )
    return ring, [
        part
        for part in components
        if model.signed
        or not any(definite_sign(r.num) * definite_sign(r.den) < 0 for r in part.state.values())
    ]


def generic_solutions(
    model: Model, equations: Sequence[Expr], unknowns: Sequence[str]
) -> list[dict[str, Expr]]:
    """Empty unless every solution is a rational function of the parameters."""
    try:
        _, components = generic_components(model, equations, unknowns)
        if any(part.remaining for part in components):
            return []
        return [{key: readable(ratio) for key, ratio in part.state.items()} for part in components]
    except Undecided:
        return []
