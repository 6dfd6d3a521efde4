"""Equilibria from a numerical search, and how the endemic one moves with the parameters."""

import itertools
from contextlib import suppress

import numpy as np

from smokedyn.dynamics.equilibria.records import Equilibrium
from smokedyn.dynamics.numerical.reproduction import STEP, NumericalReproduction
from smokedyn.dynamics.numerical.steady import NumericalSteady
from smokedyn.dynamics.resting import distinct, growth_signs, stability_word
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array

_SEARCH_WORK = 50_000_000
_LARGEST_STORED_JACOBIAN = 100


def searched(steady: NumericalSteady) -> list[Array]:
    """From the scenario's start, from few and many infected, and between those that attract."""
    p, draw, held = steady.p[:, None], np.random.default_rng(0), np.array(False)
    count = int(np.clip(_SEARCH_WORK // (30 * steady.work), 3, 24))
    known = [steady.start]
    with suppress(Undecided):
        if (r0 := NumericalReproduction(steady)).at_rest:
            known.insert(0, r0.point)
    usual = (steady.start + known[0] + 0.1 * steady.scale / len(steady.start))[:, None]
    starts = usual * 10 ** draw.uniform(-0.5, 0.5, (len(usual), count))
    starts[steady.infected] *= (
        np.geomspace(1e-4, 1e3, count) * usual.sum() / (usual[steady.infected].sum() or 1)
    )
    starts *= usual.sum() / starts.sum(axis=0)
    for weights in [row for row in steady.weights if (row >= 0).all()] * 5:
        starts[weights > 0] *= (weights @ steady.start) / (weights @ starts + 1e-300)
    ends = steady.relaxed(np.column_stack([*known, starts]), p, np.ones(len(usual), dtype=bool))
    is_off = ~np.isclose(steady.weights @ ends, (steady.weights @ steady.start)[:, None], 1e-9).all(
        axis=0
    )
    is_off[0] = False
    ends[:, is_off] = steady.settle(ends[:, is_off], p, held, 20)
    found = _at_rest(steady, ends)
    stable = found[:, (growth_signs(steady.eigenvalues(found, p)) < 0).all(axis=-1)].T[:3]
    lines = [
        np.linspace(a, b, count + 2, axis=1)[:, 1:-1] for a, b in itertools.combinations(stable, 2)
    ]
    found = _at_rest(steady, np.hstack([found, *(steady.settle(x, p, held, 30) for x in lines)]))
    # Each start finds another point of a continuum, so the first of each kind stands for it.
    is_singular = (growth_signs(values := steady.eigenvalues(found, p)) == 0) & (values.imag == 0)
    kinds = [
        steady.kind(x) if flat else i
        for i, (x, flat) in enumerate(zip(found.T, is_singular.any(axis=-1), strict=True))
    ]
    kept = [found[:, kinds.index(kind)] for kind in dict.fromkeys(kinds)]
    return sorted(kept, key=lambda x: x[steady.infected].sum())


def _at_rest(steady: NumericalSteady, x: Array) -> Array:
    x = x[:, np.isfinite(x).all(axis=0)]
    x[np.ix_(steady.infected, np.abs(x[steady.infected]).sum(axis=0) < 1e-11 * steady.scale)] = 0.0
    return distinct(x[:, steady.is_at_rest(x, steady.p[:, None])])


def classified(steady: NumericalSteady, x: Array) -> Equilibrium:
    values, variables = (
        steady.eigenvalues(x, steady.p),
        [steady.names[i] for i in steady.independent],
    )
    is_small = len(variables) <= _LARGEST_STORED_JACOBIAN
    return Equilibrium(
        steady.described(x),
        steady.kind(x),
        stability_word(growth_signs(values)),
        variables,
        sorted(([z.real, z.imag] for z in values.tolist()), reverse=True),
        steady.reduced_jacobian(x, steady.p).tolist() if is_small else [],
    )


def endemic_elasticities(steady: NumericalSteady, x: Array, masks: Array) -> Array:
    """As (output, mask). NaN where the change would break a conserved total."""
    p, here = steady.p[:, None] * (1 + STEP * np.hstack([masks, -masks])), x[:, None]
    moves = -np.linalg.solve(steady.residual_jacobian(x, steady.p), steady.residual(here, p))
    up, down = np.split(steady.output_values(here + moves, p), 2, axis=1)
    levels = steady.output_values(here, steady.p[:, None])
    rates = steady.rates(here * np.linspace(0.5, 1.5, len(x))[:, None], p[:, : masks.shape[1]])
    is_kept = np.abs(steady.weights @ rates) <= 1e-10 * np.abs(steady.weights) @ np.abs(rates)
    return np.where(
        is_kept.all(axis=0), (up - down) / (2 * STEP * np.where(levels, levels, np.nan)), np.nan
    )
