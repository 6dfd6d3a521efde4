"""The one loop over the stages of a schedule. An engine sees a single stage at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from smokedyn.expressions.code import Array


@dataclass(frozen=True)
class Stage:
    """A span of constant `parameters` (cell, member). `grid[inner]` are the output `rows`.

    The state passes through `jump` first, so an output at that time shows it just after.
    `recall(member, time)` gives the last parameters, if they are lags, and until when they hold.
    """

    grid: Array
    inner: slice
    rows: slice
    parameters: Array
    index: int
    jump: Callable[[Array], Array] | None = None
    recall: Callable[[int, float], tuple[Array, float]] | None = None

    @staticmethod
    def over(
        begin: float, end: float, times: Array, rows: slice, parameters: Array, index: int
    ) -> "Stage":
        """With the output times `times[rows]`, which lie from `begin` to `end`."""
        own = times[rows]
        first = int(len(own) > 0 and own[0] > begin)
        return Stage(
            np.unique([begin, *own, end]), slice(first, first + len(own)), rows, parameters, index
        )


# From states (cell, member) at a stage's first time to (time, cell, member) on its grid. A member
# that the engine cannot finish is NaN.
Advance = Callable[[Array, Stage], Array]


def drive(advance: Advance, state: Array, stages: Iterable[Stage], times: int) -> Array:
    """The states at all output times, as (cell, time, member)."""
    states = np.empty(
        (len(state), times, state.shape[1]), order="F" if np.isfortran(state) else "C"
    )
    for stage in stages:
        path = advance(stage.jump(state) if stage.jump else state, stage)
        states[:, stage.rows], state = path[stage.inner].transpose(1, 0, 2), path[-1]
    return states
