"""An ensemble that gives peaks and integrals over the whole schedule, in the run for its ends.

Each such output is the rate of a counter. A member goes to the first engine that is sure of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr, number
from smokedyn.io.config.settings import Solver
from smokedyn.model.integrals import integral_name, total, with_integrals
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import base_of, levels_in
from smokedyn.solve.driver import Advance, Stage, drive
from smokedyn.solve.ensemble import Ensemble, EnsembleResult
from smokedyn.solve.experiment import NOBODY, Experiment
from smokedyn.solve.ode.integrator import SolverFailure
from smokedyn.solve.ode.lsoda import FORCED_STEPS
from smokedyn.solve.peaks.sharpness import may_hide_a_pulse
from smokedyn.solve.workers import fill

_MOST_GAP = 300  # in tolerances, between one Taylor series and the next
Watched = tuple[str, ...]


class PeakEnsemble(Ensemble):
    """Members that share a batch on heyoka leave it together if one of them breaks."""

    def __init__(
        self,
        model: Model,
        values: Values,
        schedule: Schedule,
        varied: Sequence[str],
        engine: str = "auto",
        tolerance: float = 1e-10,
        *,
        watched: Sequence[str],
    ) -> None:
        super().__init__(model, values, schedule, varied, engine, tolerance)
        self.values, self.varied, self.watched = values, varied, tuple(watched)
        self._stepping = cache(self._new_stepping)
        if not self.reason:
            self.reason = self._counted(self.watched).why_compiled or (
                "a Taylor series could step over a pulse in an output"
                if self._is_sharp(watched)
                else ""
            )
            self.engine = "runge-kutta" if self.reason else "heyoka"

    def whole(self, members: Array, outputs: Sequence[str] = ()) -> EnsembleResult:
        """The `outputs` at the end, then each watched one's peak, then each one's integral.

        The last two are NaN for an output that has no finite value at some time.
        """

        def chunk(part: slice, target: Array) -> None:
            own = members[:, part]
            target[:] = np.nan if self.reason else self._by_series(own, outputs)
            for is_careful in (False, True):
                if len(left := np.flatnonzero(target[0] != 0)):
                    target[:, left] = self._by_steps(own[:, left], outputs, is_careful)
                    target[1, left] = is_careful

        # A column a member: whether it failed, whether SciPy ran it, and its values.
        table = np.empty((2 + len(outputs) + 2 * len(self.watched), members.shape[1]))
        fill(table, self._chunk(2), chunk, 1, "trajectories")
        return EnsembleResult(table[2:, None], table[0] > 0, int(table[1].sum()))

    def _by_series(self, members: Array, outputs: Sequence[str]) -> Array:
        experiment, engine, weight = self._series
        table = _run(experiment, engine, engine.advance, members, outputs, self.watched)
        found = table[2 + len(outputs) :].reshape(2, len(self.watched), -1)
        found[1] /= weight
        is_sure = engine.gaps <= _MOST_GAP * self.tolerance * np.abs(found)
        table[0, ~is_sure.all(axis=(0, 1))] = 1
        return table

    def _by_steps(self, members: Array, outputs: Sequence[str], is_careful: bool) -> Array:
        """An output without a value stops the solver. It must not take the others with it."""

        def attempt(watched: Watched, own: Array) -> Array:
            experiment, engine = self._stepping(watched)
            if not is_careful:
                return _run(experiment, engine, engine.advance, own, outputs, watched)
            advance = self._forgiving(engine.advance_alone, is_told=not watched)
            alone = np.split(own, own.shape[1], axis=1)
            return np.hstack(
                [_run(experiment, engine, advance, m, outputs, watched) for m in alone]
            )

        table, first = attempt(self.watched, members), 2 + len(outputs)
        if len(left := np.flatnonzero(table[0])):
            table[:first, left] = attempt((), members[:, left])
        if len(left := left[table[0, left] == 0]) and len(self.watched) > 1:
            for row, word in enumerate(self.watched, first):
                table[row :: len(self.watched), left] = attempt((word,), members[:, left])[first:]
        return table

    def _forgiving(self, advance: Advance, is_told: bool) -> Advance:
        def forgiving(state: Array, stage: Stage) -> Array:
            try:
                return advance(state, stage)
            except SolverFailure as failure:
                self.failure = self.failure or (f" In one, {failure}" if is_told else "")
                return np.full((len(stage.grid), *state.shape), np.nan)

        return forgiving

    def _rate(self, word: str) -> Expr:
        picked = (Expr("level", name=text) for text in levels_in(word))
        whole = total(self.model, base_of(word))
        return replace(whole, args=(*whole.args, *picked))

    def _is_sharp(self, watched: Sequence[str]) -> bool:
        return any(may_hide_a_pulse(self.model, self._rate(word)) for word in watched)

    def _counted(self, watched: Watched, weight: Fraction = Fraction(1)) -> Experiment:
        rates = {
            integral_name(i): number(weight) * self._rate(word) for i, word in enumerate(watched)
        }
        model, values = with_integrals(self.model, self.values, rates)
        model = replace(model, signed=(*model.signed, *rates))
        return Experiment(model, values, self.experiment.schedule, self.varied)

    @cached_property
    def _series(self) -> tuple[Experiment, Any, float]:
        from smokedyn.solve.peaks.series import WEIGHT, SeriesWatch  # loads heyoka

        experiment = self._counted(self.watched, WEIGHT)
        start = Experiment(self.model, self.values, experiment.schedule).initial(NOBODY)
        how = float(np.abs(start).max()), len(self.watched), self.model.forced / FORCED_STEPS
        return experiment, SeriesWatch(experiment.model, self.tolerance, *how), float(WEIGHT)

    def _new_stepping(self, watched: Watched) -> tuple[Experiment, Any]:
        from smokedyn.solve.codegen.parts import Parts  # loads LLVM
        from smokedyn.solve.peaks.stepping import SteppingWatch

        experiment = self._counted(watched)
        engine = SteppingWatch(
            experiment.layout, Solver(self.tolerance), experiment.schedule, len(watched)
        )
        is_capped = Parts(self.model).is_forced or self._is_sharp(watched)
        engine.longest = engine.span / FORCED_STEPS * is_capped
        return experiment, engine


def _run(
    experiment: Experiment,
    engine: Any,
    advance: Advance,
    members: Array,
    outputs: Sequence[str],
    watched: Watched,
) -> Array:
    """The columns of `PeakEnsemble.whole`."""
    times = np.array([float(experiment.schedule.start), float(experiment.schedule.end)])
    states = drive(advance, experiment.initial(members), experiment.stages(members, times), 2)
    values = experiment.outputs(states, members, times, [*outputs, *watched])
    # A change at the very end starts a stage of no length, in which no step is taken.
    peaks = np.maximum(engine.peaks, values[len(outputs) :].max(axis=1))
    integrals = states[len(states) - len(watched) :, -1]
    failed = ~np.isfinite(states[:, -1]).all(axis=0)
    table = np.vstack([failed, 0 * failed, values[: len(outputs), -1], peaks, integrals])
    table[2:, failed] = np.nan
    return table
