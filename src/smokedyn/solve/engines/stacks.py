"""Stacks of members as one system for SciPy's DOP853."""

from typing import Any

import numpy as np

from smokedyn import limits
from smokedyn.config.records import Model
from smokedyn.expressions.code import Array, array_function
from smokedyn.solve.driver import Stage
from smokedyn.solve.engines.integrator import error_floors

STACK = limits.SAMPLE_BLOCK
_STACK_STEP_LIMIT = 5_000


class StackEngine:
    def __init__(self, model: Model, tolerance: float) -> None:
        self.forced, self.tolerance = model.forced, tolerance
        self._rates = array_function(model.rhs.values(), model.compartments, model.parameters)

    def advance(self, state: Array, stage: Stage) -> Array:
        path = np.full((len(stage.grid), *state.shape), np.nan)
        for first in () if self.forced else range(0, state.shape[1], STACK):
            part = slice(first, first + STACK)
            own = state[:, part]
            # Rounding can put the relative accuracy of a vanishing compartment out of reach.
            for floor in (error_floors(own), 1e-16 * (np.abs(own).max() or 1.0)):
                states = self._advance_stack(own, stage.of(part), floor)
                if np.isfinite(states[:, -1]).any():
                    break
            path[:, :, part] = states.transpose(1, 0, 2)
        return path

    def _advance_stack(self, state: Array, stage: Stage, floor: Any) -> Array:
        from scipy.integrate import DOP853

        grid = stage.grid
        states = np.full((len(state), len(grid), state.shape[1]), np.nan)
        states[:, 0] = state
        if len(grid) == 1 or not np.isfinite(self._rates(grid[0], state, stage.parameters)).all():
            return states
        floor = np.broadcast_to(floor, state.shape).ravel()
        rose = fell = revived = np.zeros(state.size, dtype=bool)
        # The error norm is a mean over the stack, so one member's share is held tighter.
        rtol = max(self.tolerance / 30, 1e-13)
        with np.errstate(all="ignore"):
            stepper = DOP853(
                lambda t, y: self._rates(t, y.reshape(state.shape), stage.parameters).ravel(),
                grid[0],
                state.ravel(),
                grid[-1],
                rtol=rtol,
                atol=floor,
                first_step=1e-6 * (grid[-1] - grid[0]),
            )
            for _ in range(_STACK_STEP_LIMIT):
                if stepper.status != "running" or stepper.step() is not None:
                    break
                size = np.abs(stepper.y)
                rose, fell = rose | (size > 1e10 * floor), fell | (rose & (size < 1e7 * floor))
                revived = revived | (fell & (size > 1e10 * floor))
                if (passed := (grid > stepper.t_old) & (grid <= stepper.t)).any():
                    dense = stepper.dense_output()(grid[passed])
                    states[:, passed] = dense.reshape(*state.shape, -1).transpose(0, 2, 1)
        # What grows back from the floor grows from error, so LSODA has to redo it.
        states[:, :, revived.reshape(state.shape).any(axis=0)] = np.nan
        return states
