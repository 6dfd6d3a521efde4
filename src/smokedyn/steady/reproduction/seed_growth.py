"""R0 by a second route: what the rates, as typed, do to a tiny seed of infection."""

import flint
import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.balls import enclosure, to_fmpq
from smokedyn.expressions.code import Array
from smokedyn.model.algebra.roots import Point
from smokedyn.model.system import Generation
from smokedyn.steady.symbolic import SymbolicSteady

# So small that even S^1.05 is as good as nothing beside S.
_SEED_BITS = 1_000
_TOLERANCE = 1e-7


def require_growth_of_a_seed(
    generation: Generation,
    steady: SymbolicSteady,
    reference: Point,
    r0: float | None,
    growth: Array,
) -> None:
    """A seed must grow by the matrix `growth`, and just hold on with new infections cut by r0."""
    model, size = steady.model, len(growth)
    rates = [model.rhs[key] for key in model.infected]
    rates += [generation.new_infections[key].substitute(model.derived) for key in model.infected]
    seeds = np.vstack([np.eye(size), 1 + np.arange(size) / 8])
    known = {key: to_fmpq(value) for key, value in (steady.values.parameters | reference).items()}
    try:
        with flint.ctx.workprec(_SEED_BITS + 200):
            tiny, rows = flint.arb(2) ** -_SEED_BITS, []
            for seed in seeds.tolist():
                state = known | {
                    k: tiny * share for k, share in zip(model.infected, seed, strict=True)
                }
                rows.append([float(enclosure(rate, state) / tiny) for rate in rates])
    except ArithmeticError:
        raise Undecided("the rates have no value beside the reference state") from None
    change, new = np.split(np.array(rows).T, 2)
    gross = np.abs(new[:, :size]) + np.abs(new - change)[:, :size]
    slack = _TOLERANCE * (gross + 1e-3 * gross.max()) @ seeds.T
    if not (np.abs(change - growth @ seeds.T) <= slack).all():
        raise Undecided("a small seed of infection does not grow as the linearised rates say")
    if r0 and r0 > 1e-12:
        left = np.linalg.eigvals((change - new + new / r0)[:, :size]).real.max()
        if abs(left) > _TOLERANCE * np.abs(new / r0).max() + 1e-12 * gross.max():
            raise Undecided(
                f"the next-generation matrix gives {r0:.6g}, which the growth of a small seed "
                "does not bear out"
            )
