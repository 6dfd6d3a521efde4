"""Lyapunov functions, one after another, until only the equilibrium is left."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from smokedyn.analyses.stability.proofs.certificate import Face, LyapunovStep, Quotient
from smokedyn.analyses.stability.proofs.cone import Piece, WorkBudget, balance
from smokedyn.analyses.stability.proofs.region import as_squares
from smokedyn.analyses.stability.proofs.space import Factors, Space, lowest_multiple
from smokedyn.errors import Undecided
from smokedyn.expressions.balls import to_fmpq
from smokedyn.model.algebra.rings import Poly

Block = tuple[int, ...]


@dataclass(frozen=True)
class Ansatz:
    """The functions to try: a term u - 1 - log(u) for each of the y in `logs`, linear terms for
    those that die out, and perhaps a quadratic form.

    Each term of -V' may hold up to `depth` faces of the region; with None, it holds no square.
    If it `splits`, -V' may hold each denominator as a function of one compartment alone, as in
    the proofs for saturating incidence.
    """

    logs: tuple[int, ...]
    is_quadratic: bool
    depth: int | None
    splits: bool = False


def first_block(space: Space, wanted: Collection[Collection[int]]) -> Block:
    """The fewest unsolved y that nothing else drives, and that hold one of the `wanted` sets."""
    needs = {i: space.needs(i) for i in range(len(space.y)) if i not in space.solved}

    def closure(block: set[int]) -> set[int]:
        wider = block.union(*(needs[i] for i in block))
        return block if wider == block else closure(wider)

    seeds = [held for group in wanted if (held := space.held(space.product(group)))]
    return tuple(sorted(min(map(closure, seeds or [{i} for i in needs]), key=len, default=())))


class LyapunovStage:
    """The search for one step, on the block of the y that `faces` and the rates hold."""

    def __init__(
        self, space: Space, block: Block, faces: Sequence[int], budget: WorkBudget
    ) -> None:
        self.space, self.block, self.budget = space, block, budget
        self.inside = [i for i in range(len(space.y)) if self._is_within(i)]
        self.faces = [*self.inside, *filter(self._is_within, faces)]
        self.dying = [i for i in self.inside if not space.present[i]]

    def _is_within(self, factor: int) -> bool:
        held = self.space.held(self.space.product([factor]))
        return bool(held) and held <= {*self.block}

    def step(self, family: Ansatz, known: Sequence[Poly] = ()) -> LyapunovStep | None:
        """`known` are 0 on the set. Times a deviation, their rates tell more, as in LaSalle's."""
        found = balance(self.space, self._pieces(family, known), self.budget)
        if not found:
            return None
        own = [(piece, gram[0][0]) for piece, gram in found if piece.kind in ("free", "log")]
        terms = [piece for piece, _ in found if piece.kind not in ("free", "log")]
        # With short coefficients, V is exact as it is printed.
        roundings = () if family.depth is None else (3, 6)
        for digits in roundings:
            short = [(piece, self._rounded(weight, digits)) for piece, weight in own]
            rate = sum(piece.times * weight for piece, weight in short)
            with suppress(Undecided):
                pieces = [Piece("rate", None, rate, (self.space.one,)), *terms]
                again = balance(self.space, pieces, self.budget)
                if again and [piece for piece, _ in again] == pieces:
                    own, found = short, again
                    break
        polynomial = sum((w * p.source for p, w in own if p.is_free), 0 * self.space.one)
        return LyapunovStep(
            str(polynomial % self.space.modulus),
            [_quotient(p, weight) for p, weight in own if not p.is_free],
            as_squares(found),
            [_quotient(p, gram[0][0]) for p, gram in found if p.kind == "quotient"],
        )

    def _rounded(self, number: Poly, digits: int) -> Poly:
        return self.space.one * to_fmpq(Fraction(f"{float(self.space.value(number)):.{digits}g}"))

    def _pieces(self, family: Ansatz, known: Sequence[Poly]) -> list[Piece]:
        """The rates of the terms of V, and then what may make up -V', all over one denominator."""
        space, one = self.space, (self.space.one,)
        z = tuple(space.y[i] - int(space.present[i]) for i in self.block)
        shapes = [space.y[i] for i in self.dying]
        if family.is_quadratic:
            shapes += [a * b for a, b in itertools.combinations_with_replacement(z, 2)]
            shapes += [a * b for a in known for b in z]
        movers = sorted({*family.logs}.union(*map(space.held, shapes)))
        divisors = lowest_multiple([*space.poles(movers), *self._split_poles(family)])
        cleared = divisors + Counter(family.logs)
        pieces = [Piece("free", shape, space.derivative(shape, cleared), one) for shape in shapes]
        for i in family.logs:
            rate = space.derivative(space.y[i], cleared - Counter([i])) * (space.product([i]) - 1)
            pieces.append(Piece("log", ((i,), ()), rate % space.modulus, one))
        whole, monomials = space.over(cleared, (), ()), self._quotients(family)
        for above, below in monomials:
            if {*above, *below} <= cleared.keys():
                # Powers of the marker stand for the logarithms, which must cancel.
                marks = [space.marker ** (k + 1) for k in above + below]
                logs = sum(marks[: len(above)]) - sum(marks[len(above) :])
                gap = space.over(cleared, above, below) - whole + logs
                pieces.append(Piece("quotient", (above, below), gap, one))
        squares = {(*pair, False): None for pair in monomials if {*pair[0]} & {*self.dying}}
        return pieces + [
            Piece("squares", (above, below), space.over(cleared, above, below), z if has_z else one)
            for above, below, has_z in squares | dict.fromkeys(self._squares(family, movers))
        ]

    def _splits(self, family: Ansatz) -> Iterator[tuple[int, int, int]]:
        """A denominator, a compartment in it that grows by no contact, and the denominator with
        the others at equilibrium."""
        space = self.space
        if not family.splits:
            return
        for k in filter(self._is_within, space.moving(space.divisors)):
            held = space.held(space.factors[k])
            for i in held & {*family.logs}:
                if any(not summand.above for summand in space.rates[i]):
                    rest = {j: int(space.present[j]) for j in held - {i}}
                    yield k, i, space.factor(space.factors[k].subs(rest))

    def _split_poles(self, family: Ansatz) -> list[Factors]:
        return [tuple(sorted({k, alone})) for k, _, alone in self._splits(family)]

    def _quotients(self, family: Ansatz) -> list[tuple[Factors, Factors]]:
        """The monomials of V', and each denominator and its inverse."""
        space = self.space
        found: list[tuple[Factors, Factors]] = [((i,), ()) for i in family.logs]
        movers = self.inside if family.logs else ()
        for i in movers:
            for summand in space.rates[i]:
                above, below = space.moving(summand.above), space.moving(summand.below)
                found += [(above, below), (below, ()), ((), below)]
                if i in family.logs:
                    found.append((above, (*below, i)))
        for k, i, alone in self._splits(family):
            found += [((alone,), (i,)), ((k,), (alone,))]
        poles = [*space.poles([*family.logs, *self.dying]), *self._split_poles(family)]
        divisors = lowest_multiple(poles) + Counter(family.logs)
        return [
            (above, below)
            for above, below in dict.fromkeys(_cancelled(*pair) for pair in found)
            if above + below
            and all(map(self._is_within, above + below))
            and Counter(below) <= divisors
        ]

    def _squares(
        self, family: Ansatz, movers: list[int]
    ) -> Iterator[tuple[Factors, Factors, bool]]:
        """Products of faces over the poles of V', and whether a quadratic form goes with them."""
        if family.depth is None:
            return
        space = self.space
        poles = space.poles(movers) + self._split_poles(family)
        for i in family.logs:
            # The rate of a compartment that grows in proportion to itself has no such pole.
            if not all(i in summand.above for summand in space.rates[i]):
                poles += [(*below, i) for below in space.poles([i])]
        for size, below in itertools.product(range(family.depth + 1), poles):
            for above in itertools.combinations_with_replacement(self.faces, size):
                if family.is_quadratic:
                    yield *_cancelled(above, below), True
                for i in self.dying:
                    yield *_cancelled((i, *above), below), False


def _quotient(piece: Piece, weight: Poly) -> Quotient:
    above, below = piece.source
    return Quotient(above, below, str(weight))


def _cancelled(above: Factors, below: Factors) -> tuple[Factors, Factors]:
    top, bottom = Counter(above), Counter(below)
    return tuple(sorted((top - bottom).elements())), tuple(sorted((bottom - top).elements()))


def after(
    space: Space, step: LyapunovStep, faces: Sequence[Face], logs: Sequence[Quotient]
) -> Space:
    """The smaller set on which the terms of a step vanish. `logs` are those of the first step."""
    positive = {*space.divisors, *(face.factor for face in faces), *(log.above[0] for log in logs)}
    zeros = [space.product(q.above) - space.product(q.below) for q in step.quotients]
    for squares in step.squares:
        unsure = {k for k in space.moving(squares.above) if k not in positive}
        if squares.basis == ["1"]:
            zeros += [space.factors[k] for k in unsure if len(unsure) == 1]
        elif not unsure:
            zeros += map(space.parsed, squares.basis)
    while zero := next((z for z in map(space.reduced, zeros) if space.degree(z) == 1), None):
        space = space.solved_for(max(space.held(zero)), zero)
    return space
