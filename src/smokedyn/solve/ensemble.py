"""Many trajectories of one model: on heyoka where it can, else on our own compiled engine."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from smokedyn import limits
from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.driver import Advance, drive
from smokedyn.solve.experiment import NOBODY, Experiment
from smokedyn.solve.ode.integrator import SolverFailure
from smokedyn.solve.trajectory import careful_engine
from smokedyn.solve.workers import fill

if TYPE_CHECKING:
    from smokedyn.solve.ode.runge_kutta import RungeKuttaEngine

_CHUNK_NUMBERS, _STRATIFIED_CHUNK = 2**19, 2**16
_CHUNK_WITH_PASTS = 32
_MOST_DENSE_CELLS = 100


@dataclass(frozen=True)
class EnsembleResult:
    """`values` is (output, time, member). A failed member is NaN throughout."""

    values: Array
    failed: Array
    on_scipy: int


def _unfinished(states: Array) -> Array:
    return np.asarray(~np.isfinite(states[:, -1]).all(axis=0))


class Ensemble:
    """A member's numbers depend on neither the threads nor the chunks that it is run in.

    If `may_be_stiff`, as between wide bounds, the compiled engine gets an implicit method, and
    takes the members that heyoka cannot finish soon. That spares LSODA, which is far slower.
    """

    def __init__(
        self,
        model: Model,
        values: Values,
        schedule: Schedule,
        varied: Sequence[str],
        engine: str = "auto",
        tolerance: float = 1e-10,
        may_be_stiff: bool = False,
    ) -> None:
        self.experiment = experiment = Experiment(model, values, schedule, varied)
        self.model, self.tolerance = experiment.model, tolerance
        self.failure = ""  # why the first member failed, as a sentence to append
        self.reason = self._why_not_heyoka(engine)
        self.engine = "runge-kutta" if self.reason else "heyoka"
        self._is_stiff = may_be_stiff and self.model.size(*model.roles) <= _MOST_DENSE_CELLS
        if experiment.has_memory:
            from smokedyn.solve.delay_fractional.engine import MemoryEngine  # loads LLVM

            self.reason, self.engine, self._is_stiff = model.memory, "collocation", False
            self._advance = MemoryEngine(experiment, tolerance).advance
        elif self.reason:
            self._advance = self._compiled.advance
        else:
            from smokedyn.solve.ode.taylor import TaylorEngine

            scale = float(np.abs(Experiment(model, values, schedule).initial(NOBODY)).max())
            self._advance = TaylorEngine(model, tolerance, scale, is_hasty=self._is_stiff).advance

    @cached_property
    def _compiled(self) -> "RungeKuttaEngine":
        from smokedyn.solve.ode.runge_kutta import RungeKuttaEngine  # loads LLVM

        layout, schedule = self.experiment.layout, self.experiment.schedule
        return RungeKuttaEngine(layout, Solver(self.tolerance), schedule, is_stiff=self._is_stiff)

    def _why_not_heyoka(self, engine: str) -> str:
        if engine == "runge-kutta":
            return "the settings keep ensembles off heyoka"
        is_missing = not importlib.util.find_spec("heyoka")
        return self.experiment.why_compiled or ("heyoka is not installed" if is_missing else "")

    def _chunk(self, times: int) -> int:
        model = self.model
        if self.experiment.has_memory:
            return _CHUNK_WITH_PASTS
        if model.strata:
            cells = model.size(*model.roles)
            return 1 + min(4 * _CHUNK_NUMBERS // (times * cells), _STRATIFIED_CHUNK // cells)
        blocks = _CHUNK_NUMBERS // (times * len(model.outputs) * limits.SAMPLE_BLOCK)
        return limits.SAMPLE_BLOCK * min(max(blocks, 1), 8)

    def run(
        self, members: Array, times: Array, outputs: Sequence[str], threads: int = 1
    ) -> EnsembleResult:
        """`members` is (varied, member); `times` rise from the schedule's start or later."""

        def chunk(part: slice, target: Array) -> None:
            own = members[:, part]
            states = self._states(self._advance, own, times)
            unfinished = _unfinished(states)
            blew_up = np.zeros(own.shape[1], dtype=bool)
            if self._is_stiff and unfinished.any():
                again = unfinished | bool(self.reason)
                if not self.reason:
                    states[:, :, again] = self._states(self._compiled.advance, own[:, again], times)
                blew_up[again] = self._compiled.blew_up
                unfinished = _unfinished(states)
            for index in np.flatnonzero(unfinished):
                if blew_up[index] and self.failure:  # LSODA would only tell why, and slowly
                    unfinished[index], states[:, :, index] = False, np.nan
                    continue
                try:
                    states[:, :, index] = self._states(self._careful, own[:, [index]], times)[
                        :, :, 0
                    ]
                except SolverFailure as failure:
                    self.failure = self.failure or f" In one, {failure}"
                    states[:, :, index] = np.nan
            target[0], target[1] = _unfinished(states), unfinished
            target[2:] = self.experiment.outputs(states, own, times, outputs).reshape(
                -1, own.shape[1]
            )
            target[2:, target[0] > 0] = np.nan

        # A column a member: whether it failed, whether SciPy ran it, and its values.
        table = np.empty((2 + len(outputs) * len(times), members.shape[1]))
        fill(table, self._chunk(len(times)), chunk, threads, "trajectories")
        return EnsembleResult(
            table[2:].reshape(len(outputs), len(times), members.shape[1]),
            table[0] > 0,
            int(table[1].sum()),
        )

    def _states(self, advance: Advance, members: Array, times: Array) -> Array:
        experiment = self.experiment
        return drive(
            advance, experiment.initial(members), experiment.stages(members, times), len(times)
        )

    @cached_property
    def _careful(self) -> Advance:
        return careful_engine(self.experiment, Solver(rtol=max(self.tolerance / 10, 1e-12)))
