"""A formula for the spectral radius of F V^-1, where one exists."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO, Expr, name, number
from smokedyn.model.algebra.readable import READABLE_SIZE, readable, tidy
from smokedyn.model.algebra.rings import Ratio, Ring, is_whole_power, solve_linear
from smokedyn.model.symbolic_system import Matrix

_LONGEST_FORMULA = 2_000


def spectral_radius(new: Matrix, transitions: Matrix, order: tuple[str, ...]) -> Expr | None:
    """None if V is singular, if an irreducible block needs more than one root, or if too large.

    The algebra treats each factor of an entry as one symbol. That keeps it small, and leaves
    sums such as mu + gamma intact in the result.
    """
    try:
        meanings: dict[Expr, Expr] = {}
        f, v = ([[_abbreviated(e, meanings) for e in row] for row in m] for m in (new, transitions))
        ranked = sorted(
            meanings, key=lambda e: (e.size, order.index(e.name) if e.name in order else len(order))
        )
        ring = Ring([], [meanings[key].name for key in ranked], budget=10_000_000)
        active = [i for i, row in enumerate(f) if any(entry != ZERO for entry in row)]
        # K^T = V^-T F^T; rows of F that are zero add only zero eigenvalues.
        solved = solve_linear(
            [[ring.ratio(row[i]) for row in v] for i in range(len(v))],
            [[ring.ratio(f[j][i]) for j in active] for i in range(len(v))],
        )
        generation = [solved[i] for i in active]
        radii = [
            _radius(ring, [[generation[i][j] for j in b] for i in b]) for b in blocks(generation)
        ]
    except (Undecided, ZeroDivisionError):
        return None
    distinct = tuple(dict.fromkeys(radius for radius in radii if radius != ZERO))
    formula = Expr("max", distinct) if len(distinct) > 1 else distinct[0] if distinct else ZERO
    formula = formula.substitute({symbol.name: meaning for meaning, symbol in meanings.items()})
    formula = tidy(formula, order) if formula.size <= READABLE_SIZE else formula
    return formula if formula.size <= _LONGEST_FORMULA else None


def _abbreviated(entry: Expr, meanings: dict[Expr, Expr]) -> Expr:
    if entry.op in ("*", "/", "neg") or is_whole_power(entry):
        return Expr(entry.op, tuple(_abbreviated(arg, meanings) for arg in entry.args))
    return meanings.setdefault(entry, name(f"k{len(meanings)}")) if entry.names else entry


def blocks(matrix: Sequence[Sequence[object]]) -> list[tuple[int, ...]]:
    """The groups of indices that reach each other."""
    reach = [{i, *(j for j, entry in enumerate(row) if entry)} for i, row in enumerate(matrix)]
    for middle in range(len(reach)):
        for reached in reach:
            if middle in reached:
                reached |= reach[middle]
    return list(
        dict.fromkeys(tuple(j for j in sorted(r) if i in reach[j]) for i, r in enumerate(reach))
    )


def _radius(ring: Ring, block: list[list[Ratio]]) -> Expr:
    # x^n = c[0] x^(n-1) + c[1] x^(n-2) + ..., by the Faddeev-LeVerrier recurrence.
    indices, work, c = range(len(block)), block, []
    for step in indices:
        c.append(reduce(Ratio.__add__, (work[i][i] for i in indices)) / ring.constant(step + 1))
        shifted = [[work[i][j] - c[-1] if i == j else work[i][j] for j in indices] for i in indices]
        work = [
            [reduce(Ratio.__add__, (block[i][k] * shifted[k][j] for k in indices)) for j in indices]
            for i in indices
        ]
    while c and not c[-1]:
        c.pop()
    if len(c) < 2:
        return readable(c[0]) if c else ZERO
    if not any(c[:-1]):
        inside = readable(c[-1])
        return Expr("sqrt", (inside,)) if len(c) == 2 else inside ** number(Fraction(1, len(c)))
    if len(c) > 2:
        raise Undecided("the characteristic polynomial has no readable root")
    if len(block) == 2:
        a, d = readable(block[0][0]), readable(block[1][1])
        inside = (a - d if d != ZERO and a != ZERO else a + d) ** number(2)
        inside += readable(ring.constant(4) * block[0][1] * block[1][0])
        return (a + d + Expr("sqrt", (inside,))) / number(2)
    trace = readable(c[0])
    return (
        trace + Expr("sqrt", (trace ** number(2) + readable(ring.constant(4) * c[1]),))
    ) / number(2)
