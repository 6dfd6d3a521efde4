"""Many trajectories of one model: the compiled engine where it can, SciPy for the rest."""

import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smokedyn.config import limits
from smokedyn.config.expression import KINKS
from smokedyn.config.records import Model, Schedule, Solver, Values
from smokedyn.model.codegen import Array, array_function
from smokedyn.solve.experiment import Experiment, Stage
from smokedyn.solve.integrator import SolverFailure, error_floors
from smokedyn.solve.trajectory import Simulator
from smokedyn.solve.workers import fill

_CHUNK_NUMBERS = 2**19
_STACK = limits.SAMPLE_BLOCK
_STACK_STEP_LIMIT = 5_000


@dataclass(frozen=True)
class Outcome:
    """`values` is (output, time, member). A failed member is NaN throughout."""

    values: Array
    failed: Array
    on_scipy: int


class Ensemble:
    """A member's numbers depend on neither the threads nor the chunks that it is run in.

    On SciPy they depend on its stack of 256 neighbours, so split work at multiples of that.
    """

    def __init__(
        self,
        model: Model,
        values: Values,
        schedule: Schedule,
        varied: Sequence[str],
        engine: str = "auto",
        tolerance: float = 1e-10,
    ) -> None:
        self.model, self.tolerance = model, tolerance
        self.experiment = Experiment(model, values, schedule, varied)
        self.kinks = sorted(
            KINKS & {node.op for rate in model.rhs.values() for node in rate.walk()}
        )
        self.reason = self._why_not_heyoka(engine)
        self.engine = "scipy" if self.reason else "heyoka"
        self._rates = array_function(model.rhs.values(), model.compartments, model.parameters)
        self._compiled: Callable[[Array, Sequence[Stage], Array], None] | None = None
        if not self.reason:
            from smokedyn.solve.taylor import TaylorEngine

            scale = max(abs(float(value)) for value in values.initial_state().values())
            self._compiled = TaylorEngine(model, tolerance, scale).run

    def _why_not_heyoka(self, engine: str) -> str:
        if engine == "scipy":
            return "the settings ask for SciPy"
        if self.kinks:
            return f"a Taylor series cannot follow {', '.join(self.kinks)}"
        return "" if importlib.util.find_spec("heyoka") else "heyoka is not installed"

    def run(
        self, members: Array, times: Array, outputs: Sequence[str], threads: int = 1
    ) -> Outcome:
        """`members` is (varied, member); `times` rise from the schedule's start or later."""
        stacks = _CHUNK_NUMBERS // (len(times) * len(self.model.outputs) * _STACK)

        def chunk(part: slice, target: Array) -> None:
            state = self.experiment.initial(members[:, part])
            stages = list(self.experiment.stages(members[:, part], times))
            states = np.empty((len(state), len(times), state.shape[1]))
            (self._compiled or self._stacked)(state, stages, states)
            unfinished = ~np.isfinite(states[:, -1]).all(axis=0)
            if unfinished.any():
                self._one_by_one(state, stages, states, np.flatnonzero(unfinished))
            target[0] = ~np.isfinite(states[:, -1]).all(axis=0)
            target[1] = unfinished if self._compiled else True
            target[2:] = self.experiment.outputs(states, stages, times, outputs).reshape(
                -1, state.shape[1]
            )
            target[2:, target[0] > 0] = np.nan

        # A column a member: whether it failed, whether SciPy ran it, and its values.
        table = np.empty((2 + len(outputs) * len(times), members.shape[1]))
        fill(table, _STACK * min(max(stacks, 1), 8), chunk, threads, "trajectories")
        return Outcome(
            table[2:].reshape(len(outputs), len(times), members.shape[1]),
            table[0] > 0,
            int(table[1].sum()),
        )

    def _stacked(self, state: Array, stages: Sequence[Stage], out: Array) -> None:
        """Stacks of members as one system for DOP853. A stack in trouble is left as NaN."""
        out[:] = np.nan
        if self.model.forced:
            return
        for first in range(0, state.shape[1], _STACK):
            part = slice(first, first + _STACK)
            current = state[:, part]
            for stage in stages:
                own = replace(stage, parameters=stage.parameters[:, part])
                # Rounding can put the relative accuracy of a vanishing compartment out of reach.
                for floor in (error_floors(current), 1e-16 * (np.abs(current).max() or 1.0)):
                    states = self._advance_stack(current, own, floor)
                    if np.isfinite(states[:, -1]).any():
                        break
                out[:, stage.rows, part], current = states[:, stage.inner], states[:, -1]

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

    def _one_by_one(
        self, state: Array, stages: Sequence[Stage], out: Array, members: Array
    ) -> None:
        simulator = Simulator(self.model, Solver(rtol=max(self.tolerance / 10, 1e-12)))
        for member in members:
            try:
                out[:, :, member] = simulator.run(state[:, member], stages, member)
            except SolverFailure:
                out[:, :, member] = np.nan
