"""A certificate that one equilibrium attracts every positive start."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from smokedyn.analyses.stability.proofs.certificate import Certificate, LyapunovStep, Total
from smokedyn.analyses.stability.proofs.check import flaw
from smokedyn.analyses.stability.proofs.cone import WorkBudget
from smokedyn.analyses.stability.proofs.region import Region, settling_total
from smokedyn.analyses.stability.proofs.search import (
    Ansatz,
    Block,
    LyapunovStage,
    after,
    first_block,
)
from smokedyn.analyses.stability.proofs.space import Space
from smokedyn.analyses.stability.proofs.theorem import theorem_of
from smokedyn.analyses.stability.result import Theorem
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr, build
from smokedyn.model.algebra.rings import Ring, at_values
from smokedyn.model.conservation import people
from smokedyn.steady.result import State
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import exact_point

_WORK = 6e7
_MOST_COMPARTMENTS, _HIGHEST_DEGREE = 30, 8
Weights = Mapping[str, Fraction]


def prove(
    steady: SymbolicEquations, state: State, sums: Sequence[Weights]
) -> tuple[Certificate, Theorem]:
    """`sums` are weighted totals that may be bounded. Raises Undecided if no proof is found."""
    model, parameters = steady.model, steady.values.parameters
    if len(steady.names) > _MOST_COMPARTMENTS:
        raise Undecided(f"proofs are sought for at most {_MOST_COMPARTMENTS} compartments")
    typed = {key: model.rhs[key] for key in steady.names}
    rates = {key: _decided(at_values(rate, parameters)) for key, rate in typed.items()}
    Ring(rates.values()).require_rational(rates)
    point = exact_point(steady, state)
    if point.minimal.degree() > _HIGHEST_DEGREE:
        raise Undecided(f"the equilibrium solves no polynomial of degree {_HIGHEST_DEGREE} or less")
    size = _power_of_ten(max(state[key] for key in rates) or steady.scale)
    search, reason = _Search(steady, Space(rates, point, size), sums), ""
    for steps in search.proofs():
        space = search.space
        certificate = Certificate(
            typed,
            dict(parameters),
            str(space.modulus),
            point.root,
            list(map(str, space.scales)),
            space.present,
            list(map(str, space.factors)),
            search.totals,
            list(search.region.faces),
            steps,
        )
        if not (fault := flaw(certificate)):
            return certificate, theorem_of(certificate, space)
        reason = f"the proof that was found fails its check: {fault}"
    limit = "within the work budget" if search.budget.was_passed else "among those tried"
    raise Undecided(reason or f"no Lyapunov function was found {limit}")


def _decided(expr: Expr) -> Expr:
    """Without the choices that the parameters alone make."""
    if expr.op == "ifelse" and not expr.args[0].names:
        return _decided(expr.args[1 if expr.args[0].evaluate({}) else 2])
    return build(expr.op, list(map(_decided, expr.args))) if expr.args else expr


def _power_of_ten(least: float) -> Fraction:
    return Fraction(10) ** math.ceil(math.log10(least))


def _ones(keys: Sequence[str]) -> Weights:
    return dict.fromkeys(keys, Fraction(1))


class _Search:
    def __init__(self, steady: SymbolicEquations, space: Space, sums: Sequence[Weights]) -> None:
        self.space, self.budget, self.totals = space, WorkBudget(_WORK), list[Total]()
        self.infected = [space.names.index(key) for key in steady.model.infected]
        self.groups = people(steady.model, steady.values.parameters).groups
        for weights in steady.totals:
            total = space.weighted(weights)
            self._fix(Total(str(total - space.at_equilibrium(total)), "0"))
        self.region = Region(self.space, self.budget)
        singles = [_ones([key]) for key in space.names]
        candidates = [*sums, *map(_ones, self.groups), *singles]
        taken = {key for total in steady.totals for key in total}
        for candidate in candidates:
            if not taken & {*candidate} and (found := settling_total(self.region.space, candidate)):
                self._fix(found)
                taken |= {*candidate}
        capped = {key for total in steady.totals if min(total.values()) > 0 for key in total}
        guesses = [_power_of_ten(steady.scale * k) * Fraction("1.001") for k in (1, 100, 10**4)]
        for candidate in (*candidates, *singles):
            if {*candidate} - capped and self.region.tighten(space.weighted(candidate), 1, guesses):
                capped |= {*candidate}
        if loose := [key for key in space.names if key not in capped]:
            raise Undecided(f"no bound was found under which {', '.join(loose)} must come")
        for divisor in (space.factors[k] for k in space.divisors):
            if not space.constant(divisor):
                held = [space.names[i] for i in sorted(space.held(divisor))]
                floors = (space.weighted(_ones(keys)) for keys in (held, *([k] for k in held)))
                any(self.region.tighten(-total, 1) for total in floors)

    def _fix(self, total: Total) -> None:
        """Solve a total for the compartment that leaves the fewest others to deal with."""
        space, gap = self.space, self.space.parsed(total.gap)
        options = {i: space.solved_for(i, gap) for i in sorted(space.held(space.reduced(gap)))}

        def cost(i: int) -> tuple[int, bool, int]:
            uses = sum(i in summand.above for rate in space.rates for summand in rate)
            return len(first_block(options[i], [self.infected])), i in self.infected, uses

        self.space = options[min(options, key=cost)]
        self.totals.append(total)

    def _stage(self, space: Space, block: Block) -> LyapunovStage:
        return LyapunovStage(space, block, list(self.region.tightest.values()), self.budget)

    def proofs(self) -> Iterator[list[LyapunovStep]]:
        """The infected who drive the others come first, and failing that all of them at once."""
        space = self.space
        if len(space.solved) == len(space.y):
            yield []
        living = [i for i in self.infected if space.present[i]]
        choices = [[i] for i in living or self.infected], [self.infected]
        for block in filter(None, dict.fromkeys(first_block(space, sets) for sets in choices)):
            for family in self._families(block):
                with suppress(Undecided):
                    step = self._stage(space, block).step(family)
                    if step and (steps := self._completed(step)):
                        yield steps

    def _families(self, block: Block) -> Iterator[Ansatz]:
        """The plainest first. The region is narrowed only once they need it."""
        space, stage = self.space, self._stage(self.space, block)
        living = tuple(i for i in stage.inside if space.present[i])
        infected = tuple(i for i in living if i in self.infected)
        plain, before = Ansatz(infected, bool(infected), 1), len(self.region.faces)
        if living:
            yield Ansatz(living, False, None)
        yield plain
        if living and space.divisors:
            yield Ansatz(living, True, 1, splits=True)
        with suppress(Undecided):
            self._narrow(block)
        if len(self.region.faces) > before:
            yield plain
        unsolved = tuple(i for i in living if i in (*block, *infected))
        for depth in (1, 2):
            families = dict.fromkeys(Ansatz(logs, True, depth) for logs in (infected, unsolved))
            yield from (family for family in families if family != plain)

    def _narrow(self, block: Block) -> None:
        names = [self.space.names[i] for i in block]
        groups = [[key for key in group if key in names] for group in self.groups]
        sums = [*(group for group in groups if len(group) > 1), *([key] for key in names)]
        totals = [sign * self.space.weighted(_ones(keys)) for keys in sums for sign in (1, -1)]
        for _ in range(2):
            if not sum(self.region.tighten(total, 0.8) for total in totals):
                break

    def _completed(self, first: LyapunovStep) -> list[LyapunovStep] | None:
        def smaller(space: Space, step: LyapunovStep | None) -> Space | None:
            found = after(space, step, self.region.faces, first.logs) if step else space
            return found if len(found.solved) > len(space.solved) else None

        space, steps = smaller(self.space, first), [first]
        while space and len(space.solved) < len(space.y):
            stage, wider = self._stage(space, first_block(space, [])), space
            known = [space.y[i] - value for i, value in space.solved.items()]
            for depth, zeros in itertools.product(range(3), ([], known)):
                step = stage.step(Ansatz((), True, depth), zeros)
                if step and (space := smaller(wider, step)):
                    steps.append(step)
                    break
            else:
                return None
        return steps if space else None
