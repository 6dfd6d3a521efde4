"""The one loop over the stages of a schedule. An engine sees a single stage at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smokedyn.expressions.code import Array


@dataclass(frozen=True)
class Stage:
    """A span of constant `parameters` (parameter, member). `grid[inner]` are the output `rows`."""

    grid: Array
    inner: slice
    rows: slice
    parameters: Array

    def of(self, members: Array | slice) -> "Stage":
        return replace(self, parameters=self.parameters[:, members])


# From states (compartment, member) at a stage's first time to (time, compartment, member) on its
# grid. A member that the engine cannot finish is NaN.
Advance = Callable[[Array, Stage], Array]


def drive(advance: Advance, state: Array, stages: Sequence[Stage]) -> Array:
    """The states at all output times, as (compartment, time, member)."""
    states = np.empty((len(state), max(stage.rows.stop for stage in stages), state.shape[1]))
    for stage in stages:
        path = advance(state, stage)
        states[:, stage.rows], state = path[stage.inner].transpose(1, 0, 2), path[-1]
    return states
