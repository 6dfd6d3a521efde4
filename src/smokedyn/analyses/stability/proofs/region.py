"""The region in which solutions end up: totals that settle, and bounds on weighted sums."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction

from smokedyn.analyses.stability.proofs.certificate import Face, Squares, Total
from smokedyn.analyses.stability.proofs.cone import (
    Piece,
    Weighted,
    WorkBudget,
    balance,
    least_weights,
)
from smokedyn.analyses.stability.proofs.space import Factors, Space, lowest_multiple
from smokedyn.expressions.balls import to_fmpq
from smokedyn.model.algebra.rings import Poly

# A bound lies this far outside the best one, so that solutions pass it in finite time.
_MARGIN = 5e-4


def settling_total(space: Space, weights: Mapping[str, Fraction]) -> Total | None:
    """If the sum obeys W' = m (W* - W) with m > 0."""
    total = space.weighted(weights)
    gap, cleared = (
        total - space.at_equilibrium(total),
        lowest_multiple(space.poles(space.held(total))),
    )
    rate, own = (
        space.derivative(gap, cleared),
        space.reduced(gap) * space.product(cleared.elements()),
    )
    nowhere = {i: to_fmpq(Fraction(2 * i + 3, 7)) for i in range(len(space.y))}
    if not (space.value(total) > 0 and own.subs(nowhere) % space.modulus):
        return None
    decay = -rate.subs(nowhere) * space.inverse(own.subs(nowhere)) % space.modulus
    holds = space.value(decay) > 0 and not (rate + decay * own) % space.modulus
    return Total(str(gap), str(decay)) if holds else None


def as_squares(weighted: Weighted) -> list[Squares]:
    return [
        Squares(above, below, list(map(str, piece.basis)), [list(map(str, row)) for row in gram])
        for piece, gram in weighted
        if piece.kind == "squares"
        for above, below in [piece.source]
    ]


class Region:
    def __init__(self, space: Space, budget: WorkBudget) -> None:
        self.space, self.budget = space, budget
        self.faces: list[Face] = []
        self.tightest: dict[str, int] = {}

    def tighten(self, total: Poly, share: float, guesses: Iterable[Fraction] = ()) -> bool:
        """Seek an upper bound on a sum, which is a lower one if its weights are negative.

        With W + c W' <= L for some c > 0, W falls wherever it is above L. A new bound
        must leave at most a `share` of the room that is known above the equilibrium.
        """
        space, one = self.space, (self.space.one,)
        cleared = lowest_multiple(space.poles(space.held(total)))
        whole = space.product(cleared.elements())
        own, rate = space.reduced(total) * whole % space.modulus, space.derivative(total, cleared)
        if not (space.held(space.reduced(total)) and rate):
            return False
        ends = [
            Piece(kind, None, poly, one)
            for kind, poly in (("sum", own), ("free", -whole), ("rate", rate))
        ]
        best, known = least_weights(space, [*ends, *self._terms(total, cleared, [])], self.budget)
        rest = float(space.value(total))
        if best is not None:
            unit = sum(total.derivative(i) for i in space.held(total))
            best += _MARGIN * max(abs(best), abs(float(space.value(unit))) * 1e-6)
            if known is not None and best - rest > share * (known - rest):
                return False
            guesses = [_rounded_up(best)]
        for limit in guesses:
            slack = space.factor(to_fmpq(limit) - total)
            beyond = space.factor(-space.factors[slack])
            rising = Piece("rate", None, -space.derivative(space.factors[slack], cleared), one)
            found = balance(space, [rising, *self._terms(total, cleared, [beyond])], self.budget)
            if found and [piece.source for piece, _ in found[:2]] == [None, ((), ())]:
                self.faces.append(Face(slack, as_squares(found)))
                self.tightest[str(total)] = slack
                return True
        return False

    def _terms(self, total: Poly, cleared: Counter[int], more: list[int]) -> list[Piece]:
        """Monomials times one face each, over the denominators; and squares for crowding."""
        space, summed = self.space, self.space.held(total)
        summands = [s for i in summed for s in space.rates[i]]
        poles = space.poles(summed)
        parts = {
            part
            for s in summands
            for size in range(len(s.above) + 1)
            for part in itertools.combinations(space.moving(s.above), size)
        }
        lower = {part[:k] + part[k + 1 :] for part in parts for k in range(len(part))}
        lower |= {(i,) for below in poles for k in below for i in space.held(space.factors[k])}
        lower |= {*poles}
        faces = space.moving([*range(len(space.y)), *self.tightest.values(), *more])
        products = {tuple(sorted((*part, face))) for part in {(), *lower} for face in faces}
        one = (space.one,)

        def piece(above: Factors, below: Factors, basis: tuple[Poly, ...]) -> Piece:
            return Piece("squares", (above, below), space.over(cleared, above, below), basis)

        crowded = sorted({part[0] for part in parts if len(part) > 1 and len({*part}) == 1})
        return [
            *(
                piece(above, below, one)
                for below in poles
                for above in [(), *sorted(products)]
                if not {*above} & {*below}
            ),
            *(
                piece(above, (), (space.one, space.reduced(space.y[i])))
                for i in crowded
                for above in ((), (i,))
            ),
        ]


def _rounded_up(value: float) -> Fraction:
    return Fraction(Context(prec=4, rounding=ROUND_CEILING).plus(Decimal(value)))
