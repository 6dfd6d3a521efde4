"""Where, over two parameters, smoking dies out, persists, is bistable or oscillates; and R0."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import contourpy
import numpy as np

from smokedyn.analyses.regime_map.grid import EquilibriumGrid, equilibrium_grid, with_pairs
from smokedyn.analyses.regime_map.result import Boundary, RegimeMap
from smokedyn.analyses.regime_map.spec import SCOPE
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.io.results import Table
from smokedyn.progress import progress
from smokedyn.solve.bisection import bisect_changes
from smokedyn.steady.equations import growth_signs, stability_word
from smokedyn.steady.long_run import NO_INFECTED, LongRun, outcome, regime_of
from smokedyn.steady.problem import SymbolicProblem
from smokedyn.steady.proportions import in_proportions_of
from smokedyn.steady.symbolic.equations import SymbolicEquations

_CHUNK = 10_000
_FIRST_SIMULATIONS, _MOST_SIMULATIONS = 16, 96
_MOST_R0_CELLS, _FEWEST_R0_CELLS, _R0_WORK = 100, 8, 400_000_000


def cell_centres(ranges: Mapping[str, Sequence[Fraction]], cells: int) -> list[Array]:
    centres = (np.arange(cells) + 0.5) / cells
    return [float(low) + float(high - low) * centres for low, high in ranges.values()]


def regime_map_report(
    case: Case, ranges: Mapping[str, Sequence[Fraction]], cells: int
) -> tuple[RegimeMap, Table]:
    """Each cell is judged at its centre."""
    axes = cell_centres(ranges, cells)
    pairs = np.array(np.meshgrid(*axes, indexing="ij")).reshape(2, -1)
    ends = {key: [float(end) for end in span] for key, span in ranges.items()}
    regimes = np.full(pairs.shape[1], "undecided", dtype=object)
    try:
        case = case.within(SCOPE, ranges)
        problem = SymbolicProblem(case.system, case.values, tuple(ranges)).in_proportions
        steady = (problem.without_sinks if problem.model.infected else problem).equations
    except Undecided as reason:
        report = RegimeMap(ends, {"undecided": 1.0}, [f"Undecided, because {reason}."])
    else:
        field, doubt = equilibrium_grid(steady, axes)
        simulated = _classify(steady, field, pairs, regimes)
        areas = {regime: float(np.mean(regimes == regime)) for regime in sorted(set(regimes))}
        notes = []
        if doubt:
            search = "Equilibria come from a numerical search and some may be missing"
            notes.append(f"{search}, because {doubt}.")
        notes += steady.caveats
        if problem.in_numbers:
            notes.append(f"The map is {in_proportions_of(problem.model)}.")
        if not problem.model.infected:
            notes.append(f"Cells with one stable state are undecided: {NO_INFECTED}.")
        boundaries = _boundaries(steady, field, axes, regimes)
        report = RegimeMap(ends, areas, notes, not doubt, simulated, boundaries)
    rows = [[*pair, regime] for pair, regime in zip(pairs.T.tolist(), regimes, strict=True)]
    return report, Table([*ranges, "regime"], rows)


def _signatures(steady: SymbolicEquations, field: EquilibriumGrid, pairs: Array) -> Array:
    """Each cell's counts of equilibria: stable free, stable other, spiral source, marginal."""
    counts = np.zeros((pairs.shape[1], 4), dtype=int)
    for first in progress(range(0, pairs.shape[1], _CHUNK), "regime map"):
        part = pairs[:, first : first + _CHUNK]
        states = field(part)
        slot, cell = np.nonzero(np.isfinite(states).all(axis=0))
        x = states[:, slot, cell]
        signs = growth_signs(steady.roots(x, with_pairs(steady, part[:, cell])))
        worst = signs.max(axis=-1, initial=-1)
        free = ~x[steady.infected].any(axis=0) & steady.infected.any()
        flags = [
            (worst < 0) & free,
            (worst < 0) & ~free,
            ((signs > 0).sum(axis=-1) > 1) & ~free,
            worst == 0,
        ]
        np.add.at(counts, first + cell, np.transpose(flags).astype(int))
    return counts


def _classify(
    steady: SymbolicEquations, field: EquilibriumGrid, pairs: Array, regimes: Array
) -> int:
    """Fills in `regimes`, and returns the number of cells that were simulated."""
    signatures, groups = np.unique(_signatures(steady, field, pairs), axis=0, return_inverse=True)
    runner, simulated = LongRun(steady), 0
    positions = ((pairs.T - pairs.min(axis=1)) / np.ptp(pairs, axis=1)).T

    def judge(cell: int) -> str:
        nonlocal simulated
        simulated += 1
        p = with_pairs(steady, pairs[:, [cell]])[:, 0]
        states = [x for x in field(pairs[:, [cell]])[:, :, 0].T if np.isfinite(x).all()]
        words = [stability_word(growth_signs(steady.eigenvalues(x, p))) for x in states]
        return outcome(steady, states, words, p, runner).regime

    for group, (free, other, sources, marginal) in enumerate(signatures.tolist()):
        cells = np.flatnonzero(groups.ravel() == group)
        stable = ["free"] * free + ["endemic" if steady.model.infected else None] * other
        if len(stable) > 1 or (stable and not sources and not marginal):
            regimes[cells] = regime_of(stable)
        elif not (marginal or steady.why_not_ordinary):
            regimes[cells] = _sampled(cells, positions[:, cells], judge)
    return simulated


def _sampled(cells: Array, positions: Array, judge: Callable[[int], str]) -> Array:
    """Judge well-spread cells, then more where they disagree. Between unlike ones is undecided."""
    nearest = np.full((2, len(cells)), np.inf)
    labels = np.full((2, len(cells)), "", dtype=object)
    for done in progress(range(min(len(cells), _MOST_SIMULATIONS)), "simulating cells"):
        open_cells = (nearest[0] > 0) & ((labels[0] != labels[1]) | (done < _FIRST_SIMULATIONS))
        if not open_cells.any():
            break
        chosen = int(np.where(open_cells, nearest[0], -1).argmax()) if done else len(cells) // 2
        distance = np.hypot(*(positions - positions[:, [chosen]]))
        all_distances = np.vstack([nearest, distance])
        all_labels = np.vstack(
            [labels, np.full(len(cells), judge(int(cells[chosen])), dtype=object)]
        )
        order = np.argsort(all_distances, axis=0, kind="stable")[:2]
        nearest = np.take_along_axis(all_distances, order, 0)
        labels = np.take_along_axis(all_labels, order, 0)
    return np.where((labels[0] == labels[1]) | (nearest[0] == 0), labels[0], "undecided")


def _boundaries(
    steady: SymbolicEquations, field: EquilibriumGrid, axes: list[Array], regimes: Array
) -> list[Boundary]:
    """Each region's outline, moved by bisection to where the equilibria change."""
    grid = regimes.reshape(len(axes[0]), -1)
    lines = [
        (regime, np.asarray(line))
        for regime in sorted(set(regimes))
        for line in contourpy.contour_generator(z=(grid == regime).T.astype(float)).lines(0.5)
    ]
    if not lines:
        return []
    vertices = np.concatenate([line for _, line in lines]).T.round(6)
    low, high = (
        np.array([a[i] for a, i in zip(axes, side(vertices).astype(int), strict=True)])
        for side in (np.floor, np.ceil)
    )

    def stable(pairs: Array) -> Array:
        return _signatures(steady, field, pairs)[:, :2]

    at_low = stable(low)
    changes = (at_low != stable(high)).any(axis=1)
    found = bisect_changes(lambda pairs: (stable(pairs) == at_low).all(axis=1), low, high, 11)
    outline = np.where(changes, found, (low + high) / 2)
    pieces = np.split(outline.T, np.cumsum([len(line) for _, line in lines])[:-1])
    return [
        Boundary(regime, piece.tolist()) for (regime, _), piece in zip(lines, pieces, strict=True)
    ]


def r0_map(case: Case, ranges: Mapping[str, Sequence[Fraction]]) -> tuple[Table, str]:
    """The grid, and what a reader must know of it."""
    table = Table([*ranges, "r0"], [])
    try:
        problem = case.steady(ranges).in_proportions
        r0 = problem.r0
    except Undecided as reason:
        return table, f"R0 has no contours, because {reason}."
    affordable = math.isqrt(_R0_WORK // r0.steady.work)
    across, up = cell_centres(ranges, min(max(affordable, _FEWEST_R0_CELLS), _MOST_R0_CELLS))

    def holds(p: Array) -> Array:
        return r0.is_equilibrium(p) & r0.lasts(p)

    usual = holds(r0.steady.p[:, None])[0]
    for x in across:
        pairs = np.array([np.full_like(up, x), up])
        p = r0.steady.parameters_with(list(ranges), pairs)
        found = np.where(holds(p) | (not usual), r0.at(p), np.nan)
        table.rows.extend(np.c_[pairs.T, found].tolist())
    notes = []
    if problem.in_numbers:
        notes.append("The contours are of the R0 of the shares.")
    if not r0.is_threshold:
        notes.append(
            "R0 is no threshold in this scenario, so its contour at 1 need not divide the outcomes."
        )
    if any(math.isnan(row[2]) for row in table.rows):
        notes.append(
            "Where the contours are blank, there is no R0 at the scenario's kind of smoking-free "
            "state."
        )
    return table, " ".join(notes)
