"""Peaks on the Runge-Kutta engine, and on LSODA where that takes over."""

import itertools
from collections.abc import Iterator

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.model.arrays import Layout
from smokedyn.model.schedule import Schedule
from smokedyn.solve.driver import Stage
from smokedyn.solve.ode.integrator import Rates, integrate
from smokedyn.solve.ode.runge_kutta import RungeKuttaEngine

_ZOOM_POINTS, _ZOOMS = 33, 12
_Reading = tuple[float, list[float], list[float]]  # a time, the state, and the watched rates


class SteppingWatch(RungeKuttaEngine):
    """The rates of the last compartments are watched."""

    def __init__(self, layout: Layout, solver: Solver, schedule: Schedule, watched: int) -> None:
        super().__init__(layout, solver, schedule, watched)
        self.watched = watched

    @property
    def peaks(self) -> Array:
        return self.kernel.peaks.T

    def _carried(self, state: Array, stage: Stage) -> tuple[Array, Array]:
        if not stage.index:
            self.kernel.peaks = np.full((state.shape[1], self.watched), -np.inf)
        return super()._carried(state, stage)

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
        for place, bound in _summits(heights):
            first = max(place - 1, 0)
            low, high, state = times[first], times[place + 1], np.array(states[first])
            for _ in range(_ZOOMS):
                if bound <= peak[0] + 100 * self.solver.rtol * abs(peak[0]):
                    break
                grid = np.unique(np.linspace(low, high, _ZOOM_POINTS))
                path = integrate(rates, state, grid, self.solver)
                pairs = zip(grid.tolist(), path.tolist(), strict=True)
                found = np.array(list(itertools.starmap(rates, pairs)))[:, index - self.watched]
                peak[:], (place, bound) = np.maximum(peak, found.max()), _summits(found)[0]
                first = max(place - 1, 0)
                low, high, state = grid[first], grid[min(place + 1, len(grid) - 1)], path[first]


def _summits(heights: Array) -> list[tuple[int, float]]:
    """The local maxima, highest first, each with a generous bound on what lies beside it."""
    near = np.lib.stride_tricks.sliding_window_view(np.pad(heights, 2, "edge"), 5)
    bounds = heights + 10 * (heights - near.min(axis=1))
    places = np.flatnonzero(heights >= near[:, 1:4].max(axis=1))
    return [(place, bounds[place]) for place in places[np.argsort(-heights[places], kind="stable")]]
