"""The one loop over the stages of a schedule. An engine sees a single stage at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from smokedyn.expressions.code import Array


@dataclass(frozen=True)
class Stage:
    """A span of constant `parameters` (cell, draw). `grid[inner]` are the output `rows`.

    The state passes through `event` first, so an output at that time shows it just after.
    `recall(draw, time)` gives the last parameters, if they are lags, and until when they hold.
    """

    grid: Array
    inner: slice
    rows: slice
    parameters: Array
    index: int
    event: Callable[[Array], Array] | None = None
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


class Kept(IntEnum):
    """What the search for peaks keeps of each counter, from one Taylor step to the next.

    A gap lies between the end of one series and the start of the next.
    """

    PEAK, WIDEST_GAP, SUMMED_GAPS, TIME, LENGTH, END, TURNS = range(7)


# From states (cell, draw) at a stage's first time to (time, cell, draw) on its grid. A draw
# that the engine cannot finish is NaN.
Advance = Callable[[Array, Stage], Array]


def drive(advance: Advance, state: Array, stages: Iterable[Stage], times: int) -> Array:
    """The states at all output times, as (cell, time, draw)."""
    states = np.empty(
        (len(state), times, state.shape[1]), order="F" if np.isfortran(state) else "C"
    )
    for stage in stages:
        path = advance(stage.event(state) if stage.event else state, stage)
        states[:, stage.rows], state = path[stage.inner].transpose(1, 0, 2), path[-1]
    return states
