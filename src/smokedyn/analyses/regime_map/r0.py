"""R0 over the two parameters of a regime map."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from smokedyn.analyses.regime_map.compute import cell_centres
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.io.results import Table
from smokedyn.model.traits import (
    STEADY_STATE,
)
from smokedyn.steady.numerical.reproduction import NumericalReproduction, reproduction
from smokedyn.steady.proportions import as_analysed
from smokedyn.steady.reproduction.next_generation import Reproduction

_MOST_CELLS, _FEWEST_CELLS, _WORK = 100, 8, 400_000_000


def r0_map(case: Case, ranges: Mapping[str, Sequence[Fraction]]) -> tuple[Table, str]:
    """The grid, and what a reader must know of it."""
    table = Table([*ranges, "r0"], [])
    try:
        case = case.within(STEADY_STATE, ranges)
        analysed, own = as_analysed(system := case.system, case.values, ranges)
        r0 = reproduction(analysed, own)
    except Undecided as reason:
        return table, f"R0 has no contours, because {reason}."
    work = r0.steady.work if isinstance(r0, NumericalReproduction) else 1
    across, up = cell_centres(
        ranges, min(max(math.isqrt(_WORK // work), _FEWEST_CELLS), _MOST_CELLS)
    )

    def holds(p: Array) -> Array:
        return r0.rests(p) & (r0.lasts(p) if isinstance(r0, Reproduction) else True)

    usual = holds(r0.steady.p[:, None])[0]
    for x in across:
        pairs = np.array([np.full_like(up, x), up])
        p = r0.steady.parameters_with(list(ranges), pairs)
        found = np.where(holds(p) | (not usual), r0.at(p), np.nan)
        table.rows.extend(np.c_[pairs.T, found].tolist())
    remarks = {
        "The contours are of the R0 of the shares.": analysed is not system,
        "R0 is no threshold in this scenario, so its contour at 1 need not divide the "
        "outcomes.": not r0.is_threshold,
        "Where the contours are blank, there is no R0 at the scenario's kind of smoking-free "
        "state.": any(math.isnan(row[2]) for row in table.rows),
    }
    return table, " ".join(text for text, holds in remarks.items() if holds)
