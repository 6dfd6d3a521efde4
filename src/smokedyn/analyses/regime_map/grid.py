"""Equilibria at many values of two parameters at once."""

from collections.abc import Callable

import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import Expr
from smokedyn.model.algebra.elimination import Component, decompose
from smokedyn.model.algebra.readable import readable
from smokedyn.model.algebra.rings import Ring
from smokedyn.progress import progress
from smokedyn.steady.equations import eigenvalues
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import find_equilibria, search

# From pairs (2, cell) to states (compartment, candidate, cell), with NaN for no equilibrium.
EquilibriumGrid = Callable[[Array], Array]
_COARSE = 7


def with_pairs(steady: SymbolicEquations, pairs: Array) -> Array:
    return steady.parameters_with(steady.varying, pairs)


def equilibrium_grid(steady: SymbolicEquations, axes: list[Array]) -> tuple[EquilibriumGrid, str]:
    """The field, and why it may miss equilibria: nothing if it comes from exact elimination."""
    try:
        ring, components = decompose(
            steady.equations(), steady.names, signed=[*steady.model.signed], order=steady.varying
        )
        parts = [_Algebraic(steady, ring, part) for part in components if part.isolated]
    except Undecided as reason:
        return _continued(steady, axes), str(reason)

    def field(pairs: Array) -> Array:
        found = [part(pairs) for part in parts]
        blank = np.full((len(steady.names), 1, pairs.shape[1]), np.nan)
        states = np.concatenate([blank, *(states for states, _ in found)], axis=1)
        # Where a general formula degenerates, that one cell is solved afresh.
        for cell in np.flatnonzero(sum(degenerate for _, degenerate in found)):
            overrides = dict(zip(steady.varying, pairs[:, cell].tolist(), strict=True))
            points = find_equilibria(
                SymbolicEquations(steady.system, steady.values.overridden(overrides))
            ).points
            states[:, :, cell] = np.nan
            for slot, point in enumerate(points[: states.shape[1]]):
                states[:, slot, cell] = steady.vector(point)
        return states

    return field, ""


class _Algebraic:
    def __init__(self, steady: SymbolicEquations, ring: Ring, part: Component) -> None:
        def formula(poly: object) -> Expr:
            return readable(ring.whole(poly))

        root = [str(ring.atoms[index]) for index in part.remaining] or ["_root"]
        powers = ring.coefficients(part.constraints[0], part.remaining[0]) if part.remaining else []
        self.coefficients = array_function(map(formula, powers), steady.varying)
        self.above = array_function(
            [formula(r.num) for r in part.state.values()], steady.varying, root
        )
        self.below = array_function(
            [formula(r.den) for r in part.state.values()], steady.varying, root
        )

    def __call__(self, pairs: Array) -> tuple[Array, Array]:
        coefficients, count = self.coefficients(0.0, pairs), pairs.shape[1]
        roots, degenerate = np.zeros((1, count)), np.zeros(count, dtype=bool)
        with np.errstate(all="ignore"):
            if (degree := len(coefficients) - 1) > 0:
                companion = np.tile(np.eye(degree, k=-1), (count, 1, 1))
                companion[:, :, -1] = -(coefficients[:-1] / coefficients[-1]).T
                values = eigenvalues(companion).T
                degenerate |= np.isnan(values).any(axis=0)
                roots = np.where(values.imag == 0, values.real, np.nan)
            below = self.below(0.0, pairs[:, None], roots[None])
            states = self.above(0.0, pairs[:, None], roots[None]) / below
        valid = ((states >= 0) & np.isfinite(states)).all(axis=0)
        return np.where(valid, states, np.nan), degenerate | (below == 0).any(axis=(0, 1))


def _continued(steady: SymbolicEquations, axes: list[Array]) -> EquilibriumGrid:
    """Newton's method in each cell, from what a search finds at the corners of a coarse grid."""
    nodes = [np.linspace(axis[0], axis[-1], _COARSE) for axis in axes]
    corners = with_pairs(steady, np.array(np.meshgrid(*nodes, indexing="ij")).reshape(2, -1))
    found = [
        search(steady, p)[:, :8] for p in progress(list(corners.T), "searching for equilibria")
    ]
    seeds = np.full((len(steady.names), max(1, *(x.shape[1] for x in found)), len(found)), np.nan)
    for node, states in enumerate(found):
        seeds[:, : states.shape[1], node] = states

    def field(pairs: Array) -> Array:
        i, j = (
            np.clip(np.searchsorted(n, v) - 1, 0, _COARSE - 2)
            for n, v in zip(nodes, pairs, strict=True)
        )
        starts = np.concatenate(
            [seeds[:, :, (i + a) * _COARSE + j + b] for a in (0, 1) for b in (0, 1)], axis=1
        )
        p, states = with_pairs(steady, pairs), np.empty_like(starts)
        for slot in range(starts.shape[1]):
            x = steady.settle(starts[:, slot], p, starts[:, slot] == 0, 50)
            same = np.isclose(x[:, None], states[:, :slot], rtol=1e-6, atol=1e-10 * steady.scale)
            states[:, slot] = np.where(same.all(axis=0).any(axis=0), np.nan, x)
        return states

    return field
