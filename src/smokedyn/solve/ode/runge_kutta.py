"""Draws on the compiled Runge-Kutta method."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from smokedyn import limits
from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.model.arrays import Layout
from smokedyn.model.schedule import Schedule
from smokedyn.solve.codegen.kernel import Kernel
from smokedyn.solve.ode.lsoda import FORCED_STEPS
from smokedyn.solve.ode.odeint import BLOWN_UP, Rates, SolverFailure, integrate
from smokedyn.solve.stages import Stage

_STEP_LIMIT = 20_000  # in one stage; beyond it a draw is stiff, and an implicit method is faster
_READINGS_A_STEP = 4  # the method reads the rates at least this densely within each step
SWITCH_SCAN = 200_000  # a tenth of it with strata
_ZOOM_POINTS, _ZOOMS = 33, 12
_Reading = tuple[float, list[float], list[float]]  # a time, the state, and the watched rates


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
        self.longest_for_rates = span / FORCED_STEPS if self.kernel.is_forced else 0.0
        self.longest = self.longest_for_rates
        self.scan = math.inf
        if self.kernel.must_scan:
            self.scan = span / SWITCH_SCAN * (10 if layout.axes else 1)
        self._steps = np.empty(0)
        self.blew_up = np.empty(0, dtype=bool)  # for each draw of the last run

    @property
    def peaks(self) -> Array:
        """As (watched, draw)."""
        return self.kernel.peaks.T

    def restart(self, draws: int) -> None:
        """Forget the last step, which each stage otherwise hands on to the next."""
        self._steps = np.full(draws, self.span / 100)

    def advance(self, state: Array, stage: Stage) -> Array:
        path, ends = self.carry(state, stage)
        if not stage.index:
            self.blew_up = np.zeros(len(ends), dtype=bool)
        if (failed := ends < math.inf).any():
            grew = np.abs(path[-1]).max(axis=0) / BLOWN_UP > np.abs(state).max(axis=0)
            self.blew_up |= failed & grew & (self._steps < 1e-15 * (ends - stage.grid[0]))
            path[:, :, failed] = np.nan
        return path

    def carry(self, state: Array, stage: Stage) -> tuple[Array, Array]:
        """The path, and when each draw failed; its last row then holds the state at that time."""
        if not stage.index:
            self.restart(state.shape[1])
        limit = _STEP_LIMIT + 2 * len(stage.grid)
        longest = _READINGS_A_STEP * self.longest or math.inf
        settings = self.solver.rtol, self.solver.atol or 0.0, longest, self.scan, limit
        return self.kernel.carry(state, stage.parameters, stage.grid, self._steps, settings)

    def pieces(self, stage: Stage) -> Iterator[tuple[float, Rates]]:
        time, end = float(stage.grid[0]), float(stage.grid[-1])
        for _ in range(limits.STAGES):
            if time >= end:
                return
            time, rates = self.kernel.piece(time, end, self.scan, stage.parameters)
            yield time, rates
        raise SolverFailure(time, "undefined")


class RungeKuttaPeakEngine(RungeKuttaEngine):
    """The rates of the last compartments are watched, in the `pieces` that LSODA takes too."""

    def __init__(
        self, layout: Layout, solver: Solver, schedule: Schedule, watched: int, is_capped: bool
    ) -> None:
        super().__init__(layout, solver, schedule, watched)
        self.watched = watched
        self.longest = self.span / FORCED_STEPS if is_capped else 0.0

    def carry(self, state: Array, stage: Stage) -> tuple[Array, Array]:
        if not stage.index:
            self.kernel.peaks = np.full((state.shape[1], self.watched), -np.inf)
        return super().carry(state, stage)

    def pieces(self, stage: Stage) -> Iterator[tuple[float, Rates]]:
        """LSODA does not tell its steps, but they show in where it reads the rates."""
        for end, rates in super().pieces(stage):
            readings: list[_Reading] = []
            yield end, self._noting(rates, readings)
            for index in range(self.watched if readings else 0):
                self._climb(rates, readings, end, index)

    def _noting(self, rates: Rates, readings: list[_Reading]) -> Rates:
        def noting(time: float, state: list[float]) -> list[float]:
            found = rates(time, state)
            while readings and readings[-1][0] > time:  # those steps were rejected
                readings.pop()
            if not readings or readings[-1][0] < time:
                readings.append((time, state, found[-self.watched :]))
            return found

        return noting

    def _climb(self, rates: Rates, readings: list[_Reading], end: float, index: int) -> None:
        """Integrates again, ever more closely, around each reading that may hide the peak."""
        times, states, watched = zip(*readings, strict=True)
        times, peak = (*times, end), self.peaks[index]
        heights = np.array(watched)[:, index]
        peak[:] = np.maximum(peak, heights[0])
        for place, bound in _local_maxima(heights):
            first = max(place - 1, 0)
            low, high, state = times[first], times[place + 1], np.array(states[first])
            for _ in range(_ZOOMS):
                if bound <= peak[0] + 100 * self.solver.rtol * abs(peak[0]):
                    break
                grid = np.unique(np.linspace(low, high, _ZOOM_POINTS))
                path = integrate(rates, state, grid, self.solver)
                pairs = zip(grid.tolist(), path.tolist(), strict=True)
                found = np.array(list(itertools.starmap(rates, pairs)))[:, index - self.watched]
                peak[:], (place, bound) = np.maximum(peak, found.max()), _local_maxima(found)[0]
                first = max(place - 1, 0)
                low, high, state = grid[first], grid[min(place + 1, len(grid) - 1)], path[first]


def _local_maxima(heights: Array) -> list[tuple[int, float]]:
    """Highest first, each with a generous bound on what lies beside it."""
    near = np.lib.stride_tricks.sliding_window_view(np.pad(heights, 2, "edge"), 5)
    bounds = heights + 10 * (heights - near.min(axis=1))
    places = np.flatnonzero(heights >= near[:, 1:4].max(axis=1))
    return [(place, bounds[place]) for place in places[np.argsort(-heights[places], kind="stable")]]
