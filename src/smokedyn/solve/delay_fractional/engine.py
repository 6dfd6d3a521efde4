"""Draws of a model with delays or an order. Each keeps its history from one stage to the next."""

import ctypes
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir

from smokedyn import limits
from smokedyn.expressions.code import Array, array_function
from smokedyn.solve.codegen.dop853 import write_piece
from smokedyn.solve.codegen.kernel import loaded
from smokedyn.solve.codegen.rates import write_rates
from smokedyn.solve.codegen.subexpressions import Parts
from smokedyn.solve.delay_fractional import radau, stepper
from smokedyn.solve.delay_fractional.delayed_parameters import time_resolution
from smokedyn.solve.delay_fractional.history import HEAD, SMOOTH, TERMS
from smokedyn.solve.initial_value_problem import InitialValueProblem
from smokedyn.solve.ode.lsoda import FORCED_STEPS, explain
from smokedyn.solve.ode.odeint import BLOWN_UP, SolverFailure
from smokedyn.solve.ode.runge_kutta import SWITCH_SCAN
from smokedyn.solve.stages import Stage

_FIRST_ROOM = 512  # steps
_CAUTION = 100  # the method's estimate is about so many times its error
_READINGS_A_STEP = 5
_CALL = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 3, *[ctypes.c_void_p] * 9)


class _Run:
    """One draw's past. `status` is the stepper's."""

    def __init__(self, state: Array, shape: stepper.Dimensions, span: float) -> None:
        self.status = np.concatenate([[0.0, span * (1e-9 if shape.caputo else 1e-2), 1], state])
        self.base, self.failure = state[: shape.caputo].copy(), stepper.DONE
        self.past = np.zeros((len(radau.DECAYS), shape.caputo))
        if shape.sources:
            self.past = np.empty((_FIRST_ROOM, HEAD + TERMS * len(shape.sources)))
            self.past[0] = 0.0
            self.past[0, :HEAD], self.past[0, HEAD::TERMS] = (
                (0, math.inf, SMOOTH),
                state[shape.size :],
            )


class CollocationEngine:
    def __init__(
        self, experiment: InitialValueProblem, rtol: float, longest: float = math.inf
    ) -> None:
        model, schedule = experiment.model, experiment.schedule
        lags = [lag for key, lag in experiment.lags.items() if key in model.roles]
        self.layout, self.rtol = experiment.layout, rtol
        cells, parts, module = model.compartments, Parts(model), ir.Module()
        # The integrals that analyses add, whose names start with _, stay ordinary ones.
        caputo = sum(not key.startswith("_") for key in cells) if model.order else 0
        places = [self.layout.positions(lag.args[0].name, self.layout.states) for lag in lags]
        sources = tuple(int(cell) for own in places for cell in own)
        lags = [lag for lag, own in zip(lags, places, strict=True) for _ in own]
        size = model.size(*cells) - len(sources)
        self.shape = shape = stepper.Dimensions(size, sources, caputo, parts.is_discontinuous)
        prepare, switched, rates = write_rates(module, self.layout, parts)
        piece = write_piece(module, prepare, switched, bool(parts.switches))
        self._code = loaded(
            module, repr(shape), lambda: stepper.write_draw(module, rates, piece, shape)
        )
        self._member = _CALL(self._code.get_function_address("draw"))
        lags += [lag for key, lag in experiment.lags.items() if key in model.parameters]
        self._formulas = [model.order] if model.order else [lag.args[1] for lag in lags]
        self._numbers = array_function(
            self._formulas, [word for key in model.parameters for word in model.cell_names(key)]
        )
        start, end = float(schedule.start), float(schedule.end)
        self.span = span = end - start
        self.resolution = resolution = time_resolution(schedule)
        longest = _READINGS_A_STEP * span / FORCED_STEPS if parts.is_forced else longest
        scan = span / SWITCH_SCAN if parts.must_scan else math.inf
        tables = radau.NODES, radau.integrals(1).ravel(), radau.DECAYS / span
        self._settings = np.concatenate([[0, start, span, resolution, longest, scan], *tables])
        levels = map(np.ravel, self.layout.levels.values())
        self._spaces = (
            np.concatenate([np.zeros(parts.size), *levels, [0]]),
            np.zeros(sum(shape.spaces)),
        )
        self._runs: list[_Run] = []

    def advance(self, state: Array, stage: Stage) -> Array:
        if not stage.index:
            self._runs = [_Run(column, self.shape, self.span) for column in state.T]
        self._settings[0] = _CAUTION * self.rtol
        grid, parameters = np.array(stage.grid, float), np.array(stage.parameters.T, order="C")
        paths = np.empty((state.shape[1], len(grid), len(state)))
        paths[:, 0] = state.T
        numbers = self._numbers(0.0, stage.parameters).T.copy()
        is_sound = np.hstack([self._sound(numbers), np.isfinite(state.T)]).all(axis=1)
        draws = zip(self._runs, paths, parameters, numbers, np.ravel(is_sound), strict=True)
        for index, (run, path, p, own, can_run) in enumerate(draws):
            if not can_run:
                run.failure = stepper.STUCK
            elif stage.recall:
                run.failure = self._in_pieces(run, grid, partial(stage.recall, index), p, path)
            else:
                run.failure = self._carry(run, grid, self._own(run, own, path[0]), p, path)
            if run.failure:
                path[:] = np.nan
        return paths.transpose(1, 2, 0)

    def _in_pieces(
        self, run: _Run, grid: Array, recall: Callable[[float], Any], p: Array, path: Array
    ) -> float:
        """A change comes back after each delay, at a time that is the draw's own."""
        now, state = grid[0], path[0]
        while now <= grid[-1]:
            recalled, until = recall(now)
            p[-len(recalled) :] = recalled
            if not self._sound(delays := self._numbers(0.0, p)).all():
                return stepper.STUCK
            near = grid[min(np.searchsorted(grid, until - self.resolution), len(grid) - 1)]
            until = near if abs(near - until) <= self.resolution and near > now else until
            rows = slice(np.searchsorted(grid, now), np.searchsorted(grid, until, "right"))
            piece = Stage.over(now, min(until, grid[-1]), grid, rows, p, 0)
            own = np.tile(state, (len(piece.grid), 1))
            if ended := self._carry(run, piece.grid, delays, p, own):
                return ended
            path[rows], now, state = own[piece.inner], until, own[-1]
        return stepper.DONE

    def _sound(self, numbers: Array) -> Array:
        if self.shape.caputo:
            return (numbers > 0) & (numbers <= 1)
        return (numbers >= 0) & (numbers < math.inf)

    def _own(self, run: _Run, numbers: Array, state: Array) -> Array:
        if not (caputo := self.shape.caputo):
            return numbers
        order = float(numbers[0])
        run.base += state[:caputo] - run.status[3 : 3 + caputo]  # a `set` shifts the whole path
        weights = radau.kernel_weights(order) * self.span ** (order - 1)
        return np.concatenate([numbers, weights, radau.integrals(order).ravel(), run.base])

    def _carry(self, run: _Run, grid: Array, own: Array, p: Array, path: Array) -> float:
        while True:
            status = run.status.copy()
            arrays = grid, self._settings, own, p, *self._spaces, run.past, path, status
            counts = len(grid), len(run.past), int(status[2])
            ended: float = self._member(*counts, *(array.ctypes.data for array in arrays))
            if ended != stepper.FULL or run.past.size > limits.PAST_NUMBERS:
                run.status = status
                return ended
            run.past = np.resize(run.past, (4 * len(run.past), run.past.shape[1]))


class CarefulCollocationEngine(CollocationEngine):
    """For one draw. Raises SolverFailure, which tells why, in place of giving NaN."""

    def advance(self, state: Array, stage: Stage) -> Array:
        numbers = self._numbers(0.0, stage.parameters)[:, 0]
        if not (sound := self._sound(numbers)).all():
            what = "order" if self.shape.caputo else "delay"
            value = f"the {what} {self._formulas[sound.argmin()]} is {numbers[sound.argmin()]:g}"
            failure = SolverFailure(float(stage.grid[0]), "undefined")
            failure.args = (
                f"at t = {failure.time:g}, {value}, which no {what} can be. Correct it.",
            )
            raise failure
        path = super().advance(state, stage)
        (run,) = self._runs
        if not run.failure:
            return path
        time, last = max(float(run.status[0]), stage.grid[0]), run.status[3:]
        blew_up = np.abs(last).max() > BLOWN_UP * (np.abs(state).max() or 1.0)
        causes = {stepper.FULL: "long", stepper.REVIVED: "revival"}
        failure = SolverFailure(time, causes.get(run.failure, "blow-up" if blew_up else "stalled"))
        if run.failure == stepper.STUCK and not blew_up:
            if stage.recall:
                recalled = stage.recall(0, time)[0][:, None]
                own = np.concatenate([stage.parameters[: -len(recalled)], recalled])
                stage = replace(stage, parameters=own)
            explain(failure, self.layout, time, last, stage)
        raise failure
