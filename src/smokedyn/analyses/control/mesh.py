"""Intervals of time with three Radau nodes each, and polynomials through those nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smokedyn.expressions.code import Array

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
KNOTS = np.array([0.0, *NODES])
# Where a replay is read: at the knots, and between them, where the optimiser never looked.
SAMPLES = np.array([0.0, 0.06, NODES[0], 0.4, NODES[1], 0.85, 1.0])
AT_KNOTS, AT_NODES = slice(0, None, 2), slice(2, None, 2)


def coefficients(values: Array) -> Array:
    """Of rising powers, through three nodes or four knots on the last axis."""
    inverse = np.linalg.inv(np.vander(KNOTS[-values.shape[-1] :], increasing=True))
    found = (values - values[..., :1]) @ inverse.T  # so that a constant stays exact
    found[..., 0] += values[..., 0]
    return found


def between(values: Array, fractions: Array) -> Array:
    """The polynomials of (..., interval, node) at the same `fractions` of every interval."""
    return coefficients(values) @ np.vander(fractions, values.shape[-1], increasing=True).T


# The slope at each node (row) of the cubic that is 1 at one knot (column).
DIFFERENTIATION = (
    np.vander(NODES, 3, increasing=True) @ (coefficients(np.eye(4))[:, 1:] * [1, 2, 3]).T
)


def basis(is_linear: bool) -> Array:
    """From a control's unknowns to its nodes. A linear one is given by its two ends."""
    return np.array([1 - NODES, NODES]).T if is_linear else np.eye(3)


@dataclass(frozen=True)
class Mesh:
    edges: Array

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def weights(self) -> Array:
        """Of the nodes, in an integral over time."""
        return self.widths[:, None] * WEIGHTS

    def times(self, fractions: Array = NODES) -> Array:
        """As (interval, fraction)."""
        return self.edges[:-1, None] * (1 - fractions) + self.edges[1:, None] * fractions

    def interval(self, times: Array) -> Array:
        """An edge belongs to the interval that it starts."""
        return np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self) - 1)

    def at(self, values: Array, times: Array, interval: Array | None = None) -> Array:
        """The polynomials of (..., interval, node) at any times."""
        interval = self.interval(times) if interval is None else interval
        fractions = (times - self.edges[interval]) / self.widths[interval]
        powers = fractions[..., None] ** np.arange(values.shape[-1])
        return (coefficients(values)[..., interval, :] * powers).sum(axis=-1)

    def carried(self, values: Array, finer: "Mesh") -> Array:
        """At the nodes of a mesh that has all of these edges."""
        return self.at(values, finer.times(), self.interval(finer.times()[:, :1]))

    def split(self, pieces: Array) -> "Mesh":
        places = [
            index + np.arange(count) / count for index, count in enumerate(pieces.astype(int))
        ]
        whole = np.arange(len(self.edges))
        return Mesh(np.unique(np.interp([*np.concatenate(places), len(self)], whole, self.edges)))
