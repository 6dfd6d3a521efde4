"""Sobol indices and partial rank correlations of one output, and the doubts about them."""

import itertools

import numpy as np
from scipy import stats

from smokedyn.analyses.uncertainty.result import NOTES
from smokedyn.errors import Note
from smokedyn.expressions.code import Array
from smokedyn.progress import progress

_RESAMPLES = 200
_Z = 1.959963984540054
_MOST_MISSING = 0.05
_WIDE_INTERVAL = 0.05


def indices(y: Array, rough: Array, samples: Array, seed: int) -> tuple[Array, list[Note]]:
    """A row an input, of S1, ST and PRCC with their 95 % intervals; and notes on them.

    `y` is (matrix, row), and `rough` is the start of its first row from a less exact solver.
    """
    usable = np.flatnonzero(np.isfinite(y).all(axis=0))
    missing, count = y.shape[1] - len(usable), y.shape[1]
    result = np.full((len(samples), 9), np.nan)
    if missing > _MOST_MISSING * count:
        return result, [NOTES.note("mostly-undefined", missing=missing, count=count)]
    base = y[:2, usable].ravel()
    if np.ptp(base) <= 1e-8 * np.abs(base).max():
        return result, [NOTES.note("constant")]
    size = np.abs(base).max()
    both = np.array([y[0, : len(rough)], rough])
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.size and np.std(np.diff(both / size, axis=0)) > 0.01 * np.std(base / size):
        return result, [NOTES.note("solver-noise")]
    notes = [NOTES.note("partly-undefined", missing=missing, count=count)] if missing else []
    result[:, :6] = _sobol(y / size, usable, seed)
    squares = np.sort(((base - base.mean()) / size) ** 2)
    if squares[-max(len(squares) // 200, 1) :].sum() > 0.5 * squares.sum():
        notes.append(NOTES.note("heavy-tail"))
    elif (result[:, [1, 4]] > 1).any():
        notes.append(NOTES.note("index-above-one"))
    if _ranks_are_blurred(base, both):
        return result, [*notes, NOTES.note("ranks-blurred")]
    rho = _prcc(samples[:, np.concatenate([usable, usable + count])], base)
    reach = _Z / np.sqrt(max(len(base) - len(samples) - 2, 1))
    fisher = np.arctanh(np.clip(rho, -1 + 1e-15, 1 - 1e-15))
    result[:, 6:] = np.transpose([rho, np.tanh(fisher - reach), np.tanh(fisher + reach)])
    return result, notes


def _ranks_are_blurred(base: Array, both: Array) -> bool:
    """Whether two runs of the same draws rank them differently, or many have underflowed."""
    shifts = np.abs(np.diff(stats.rankdata(both, axis=1), axis=0))
    underflows = ((base != 0) & (np.abs(base) < 1e-200)).any() and np.mean(base == 0) > 0.05
    return bool(underflows or shifts.sum() > 0.005 * shifts.size**2)


def _sobol(y: Array, usable: Array, seed: int) -> Array:
    inputs, count = len(y) - 2, y.shape[1]

    def estimate(rows: Array) -> Array:
        # SciPy fails on one input with one output, so that input is given twice.
        mixed = y[2:, None, rows] if inputs > 1 else y[[2, 2]][:, None, rows]
        design = {"f_A": y[:1, rows], "f_B": y[1:2, rows], "f_AB": mixed}
        with np.errstate(all="ignore"):
            result = stats.sobol_indices(func=design, n=count)
        return np.array([result.first_order, result.total_order])[:, :inputs]

    rng = np.random.default_rng(seed)
    # SciPy wants a power of two, so usable rows stand in for the few that are not.
    best = estimate(np.resize(usable, count))
    resampled = [
        estimate(rng.choice(usable, count)) for _ in progress(range(_RESAMPLES), "bootstrap")
    ]
    margin = _Z * np.std(resampled, axis=0, ddof=1)
    return np.transpose([c for e, m in zip(best, margin, strict=True) for c in (e, e - m, e + m)])


def _prcc(inputs: Array, output: Array) -> Array:
    correlation = np.corrcoef(stats.rankdata(np.vstack([inputs, output]), axis=1))
    result = np.full(len(inputs), np.nan)
    for index in range(len(inputs)):
        pair, rest = [index, len(inputs)], [i for i in range(len(inputs)) if i != index]
        shared = correlation[np.ix_(rest, pair)]
        left = (
            correlation[np.ix_(pair, pair)]
            - shared.T @ np.linalg.pinv(correlation[np.ix_(rest, rest)]) @ shared
        )
        if min(left[0, 0], left[1, 1]) > 1e-12:
            result[index] = np.clip(left[0, 1] / np.sqrt(left[0, 0] * left[1, 1]), -1, 1)
    return result


def unranked(names: list[str], total: Array) -> list[str]:
    """The neighbours in rank whose intervals are wide and overlap."""
    order = np.argsort(-total[:, 0], kind="stable")
    return [
        f"{names[a]} against {names[b]}"
        for a, b in itertools.pairwise(order)
        if total[a, 1] <= total[b, 2]
        and (total[[a, b], 2] - total[[a, b], 1]).max() > _WIDE_INTERVAL
    ]
