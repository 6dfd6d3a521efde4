"""Blocks of trajectories on heyoka's SIMD Taylor integrator."""

import ctypes
import math
import operator
from functools import partial, reduce
from typing import Any

import heyoka
import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr, as_logarithm
from smokedyn.model.model import Model
from smokedyn.solve.ode.lsoda import FORCED_STEPS
from smokedyn.solve.ode.odeint import VANISHED
from smokedyn.solve.stages import Kept, Stage

_LANES = 16  # several SIMD registers wide, which hides latency and Python's share of each call
_STEP_LIMIT = 5_000  # beyond it a draw is stiff, and an implicit method is faster
_HASTY_LIMIT = 300  # the same, if that method is a compiled one
# In tolerances: a small fraction of the largest compartment, and a change that counts as none.
_SMALL, _SETTLED = 1e6, 1e3
_REFINEMENTS = (1, 2, 4, 8)


class _Grid(np.ndarray):
    """heyoka reads a grid through `flatten`, number by number.

    From an array that takes a fifth of a trajectory's time; from a ready list, next to none.
    """

    numbers: list[float]

    def flatten(self, order: Any = "C") -> Any:
        return self.numbers


class TaylorEngine:
    def __init__(
        self, model: Model, tolerance: float, scale: float, watched: int = 0, is_hasty: bool = False
    ) -> None:
        """The last `watched` compartments may be as small as they like."""
        # heyoka's error control turns absolute below 1, so small states are scaled up to it.
        self.scale = 2.0 ** min(0, math.floor(math.log2(scale or 1.0)) - 6)
        self.forced, self.tolerance = model.forced, tolerance
        self.limit = _HASTY_LIMIT + FORCED_STEPS * self.forced if is_hasty else _STEP_LIMIT
        used = {key for rate in model.rhs.values() for key in rate.names}
        self.used = [i for i, key in enumerate(model.parameters) if key in used]
        variables = [heyoka.expression(f"x{i}") for i in range(len(model.compartments))]
        leaves = {"t": heyoka.time}
        leaves |= {
            key: self.scale * x if self.scale < 1 else x
            for key, x in zip(model.compartments, variables, strict=True)
        }
        leaves |= {model.parameters[i]: heyoka.par[slot] for slot, i in enumerate(self.used)}
        rates = [_convert(rate, leaves) / self.scale for rate in model.rhs.values()]
        # One more variable leaves zero once a step starts from a small compartment. It sees a
        # trough between the output times, as events would, and costs far less.
        small = _SMALL * tolerance * (1 + heyoka.sum(variables))
        flags = [
            heyoka.logical_and([heyoka.lt(x, small), heyoka.gt(x, -small), heyoka.neq(x, 0.0)])
            for x in variables[: len(variables) - watched]
        ]
        self.integrator = heyoka.taylor_adaptive_batch(
            [
                *zip(variables, rates, strict=True),
                (heyoka.expression("dip"), 1e-100 * heyoka.logical_or(flags)),
            ],
            np.zeros((len(variables) + 1, _LANES)),
            tol=tolerance,
            compact_mode=sum(rate.size for rate in model.rhs.values()) > 250,
        )
        # heyoka folds constants, and has no slots beyond the last parameter that is left.
        self.used = self.used[: len(self.integrator.pars)]

    def advance(self, state: Array, stage: Stage) -> Array:
        states = self._advance(state / self.scale, stage.parameters[self.used], stage.grid)
        return np.multiply(states, self.scale, out=states)

    def _advance(self, state: Array, parameters: Array, times: Array) -> Array:
        """States as (time, compartment, draw)."""
        if len(times) == 1:
            return state[None]
        span = times[-1] - times[0]
        longest = np.full(state.shape[1], span / FORCED_STEPS if self.forced else np.inf)
        states, shortest, dipped = self._propagate(state, parameters, times, longest, self.limit)
        if dipped.any():
            longest = 0.7 * np.minimum(shortest, np.minimum(longest, span))
            states[:, :, dipped & (span > self.limit * longest)] = np.nan
            again = np.flatnonzero(dipped & np.isfinite(states[-1]).all(axis=0))
            states[:, :, again] = self._settled(
                states[:, :, again], parameters[:, again], times, longest[again]
            )
        return states

    def _settled(self, states: Array, parameters: Array, times: Array, longest: Array) -> Array:
        """Run again with ever shorter steps, until each compartment keeps its own digits.

        heyoka holds the error to a fraction of the largest compartment, which drowns a small one.
        """
        largest, unsure = np.abs(states).max(axis=(0, 1), initial=1.0), np.arange(len(longest))
        for factor in _REFINEMENTS:
            start, own, cap = states[0][:, unsure], parameters[:, unsure], longest[unsure] / factor
            finer, _, _ = self._propagate(start, own, times, cap, 2 * factor * self.limit)
            gaps = np.abs(finer - states[:, :, unsure])
            allowed = _SETTLED * self.tolerance * np.abs(finer) + VANISHED * largest[unsure]
            states[:, :, unsure], moved = finer, (gaps > allowed).any(axis=(0, 1))
            unsure, change = unsure[moved], gaps.max(axis=(0, 1))[moved]
            if not len(unsure):
                break
        # What still moves must be mere rounding.
        states[:, :, unsure[change > self.tolerance * largest[unsure]]] = np.nan
        return states

    def _propagate(
        self, state: Array, parameters: Array, times: Array, longest: Array, most_steps: int
    ) -> tuple[Array, Array, Array]:
        """The states; each draw's shortest step; and whether a compartment of it turned small."""
        integrator, count = self.integrator, state.shape[1]
        healthy = np.isfinite(state).all(axis=0)
        if not healthy.any():
            return np.full((len(times), *state.shape), np.nan), longest, np.zeros(count, dtype=bool)
        # A healthy draw stands in for the others, and fills the last batch.
        lanes = np.full(-(-count // _LANES) * _LANES, healthy.argmax())
        lanes[:count][healthy] = np.flatnonzero(healthy)
        state = np.vstack([state[:, lanes], np.zeros(len(lanes))])
        parameters, caps = parameters[:, lanes], longest[lanes].tolist()
        grid = np.repeat(times[:, None], _LANES, axis=1).view(_Grid)
        grid.numbers = grid.ravel().tolist()
        lane_state, lane_parameters, start = integrator.state, integrator.pars, float(times[0])
        states, shortest = np.empty((len(times), *state.shape)), np.full(len(lanes), np.inf)
        stiff, capped = np.zeros(len(lanes), dtype=bool), np.isfinite(longest).any()

        def propagate(first: int, width: int) -> None:
            """A whole batch, or one draw in every lane."""
            batch = slice(first, first + width)
            lane_state[:], lane_parameters[:] = state[:, batch], parameters[:, batch]
            integrator.set_time(start)
            options = {"max_delta_t": caps[batch] * (_LANES // width)} if capped else {}
            found = integrator.propagate_grid(grid, max_steps=most_steps, **options)[-1]
            states[:, :, batch] = found[:, :, :width]
            # Reading the outcomes is slow, so it waits for a lane that dipped or is unfinished.
            if np.count_nonzero(found[-1, -1]):
                outcomes, shortest[batch], *_ = zip(*integrator.propagate_res[:width], strict=True)
                stiff[batch] = heyoka.taylor_outcome.step_limit in outcomes

        for first in range(0, len(lanes), _LANES):
            propagate(first, _LANES)
        # A lane that breaks stops its whole batch, so each gets a run of its own. A stiff one only
        # uses up its own steps.
        unfinished = ~np.isfinite(states[-1]).all(axis=0) & ~stiff
        for draw in np.flatnonzero(healthy & unfinished[:count]).tolist():
            propagate(draw, 1)
        states[:, :, np.flatnonzero(~healthy)] = np.nan
        return states[:, :-1, :count], shortest[:count], states[-1, -1, :count] > 0


class TaylorPeakEngine(TaylorEngine):
    """The rates of the last compartments are watched. A draw in any doubt ends as NaN.

    The steps do not heed those rates, so `gaps` (2, rate, draw) tells how far each series missed
    the start of the next: at most, and summed over time. `longest` is a fraction of the stage.
    """

    def __init__(
        self, model: Model, tolerance: float, scale: float, watched: int, longest: float
    ) -> None:
        super().__init__(model, tolerance, scale, watched)
        from smokedyn.solve.codegen.kernel import series_reader  # loads LLVM

        integrator, self.longest = self.integrator, longest
        self._kept = np.empty((len(Kept), watched, integrator.batch_size))
        arrays = integrator.tc[-1 - watched : -1], integrator.time, self._kept
        self._read = partial(
            series_reader(watched, integrator.order, integrator.batch_size),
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
        # Here the batch comes first. The last draw fills the last one.
        lanes = np.pad(healthy, (0, -len(healthy) % width), "edge").reshape(-1, width)
        states = np.vstack([state / self.scale, np.zeros(count)])[:, lanes].swapaxes(0, 1).copy()
        parameters = stage.parameters[self.used][:, lanes].swapaxes(0, 1)
        kept = np.zeros((len(lanes), *self._kept.shape))
        kept[:, Kept.PEAK], kept[:, Kept.TIME] = -np.inf, begin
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
        peaks, widest, summed = kept[:, :3].transpose(1, 2, 0, 3) * self.scale
        self.peaks[:, lanes] = np.maximum(self.peaks[:, lanes], peaks)
        self.gaps[0][:, lanes] = np.maximum(self.gaps[0][:, lanes], widest)
        self.gaps[1][:, lanes] += summed
        has_dipped, path = states[:, -1] != 0, np.array([state, state])
        # A lane that breaks stops its batch, with the last step unread.
        is_sure = (kept[:, Kept.TIME, 0] == end) & (kept[:, Kept.LENGTH, 0] == 0) & ~has_dipped
        path[1][:, lanes] = np.where(is_sure, states[:, :-1].swapaxes(0, 1) * self.scale, np.nan)
        return path


def _convert(expr: Expr, leaves: dict[str, Any]) -> Any:
    if not expr.names:
        return heyoka.expression(float(expr.evaluate({})))
    if expr.op == "hazard":
        expr = as_logarithm(expr)
    args = [_convert(arg, leaves) for arg in expr.args]
    match expr.op:
        case "name":
            return leaves[expr.name]
        case "+":
            return heyoka.sum(args)
        case "*":
            # Constant factors are multiplied first, since that takes no Cauchy product.
            return reduce(
                operator.mul, sorted(args, key=lambda arg: len(heyoka.get_variables(arg)) > 0)
            )
        case "neg":
            return -args[0]
        case "/":
            return args[0] / args[1]
        case "^" if not expr.args[1].names and (power := expr.args[1].evaluate({})) in range(1, 9):
            return reduce(operator.mul, [args[0]] * int(power))
        case "^":
            return args[0] ** args[1]
    return getattr(heyoka, expr.op)(*args)
