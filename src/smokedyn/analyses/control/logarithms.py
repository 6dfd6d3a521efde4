"""Compartments that span many decades, which the optimiser must follow by their logarithms.

On a linear scale it would lose a few infected in its tolerance, though they can grow to be all.
"""

from dataclasses import dataclass, replace

import numpy as np

from smokedyn.analyses.control.problem import ControlProblem, Run
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO

_SMALL, _SPENT, _LEAST = 1e-4, 1e-15, 1e-40


@dataclass(frozen=True)
class Logarithms:
    """They are taken of each of the `rows` plus a shift, so that one may start at zero.

    The shift fades from `heads` to `floors` between the two times of `fading`.
    """

    rows: Array
    heads: Array
    floors: Array
    fading: Array

    @staticmethod
    def of(problem: ControlProblem, runs: list[Run]) -> "Logarithms":
        """For those that all but vanish in some run, and that the others then hardly feed."""
        states, names = np.array([run.states for run in runs]), problem.model.compartments
        largest, least = states.max(axis=(0, 2, 3)), states[:, :, 1:].min(axis=(0, 2, 3))
        rows = np.flatnonzero((least > -_LEAST * largest) & (least < _SMALL * largest))
        while True:
            gone = {names[row]: ZERO for row in rows}
            feeds = problem.function(problem.derived.rhs[key].substitute(gone) for key in gone)
            fed = np.concatenate([feeds(*run.point()) for run in runs], axis=1)
            is_alone = ((fed >= 0) & (fed * problem.span < _SMALL * largest[rows, None, None])).all(
                axis=(1, 2)
            )
            if is_alone.all():
                fading = runs[0].course.mesh.edges[:2]
                return Logarithms(rows, np.zeros(len(rows)), _LEAST * largest[rows], fading)
            rows = rows[is_alone]

    def near(self, runs: list[Run]) -> "Logarithms":
        """With heads as high as these runs rise while the shift fades."""
        place = np.searchsorted(runs[0].course.mesh.edges, self.fading[1])
        start, early = np.median(
            [run.states[self.rows][:, [0, place], 0] for run in runs], axis=0
        ).T
        return replace(self, heads=np.where(start < early / 10, early, 0))

    def unless_spent(self, runs: list[Run]) -> "Logarithms":
        """None at all, if in all these runs they vanish for good: a linear scale is then easier."""
        paths = np.array([run.states[self.rows][:, 1:, 0] for run in runs]).clip(
            self.floors[:, None]
        )
        has_sunk = (paths[..., -1] < _SPENT * paths.max(axis=2)).any(axis=1).all()
        returns = (paths > 100 * np.minimum.accumulate(paths, axis=2)).any()
        kept = slice(0 if has_sunk and not returns else None)
        return Logarithms(self.rows[kept], self.heads[kept], self.floors[kept], self.fading)

    def shift(self, times: Array) -> tuple[Array, Array]:
        """Its value and its slope, as (row, time)."""
        length = np.ptp(self.fading)
        left = np.maximum(self.fading[1] - times.ravel(), 0) / length
        value = np.outer(self.heads, left**4) + self.floors[:, None]
        return value, np.outer(self.heads, -4 * left**3 / length)
