"""Where the formulas of a control problem pass from one piece to another."""

from collections.abc import Callable

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.kinks import pieces
from smokedyn.expressions.tree import Expr
from smokedyn.solve.bisection import first_changed


def with_kinks(breaks: Array, piece_at: Callable[[Array], Array]) -> Array:
    """The `breaks`, and the times at which a piece that follows time alone changes."""
    times = np.linspace(breaks[0], breaks[-1], 20_001)
    piece = piece_at(times)
    before = np.flatnonzero(np.diff(piece).any(axis=0))
    found = first_changed(
        lambda t: (piece_at(t) == piece[:, before]).all(axis=0), times[before], times[before + 1]
    )
    is_new = np.abs(found[:, None] - breaks).min(axis=1) > 1e-9 * np.ptp(breaks)
    return np.union1d(breaks, found[is_new])


def jumps(kink: Expr, along: Callable[[list[Expr]], Array]) -> bool:
    """Whether its value leaps where a path crosses it. `along` evaluates formulas on the path."""
    (piece,) = along(pieces([kink]))
    crossings = np.flatnonzero(np.diff(piece))
    if kink.op == "floor" or not len(crossings):
        return bool(len(crossings))
    gap = np.abs(along([kink.args[1] - kink.args[2]])[0])
    return bool(np.fmin(gap[crossings], gap[crossings + 1]).max() > 1e-3 * np.nanmax(gap))
