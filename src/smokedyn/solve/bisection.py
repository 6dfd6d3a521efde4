"""Many changes of sign, located at once."""

from collections.abc import Callable

import numpy as np

from smokedyn.expressions.code import Array


def bisect_changes(
    unchanged: Callable[[Array], Array], low: Array, high: Array, halvings: int = 60
) -> Array:
    """In each bracket, where `unchanged` turns false, or `high` if it never does."""
    for _ in range(halvings):
        middle = (low + high) / 2
        same = unchanged(middle)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def switch_times(piece_at: Callable[[Array], Array], times: Array) -> Array:
    """When a step function of time changes, at most once between two of the rising `times`."""
    piece = piece_at(times)
    before = np.flatnonzero(np.diff(piece))
    if not len(before):
        return np.empty(0)
    return bisect_changes(lambda t: piece_at(t) == piece[before], times[before], times[before + 1])
