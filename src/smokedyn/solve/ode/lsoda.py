"""One draw at a time, stiff or not, restarted at every switch in time."""

from collections.abc import Callable, Iterable

import numpy as np

from smokedyn.expressions.code import Array, scalar_function
from smokedyn.io.config.settings import Solver
from smokedyn.model.arrays import Layout
from smokedyn.solve.diagnosis import why_stuck, why_undefined
from smokedyn.solve.ode.odeint import VANISHED, Rates, SolverFailure, integrate
from smokedyn.solve.stages import Stage

FORCED_STEPS = 2_000  # the fewest steps over a span in which rates depend on time
# The pieces of a stage between its switches in time: where each ends, and its rates.
Pieces = Callable[[Stage], Iterable[tuple[float, Rates]]]


class LsodaEngine:
    """Without `pieces`, the rates are smooth and run as Python."""

    def __init__(
        self, layout: Layout, solver: Solver, pieces: Pieces | None = None, longest: float = 0.0
    ) -> None:
        self.layout, self.solver, self.longest = layout, solver, longest
        self.pieces = pieces or self._whole
        self._peaks, self._underflowed = np.empty(0), np.empty(0, dtype=bool)
        if not pieces:
            model = layout.model
            self._rates = scalar_function(model.rhs.values(), model.compartments, model.parameters)

    def _whole(self, stage: Stage) -> list[tuple[float, Rates]]:
        values, rates = stage.parameters[:, 0].tolist(), self._rates
        self.longest = np.ptp(stage.grid) / FORCED_STEPS if self.layout.model.forced else 0.0
        return [(stage.grid[-1], lambda t, x: rates(t, x, values))]

    def remember(self, state: Array, stage: Stage | None = None) -> None:
        """How large each cell has been in this run."""
        is_first = stage and not stage.index
        self._peaks = np.abs(state) if is_first else np.maximum(self._peaks, np.abs(state))
        if stage and (is_first or stage.event):
            self._underflowed = np.zeros(len(state), dtype=bool)

    def has_lost(self, state: Array) -> bool:
        """Whether a cell has decayed to where only error is left. An event leaves an exact 0."""
        floor = VANISHED * self._peaks.max()
        is_left = (state != 0) | self._underflowed
        return bool(
            ((self._peaks > 1e100 * floor) & (np.abs(state) < 1e10 * floor) & is_left).any()
        )

    def advance(self, state: Array, stage: Stage) -> Array:
        """For one draw. Raises SolverFailure, which tells why, in place of giving NaN."""
        grid, begin, state = stage.grid, stage.grid[0], state[:, 0]
        if not np.isfinite(state).all():
            raise SolverFailure(float(begin), "undefined")
        self.remember(state, stage)
        states = np.tile(state, (len(grid), 1))
        for end, rates in self.pieces(stage):
            inside = (grid >= begin) & (grid <= end)
            times = np.unique([begin, *grid[inside], end])
            try:
                earlier = self._peaks if self.has_lost(state) else None
                piece = integrate(rates, state, times, self.solver, self.longest, earlier)
                self.remember(np.abs(piece).max(axis=0))
                self._underflowed |= (state != 0) & (piece[-1] == 0)
            except SolverFailure as failure:
                if failure.met_at and not failure.blew_up:
                    time, last = failure.met_at
                    explain(failure, self.layout, time, np.array(last), stage)
                raise
            states[inside] = piece[np.searchsorted(times, grid[inside])]
            state, begin = piece[-1], end
        return states[:, :, None]


def explain(
    failure: SolverFailure, layout: Layout, time: float, state: Array, stage: Stage
) -> bool:
    """Gives the failure its cause, if the state shows one."""
    cause = why_undefined(layout, time, state, stage) or why_stuck(layout, time, state, stage)
    if cause:
        failure.args = (f"the solver failed at t = {failure.time:.6g}: {cause}",)
    return bool(cause)
