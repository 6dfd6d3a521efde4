"""What a run can be asked for, and the one driver that computes it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.io.config.settings import Solver
from smokedyn.model.counters import integral_name, total, with_integrals
from smokedyn.model.model import Model
from smokedyn.model.scenario import Draws, Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.traits import NOT_ORDINARY, Scope, traits_of
from smokedyn.solve.ensemble import TOLERANCE, Ensemble, EnsembleResult
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.ode.odeint import SolverFailure
from smokedyn.solve.peaks import PeakEnsemble
from smokedyn.solve.trajectory import states_of


@dataclass(frozen=True, eq=False)
class At:
    """A compartment or definition at rising `times`, or else at the end."""

    name: str
    times: Array | None = None


@dataclass(frozen=True)
class Integral:
    """Over the whole schedule: of an output, by its name, or of any formula."""

    of: str | Expr


@dataclass(frozen=True)
class Peak:
    """The largest value of an output over the whole schedule."""

    name: str


Output = At | Integral | Peak


@dataclass(frozen=True)
class Solution:
    """Each output's values are (draw), or (time, draw) if it has times. A failed draw is NaN.

    Where a named output has no integral, that is NaN, or is left out if it would make runs fail.
    `failure` tells why the first draw failed, as a sentence to append.
    """

    values: dict[Output, Array]
    failed: Array
    on_scipy: int = 0
    failure: str = ""

    def followed_by(self, other: "Solution") -> "Solution":
        """The draws of both, for the outputs that both have."""
        values = {
            output: np.concatenate([own, other.values[output]], axis=-1)
            for output, own in self.values.items()
            if output in other.values
        }
        failed = np.append(self.failed, other.failed)
        return Solution(
            values, failed, self.on_scipy + other.on_scipy, self.failure or other.failure
        )


def estimate_and_range(values: Array) -> tuple[Array, Array, Array]:
    """The first draw, and the least and largest of all; no range if there is one draw."""
    estimate = values[..., 0][()]
    if values.shape[-1] == 1:
        return estimate, estimate * np.nan, estimate * np.nan
    return estimate, np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)


class Simulator:
    """Computes the `outputs` for draws of the `varied` names, and keeps its code between runs.

    With nothing varied it makes one careful run, and raises if that fails.
    """

    def __init__(
        self,
        model: Model,
        values: Values,
        schedule: Schedule,
        solver: Solver,
        engine: str,
        outputs: Sequence[Output],
        varied: Sequence[str] = (),
        tolerance: float = TOLERANCE,
    ) -> None:
        self.model, self.values, self.schedule = model, values, schedule
        self.solver, self.setting, self.tolerance = solver, engine, tolerance
        self.outputs, self.varied = outputs, varied
        self._ensemble = cache(self._new_ensemble)
        self._watched = self._to_watch()
        self._counted = [output for output in outputs if output not in self._watched]

    def _to_watch(self) -> list[Output]:
        """The search for peaks gives end values and integrals too, and is wary of pulses."""
        final = [output for output in self.outputs if _is_final(output)]
        if any(isinstance(output, Peak) for output in final):
            Scope("a peak", NOT_ORDINARY).require(traits_of(self.model, self.values))
            return final
        has_integrals = any(isinstance(output, Integral) for output in final)
        is_ordinary = not traits_of(self.model, self.values) & NOT_ORDINARY
        is_enough = is_ordinary and len(final) == len(self.outputs)
        return final if self.varied and has_integrals and is_enough else []

    @property
    def ensemble(self) -> Ensemble | PeakEnsemble:
        """The one that draws go to first. Asking for it compiles it."""
        return self._peaks if self._watched else self._ensemble(_integrals(self._counted))

    def run(self, draws: Draws | None = None, threads: int = 1) -> Solution:
        table = np.array([draws.columns[key] for key in self.varied], float) if draws else NO_DRAWS
        if not self._watched:
            return self._with_counters(table, threads)
        found = self._with_peaks(table, threads)
        if self._counted:
            rest = self._with_counters(table, threads)
            return replace(rest, values=found.values | rest.values)
        return found

    def _with_peaks(self, draws: Array, threads: int) -> Solution:
        ensemble, ends = self._peaks, [end for end in self._watched if isinstance(end, At)]
        found = ensemble.run(draws, [end.name for end in ends], threads)
        rows = [*ends, *map(Peak, ensemble.watched), *map(Integral, ensemble.watched)]
        values = {output: found.values[rows.index(output), 0] for output in self._watched}
        return Solution(values, found.failed, found.on_scipy, ensemble.failure)

    def _with_counters(self, draws: Array, threads: int) -> Solution:
        """One integral that does not exist must not take the whole run with it."""
        integrals = _integrals(self._counted)
        doubtful = [x for x in integrals if isinstance(x.of, str) and x.of not in self.model.roles]

        def run(kept: Sequence[Integral]) -> Solution:
            return self._solve(tuple(kept), draws, threads)

        def failures(kept: Sequence[Integral]) -> float:
            with suppress(SolverFailure):
                return int(run(kept).failed.sum())
            return np.inf

        if not doubtful:
            return run(integrals)
        with suppress(SolverFailure):
            if not (found := run(integrals)).failed.any():
                return found
        usual = run([]).failed.sum()
        return run([x for x in integrals if x not in doubtful or failures([x]) <= usual])

    def _solve(self, integrals: tuple[Integral, ...], draws: Array, threads: int) -> Solution:
        paths = [output for output in self._counted if isinstance(output, At)]
        start, end = float(self.schedule.start), float(self.schedule.end)
        grids = {id(path.times): [end] if path.times is None else path.times for path in paths}
        if integrals or not paths:
            grids[0] = [start, end]
        times = np.unique(np.concatenate([*grids.values()]))
        names = [*(path.name for path in paths), *map(integral_name, range(len(integrals)))]
        if self.varied:
            ensemble = self._ensemble(integrals)
            found, failure = ensemble.run(draws, times, names, threads), ensemble.failure
        else:
            experiment = InitialValueProblem(*self._with_integrals(integrals), self.schedule)
            states = states_of(experiment, self.solver, times)
            outputs = experiment.outputs(states, NO_DRAWS, times, names)
            found, failure = EnsembleResult(outputs, np.zeros(1, bool), 0), ""
        values: dict[Output, Array] = {}
        asked: list[Output] = [*paths, *integrals]
        for output, path in zip(asked, found.values, strict=True):
            if isinstance(output, At) and output.times is not None:
                values[output] = path[np.searchsorted(times, output.times)]
            else:
                values[output] = path[-1]
        return Solution(values, found.failed, found.on_scipy, failure)

    def _with_integrals(self, integrals: Sequence[Integral]) -> tuple[Model, Values]:
        if not integrals:
            return self.model, self.values
        rates = {
            integral_name(index): total(self.model, x.of) if isinstance(x.of, str) else x.of
            for index, x in enumerate(integrals)
        }
        return with_integrals(self.model, self.values, rates)

    def _new_ensemble(self, integrals: tuple[Integral, ...]) -> Ensemble:
        model, values = self._with_integrals(integrals)
        return Ensemble(model, values, self.schedule, self.varied, self.setting, self.tolerance)

    @cached_property
    def _peaks(self) -> PeakEnsemble:
        over_time = (output for output in self._watched if not isinstance(output, At))
        names = (x.name if isinstance(x, Peak) else str(x.of) for x in over_time)
        given = self.model, self.values, self.schedule, self.varied, self.setting, self.tolerance
        return PeakEnsemble(*given, watched=[*dict.fromkeys(names)])


def _is_final(output: Output) -> bool:
    """Whether it is a single number, of an output that has a name."""
    if isinstance(output, At):
        return output.times is None
    return isinstance(output, Peak) or isinstance(output.of, str)


def _integrals(outputs: Sequence[Output]) -> tuple[Integral, ...]:
    return tuple(output for output in outputs if isinstance(output, Integral))
