"""Many trajectories of one model: the compiled engine where it can, SciPy for the rest."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smokedyn.config.records import Model, Schedule, Values
from smokedyn.config.settings import Solver
from smokedyn.expressions.code import Array
from smokedyn.expressions.functions import KINKS
from smokedyn.solve.driver import Stage, drive
from smokedyn.solve.engines.integrator import SolverFailure
from smokedyn.solve.engines.lsoda import LsodaEngine
from smokedyn.solve.engines.stacks import STACK, StackEngine
from smokedyn.solve.experiment import Experiment
from smokedyn.solve.workers import fill

_CHUNK_NUMBERS = 2**19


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
        if self.reason:
            self._advance = StackEngine(model, tolerance).advance
        else:
            from smokedyn.solve.engines.taylor import TaylorEngine

            scale = max(abs(float(value)) for value in values.initial_state().values())
            self._advance = TaylorEngine(model, tolerance, scale).advance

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
        stacks = _CHUNK_NUMBERS // (len(times) * len(self.model.outputs) * STACK)

        def chunk(part: slice, target: Array) -> None:
            state = self.experiment.initial(members[:, part])
            stages = list(self.experiment.stages(members[:, part], times))
            states = drive(self._advance, state, stages)
            unfinished = ~np.isfinite(states[:, -1]).all(axis=0)
            if unfinished.any():
                self._alone(state, stages, states, np.flatnonzero(unfinished))
            target[0] = ~np.isfinite(states[:, -1]).all(axis=0)
            target[1] = unfinished | bool(self.reason)
            target[2:] = self.experiment.outputs(states, stages, times, outputs).reshape(
                -1, state.shape[1]
            )
            target[2:, target[0] > 0] = np.nan

        # A column a member: whether it failed, whether SciPy ran it, and its values.
        table = np.empty((2 + len(outputs) * len(times), members.shape[1]))
        fill(table, STACK * min(max(stacks, 1), 8), chunk, threads, "trajectories")
        return Outcome(
            table[2:].reshape(len(outputs), len(times), members.shape[1]),
            table[0] > 0,
            int(table[1].sum()),
        )

    def _alone(self, state: Array, stages: Sequence[Stage], out: Array, members: Array) -> None:
        engine = LsodaEngine(self.model, Solver(rtol=max(self.tolerance / 10, 1e-12)))
        for member in (slice(index, index + 1) for index in members):
            try:
                own = [stage.of(member) for stage in stages]
                out[:, :, member] = drive(engine.advance, state[:, member], own)
            except SolverFailure:
                out[:, :, member] = np.nan
