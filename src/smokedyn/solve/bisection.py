"""Many changes of sign, located at once."""

from collections.abc import Callable

import numpy as np

from smokedyn.expressions.code import Array


def first_changed(
    unchanged: Callable[[Array], Array], low: Array, high: Array, halvings: int = 60
) -> Array:
    """In each bracket, where `unchanged` turns false, or `high` if it never does."""
    for _ in range(halvings):
        middle = (low + high) / 2
        same = unchanged(middle)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
