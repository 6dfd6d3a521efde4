"""Blocks of trajectories on heyoka's SIMD Taylor integrator."""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import heyoka
import numpy as np

from smokedyn.config.expression import Expr
from smokedyn.config.records import Model
from smokedyn.model.codegen import Array
from smokedyn.solve.experiment import Stage
from smokedyn.solve.trajectory import FORCED_STEPS

_LANES = 16  # several SIMD registers wide, which hides latency and Python's share of each call
_STEP_LIMIT = 5_000  # beyond it a member is stiff, and an implicit method is faster


class _Grid(np.ndarray):
    """heyoka reads a grid through `flatten`, number by number.

    From an array that takes a fifth of a trajectory's time; from a ready list, next to none.
    """

    numbers: list[float]

    def flatten(self, order: Any = "C") -> Any:
        return self.numbers


class TaylorEngine:
    def __init__(self, model: Model, tolerance: float, scale: float) -> None:
        # heyoka's error control turns absolute below 1, so small states are scaled up to it.
        self.scale = 2.0 ** min(0, math.floor(math.log2(scale or 1.0)) - 6)
        self.forced = model.forced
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
        self.integrator = heyoka.taylor_adaptive_batch(
            list(zip(variables, rates, strict=True)),
            np.zeros((len(variables), _LANES)),
            tol=tolerance,
            compact_mode=sum(rate.size for rate in model.rhs.values()) > 250,
        )

    def run(self, state: Array, stages: Sequence[Stage], out: Array) -> None:
        """Fill out (compartment, time, member), with NaN for members that it cannot finish."""
        count = state.shape[1]
        padded = np.minimum(np.arange(-(-count // _LANES) * _LANES), count - 1)
        state = state[:, padded] / self.scale
        for stage in stages:
            states = self._advance(state, stage.parameters[self.used][:, padded], stage.grid)
            np.multiply(
                states[stage.inner, :, :count].transpose(1, 0, 2),
                self.scale,
                out=out[:, stage.rows],
            )
            state = states[-1]

    def _advance(self, state: Array, parameters: Array, times: Array) -> Array:
        if len(times) == 1:
            return state[None]
        integrator = self.integrator
        grid = np.repeat(times[:, None], _LANES, axis=1).view(_Grid)
        grid.numbers = grid.ravel().tolist()
        options: dict[str, float] = {"max_steps": _STEP_LIMIT}
        if self.forced:
            options["max_delta_t"] = float(times[-1] - times[0]) / FORCED_STEPS
        lane_state, lane_parameters, start = integrator.state, integrator.pars, float(times[0])

        def propagate(members: Any) -> Array:
            lane_state[:], lane_parameters[:] = state[:, members], parameters[:, members]
            integrator.set_time(start)
            return integrator.propagate_grid(grid, **options)[-1]

        healthy = np.isfinite(state).all(axis=0)
        state = (
            np.where(healthy, state, state[:, [int(healthy.argmax())]])
            if not healthy.all()
            else state
        )
        if not healthy.any():
            return np.full((len(times), *state.shape), np.nan)
        starts = range(0, state.shape[1], _LANES)
        states = np.concatenate([propagate(slice(i, i + _LANES)) for i in starts], axis=2)
        unfinished = np.flatnonzero(healthy & ~np.isfinite(states[-1]).all(axis=0))
        for first in np.unique(unfinished // _LANES) * _LANES:
            # A lane that breaks stops its whole batch, so each gets a run of its own. A stiff
            # one only uses up its own steps.
            propagate(slice(first, first + _LANES))
            if all(end[0] != heyoka.taylor_outcome.step_limit for end in integrator.propagate_res):
                for member in unfinished[(first <= unfinished) & (unfinished < first + _LANES)]:
                    states[:, :, member] = propagate([member])[:, :, 0]
        states[:, :, ~healthy] = np.nan
        return states


def _convert(expr: Expr, leaves: dict[str, Any]) -> Any:
    if not expr.names:
        return heyoka.expression(float(expr.evaluate({})))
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
