"""Equilibria from a numerical search, and how the endemic one moves with the parameters."""

import itertools
from contextlib import suppress

import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.steady.equations import distinct, growth_signs, stability_word
from smokedyn.steady.numerical.equations import NumericalEquations, central, elasticity_rows
from smokedyn.steady.numerical.reproduction import NumericalReproduction
from smokedyn.steady.result import Elasticity, Equilibrium

_SEARCH_WORK = 50_000_000
_LARGEST_STORED_JACOBIAN = 100
_MOST_ELASTICITIES = 20_000  # beyond it, only totals are outputs


def searched(steady: NumericalEquations) -> list[Array]:
    """From the scenario's start, from few and many infected, and between those that attract."""
    p, held, r0 = steady.p[:, None], np.array(False), None
    count = int(np.clip(_SEARCH_WORK // (30 * steady.work), 3, 24))
    with suppress(Undecided):
        r0 = NumericalReproduction(steady)
    known = [*([r0.point] if r0 and r0.at_equilibrium else []), steady.start]
    starts = _starts(steady, steady.start + known[0], count)
    ends = steady.relaxed(np.column_stack([*known, starts]), p, np.ones(len(starts), dtype=bool))
    # Newton's method puts the totals right, and polishes what a fast rate has left rough.
    settled = steady.settle(ends, p, held, 12)
    totals = (steady.weights @ steady.start)[:, None]
    keeps_totals = np.isclose(steady.weights @ ends, totals, 1e-9).all(axis=0)
    stayed_near = np.isclose(settled, ends, 0.01, 1e-9 * steady.scale).all(axis=0)
    ends = np.where(keeps_totals & ~stayed_near, ends, settled)
    found = _equilibria_among(steady, ends)
    stable = found[:, (growth_signs(steady.eigenvalues(found, p)) < 0).all(axis=-1)].T[:3]
    lines = [
        np.linspace(a, b, count + 2, axis=1)[:, 1:-1] for a, b in itertools.combinations(stable, 2)
    ]
    found = _equilibria_among(
        steady, np.hstack([found, *(steady.settle(x, p, held, 30) for x in lines)])
    )
    # Each start finds another point of a continuum, so the first of each kind stands for it.
    is_singular = (growth_signs(values := steady.eigenvalues(found, p)) == 0) & (values.imag == 0)
    kinds = [
        steady.kind(x) if flat else i
        for i, (x, flat) in enumerate(zip(found.T, is_singular.any(axis=-1), strict=True))
    ]
    kept = [found[:, kinds.index(kind)] for kind in dict.fromkeys(kinds)]
    if r0 and r0.is_threshold and r0.value > 1 + 1e-6:
        free = [x for x in kept if np.allclose(x, r0.point, 1e-6, 0)]
        if any(steady.eigenvalues(x, steady.p).real.max(initial=-1) < 0 for x in free):
            raise Undecided("R0 and the eigenvalues at the infection-free state disagree")
    return sorted(kept, key=lambda x: x[steady.infected].sum())


def _starts(steady: NumericalEquations, usual: Array, count: int) -> Array:
    """In half of them a few infected cells lead, as one product may shut out another."""
    draw, infected = np.random.default_rng(0), steady.infected
    usual = (usual + 0.1 * steady.scale / len(usual))[:, None]
    leaders = [steady.among([key]) for key in steady.model.infected[:count]]
    starts = usual * 10 ** draw.uniform(-0.5, 0.5, (len(usual), 2 * count + len(leaders)))
    starts[infected, count : 2 * count] *= 10 ** draw.uniform(-8, 0, (infected.sum(), count))
    for column, leader in zip(starts.T[2 * count :], leaders, strict=True):
        column[infected & ~leader] *= 1e-8
    proportions = [*np.geomspace(1e-4, 1e3, count), *[1.0] * (count + len(leaders))]
    starts[infected] *= proportions * (
        usual.sum() / (starts[infected].sum(axis=0) + ~infected.any())
    )
    starts *= usual.sum() / starts.sum(axis=0)
    for weights in [row for row in steady.weights if (row >= 0).all()] * 5:
        starts[weights > 0] *= (weights @ steady.start) / (weights @ starts + 1e-300)
    return starts


def _equilibria_among(steady: NumericalEquations, x: Array) -> Array:
    x = x[:, np.isfinite(x).all(axis=0)]
    x[np.ix_(steady.infected, np.abs(x[steady.infected]).sum(axis=0) < 1e-11 * steady.scale)] = 0.0
    return distinct(x[:, steady.is_equilibrium(x, steady.p[:, None])], 1e-4)


def classified(steady: NumericalEquations, x: Array) -> Equilibrium:
    values = steady.eigenvalues(x, steady.p)
    variables = [steady.names[i] for i in steady.independent]
    is_small = len(variables) <= _LARGEST_STORED_JACOBIAN
    return Equilibrium(
        steady.described(x),
        steady.kind(x),
        stability_word(growth_signs(values)),
        variables,
        sorted(([z.real, z.imag] for z in values.tolist()), reverse=True),
        steady.reduced_jacobian(x, steady.p).tolist() if is_small else [],
    )


def endemic_elasticities(
    steady: NumericalEquations, point: Equilibrium, note: str
) -> list[Elasticity]:
    """NaN where the change meets a switch, or breaks a conserved total."""
    x, words = steady.vector(point.state), steady.masks
    p, here = steady.scaled_parameters(words), x[:, None]
    moves = -np.linalg.solve(steady.residual_jacobian(x, steady.p), steady.residual(here, p))
    found = central(
        steady.output_values(here + moves, p), steady.output_values(here, steady.p[:, None])
    )
    rates = steady.rates(here * np.linspace(0.5, 1.5, len(x))[:, None], p[:, : len(words)])
    is_kept = np.abs(steady.weights @ rates) <= 1e-10 * np.abs(steady.weights) @ np.abs(rates)
    found[:, ~is_kept.all(axis=0)] = np.nan
    rows = []
    for output, numbers in zip(steady.outputs, found, strict=True):
        why_not = "changing this parameter alone meets a switch, or breaks a conserved total"
        if not point.state[output]:
            why_not = f"{output} is zero at the endemic equilibrium"
        if found.size <= _MOST_ELASTICITIES or "[" not in output:
            rows += elasticity_rows(words, output, numbers, note, why_not)
    return rows
