"""Peaks and integrals from the Taylor series of heyoka's steps."""

import ctypes
from fractions import Fraction
from functools import partial

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.model.model import Model
from smokedyn.solve.codegen import summits
from smokedyn.solve.driver import Stage
from smokedyn.solve.ode.taylor import TaylorEngine

# Of the counters. heyoka's error is a share of the largest variable, which they must not become.
WEIGHT = Fraction(1, 2**100)
_STEP_LIMIT = 5_000


class SeriesWatch(TaylorEngine):
    """The rates of the last compartments are watched. A member in any doubt ends as NaN.

    The steps do not heed those rates, so `gaps` (2, rate, member) tells how far each series missed
    the start of the next: at most, and summed over time. `longest` is a share of the stage.
    """

    def __init__(
        self, model: Model, tolerance: float, scale: float, watched: int, longest: float
    ) -> None:
        super().__init__(model, tolerance, scale, watched)
        integrator, self.longest = self.integrator, longest
        self._kept = np.empty((len(summits.KEPT), watched, integrator.batch_size))
        arrays = integrator.tc[-1 - watched : -1], integrator.time, self._kept
        self._read = partial(
            summits.reader(watched, integrator.order, integrator.batch_size),
            *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
        )

    def advance(self, state: Array, stage: Stage) -> Array:
        integrator, (_, watched, width), count = self.integrator, self._kept.shape, state.shape[1]
        begin, end = float(stage.grid[0]), float(stage.grid[-1])
        if not stage.index:
            self.peaks = np.full((watched, count), -np.inf)
            self.gaps = np.zeros((2, watched, count))
        healthy = np.flatnonzero(np.isfinite(state).all(axis=0))
        if begin == end or not len(healthy):
            return np.array([state] * len(stage.grid))
        # Here the batch comes first. The last member fills the last one.
        lanes = np.pad(healthy, (0, -len(healthy) % width), "edge").reshape(-1, width)
        states = np.vstack([state / self.scale, np.zeros(count)])[:, lanes].swapaxes(0, 1).copy()
        parameters = stage.parameters[self.used][:, lanes].swapaxes(0, 1)
        kept = np.zeros((len(lanes), *self._kept.shape))
        kept[:, summits.PEAK], kept[:, summits.TIME] = -np.inf, begin
        lane_state, lane_parameters, no_step = integrator.state, integrator.pars, [0.0] * width
        options = {"max_delta_t": self.longest * (end - begin)} if self.longest else {}
        for batch in range(len(lanes)):
            lane_state[:], lane_parameters[:] = states[batch], parameters[batch]
            self._kept[:] = kept[batch]
            integrator.set_time(begin)
            integrator.propagate_until(
                end, _STEP_LIMIT, callback=self._read, write_tc=True, **options
            )
            integrator.step(no_step, write_tc=True)  # for the rates at the end
            self._read(None)
            states[batch], kept[batch] = lane_state, self._kept
        peaks, widest, summed = kept[:, :3].transpose(1, 2, 0, 3) * (self.scale / float(WEIGHT))
        self.peaks[:, lanes] = np.maximum(self.peaks[:, lanes], peaks)
        self.gaps[0][:, lanes] = np.maximum(self.gaps[0][:, lanes], widest)
        self.gaps[1][:, lanes] += summed
        has_dipped, path = states[:, -1] != 0, np.array([state, state])
        # A lane that breaks stops its batch, with the last step unread.
        is_sure = (
            (kept[:, summits.TIME, 0] == end) & (kept[:, summits.LENGTH, 0] == 0) & ~has_dipped
        )
        path[1][:, lanes] = np.where(is_sure, states[:, :-1].swapaxes(0, 1) * self.scale, np.nan)
        return path
