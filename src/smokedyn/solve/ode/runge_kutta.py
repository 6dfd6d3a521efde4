"""Members on the compiled Runge-Kutta method, with LSODA for a stage that it cannot finish."""

import math
from collections.abc import Iterator

import numpy as np

from smokedyn import limits
from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.model.arrays import Layout
from smokedyn.model.schedule import Schedule
from smokedyn.solve.codegen.kernel import Kernel
from smokedyn.solve.driver import Stage
from smokedyn.solve.ode.integrator import Rates, SolverFailure
from smokedyn.solve.ode.lsoda import FORCED_STEPS, LsodaEngine, explain

_STEP_LIMIT = 20_000  # in one stage; beyond it a member is stiff, and an implicit method is faster
_READINGS_A_STEP = 4  # the method reads the rates at least this densely within each step
BLOWN_UP = 1e6  # times the largest cell at the start of the stage
SWITCH_SCAN = 200_000  # a tenth of it with strata


class RungeKuttaEngine:
    def __init__(
        self,
        layout: Layout,
        solver: Solver,
        schedule: Schedule,
        watched: int = 0,
        is_stiff: bool = False,
    ) -> None:
        self.layout, self.solver, self.kernel = layout, solver, Kernel(layout, watched, is_stiff)
        self.span = span = float(schedule.end - schedule.start)
        self.longest = span / FORCED_STEPS if self.kernel.is_forced else 0.0
        self.scan = (
            span / SWITCH_SCAN * (10 if layout.axes else 1) if self.kernel.must_scan else math.inf
        )
        self._steps = np.empty(0)
        self.blew_up = np.empty(0, dtype=bool)  # for each member of the last run
        self._stiff = LsodaEngine(layout, solver, self.pieces, self.longest)

    def advance(self, state: Array, stage: Stage) -> Array:
        path, ends = self._carried(state, stage)
        if not stage.index:
            self.blew_up = np.zeros(len(ends), dtype=bool)
        if (failed := ends < math.inf).any():
            grew = np.abs(path[-1]).max(axis=0) / BLOWN_UP > np.abs(state).max(axis=0)
            self.blew_up |= failed & grew & (self._steps < 1e-15 * (ends - stage.grid[0]))
            path[:, :, failed] = np.nan
        return path

    def _carried(self, state: Array, stage: Stage) -> tuple[Array, Array]:
        """The path, and when each member failed; its last row then holds the state at that time."""
        if not stage.index:
            self._steps = np.full(state.shape[1], self.span / 100)  # each stage hands its step on
        limit = _STEP_LIMIT + 2 * len(stage.grid)
        longest = _READINGS_A_STEP * self.longest or math.inf
        settings = self.solver.rtol, self.solver.atol or 0.0, longest, self.scan, limit
        return self.kernel.carry(state, stage.parameters, stage.grid, self._steps, settings)

    def advance_alone(self, state: Array, stage: Stage) -> Array:
        """For one member. Raises SolverFailure, which tells why, in place of giving NaN."""
        stiff = self._stiff
        stiff.remember(state[:, 0], stage)
        if stiff.has_lost(state[:, 0]) and len(state) <= limits.STIFF_CELLS:
            return stiff.advance(state, stage)
        path, (end,) = self._carried(state, stage)
        if end == math.inf:
            return path
        failure, last = SolverFailure(end, "large"), path[-1, :, 0]
        is_moderate = np.abs(last).max() < BLOWN_UP * (np.abs(state).max() or 1.0)
        if (is_moderate and explain(failure, self.layout, end, last, stage)) or len(
            last
        ) > limits.STIFF_CELLS:
            raise failure
        self._steps[:] = self.span / 100
        return stiff.advance(state, stage)

    def pieces(self, stage: Stage) -> Iterator[tuple[float, Rates]]:
        time, end = float(stage.grid[0]), float(stage.grid[-1])
        for _ in range(limits.STAGES):
            if time >= end:
                return
            time, rates = self.kernel.piece(time, end, self.scan, stage.parameters)
            yield time, rates
        raise SolverFailure(time, "undefined")
