"""Which solver takes a run, and which takes over where that fails. A new solver is added here.

Each engine is imported when it is first built, since heyoka and LLVM are slow to load.
"""

import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from smokedyn import limits
from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.model.model import Model
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.ode.lsoda import FORCED_STEPS, LsodaEngine, explain
from smokedyn.solve.ode.odeint import BLOWN_UP, SolverFailure
from smokedyn.solve.stages import Advance, Stage

if TYPE_CHECKING:
    from smokedyn.solve.ode.runge_kutta import RungeKuttaEngine


@dataclass(frozen=True)
class Watch:
    """The peaks of the last `count` compartments' rates are sought. `model` is without those."""

    count: int
    model: Model
    may_hide_a_pulse: bool


@dataclass(frozen=True)
class Method:
    """`build` gives an engine, whose `advance` is a `stages.Advance`.

    A careful one takes a single draw, and raises a SolverFailure that tells why in place of NaN.
    """

    name: str
    build: Callable[["SolverChain"], Any]
    is_careful: bool = False


@dataclass(frozen=True)
class ChainResult:
    """Draws lie along the last axis. `last` is the place of the last method that each reached."""

    values: Array
    failed: Array
    last: Array


def why_not_taylor(experiment: InitialValueProblem, engine: str) -> str:
    """Empty if heyoka can take the run. `engine` is the setting."""
    if experiment.why_collocation:
        return experiment.why_collocation
    if engine == "runge-kutta":
        return "the settings keep ensembles off heyoka"
    if experiment.why_compiled:
        return experiment.why_compiled
    return "" if importlib.util.find_spec("heyoka") else "heyoka is not installed"


class SolverChain:
    """The `methods` for one experiment, fastest first. A draw stays with the first that finishes.

    `implicit` says when the compiled implicit method is tried. That spares LSODA, which is far
    slower, but takes long to compile. The last method has the tolerances of `careful`.
    """

    def __init__(
        self,
        experiment: InitialValueProblem,
        solver: Solver,
        *,
        use_taylor: bool = False,
        implicit: Literal["never", "first", "after explicit"] = "never",
        careful: Solver | None = None,
        watch: Watch | None = None,
    ) -> None:
        self.experiment, self.solver, self.watch = experiment, solver, watch
        self.careful = careful or solver
        self.engine = cache(lambda method: method.build(self))
        self.failure = ""  # why the first draw failed, as a sentence to append
        if experiment.why_collocation:
            self.methods = [COLLOCATION, CAREFUL_COLLOCATION]
            return
        self.methods = [TAYLOR] if use_taylor else []
        if implicit != "first" and (watch or not use_taylor):
            self.methods.append(EXPLICIT)
        if implicit != "never":
            self.methods.append(IMPLICIT)
        self.methods.append(EXPLICIT_THEN_LSODA if watch or experiment.why_compiled else LSODA)

    def run(
        self,
        attempt: Callable[[Method, Array], tuple[Array, Array]],
        draws: Array,
        is_strict: bool = False,
    ) -> ChainResult:
        """`attempt` gives the values of some draws, and which of them it could not finish.

        A draw that no method finishes is NaN, or raises if `is_strict`.
        """
        values, failed = attempt(self.methods[0], draws)
        last = np.zeros(len(failed), dtype=int)
        for place, method in enumerate(self.methods[1:], 1):
            if not len(left := np.flatnonzero(failed)):
                break
            blew_up = np.zeros(len(failed), dtype=bool)
            if self.methods[place - 1] is IMPLICIT and not is_strict:
                blew_up[last == place - 1] = self.engine(IMPLICIT).blew_up
            for part in np.split(left, len(left)) if method.is_careful else [left]:
                if self.failure and blew_up[part].all():
                    continue  # the next method would only tell why, and slowly
                last[part] = place
                try:
                    values[..., part], failed[part] = attempt(method, draws[:, part])
                except SolverFailure as failure:
                    if is_strict:
                        raise
                    self.failure = self.failure or f" In one, {failure}"
        values[..., failed] = np.nan
        return ChainResult(values, failed, last)

    def states(
        self, driven: Callable[[Advance, Array], Array], draws: Array, is_strict: bool = False
    ) -> ChainResult:
        """`driven` carries some draws through all stages, and gives (cell, time, draw)."""

        def attempt(method: Method, some: Array) -> tuple[Array, Array]:
            states = driven(self.engine(method).advance, some)
            return states, unfinished(states)

        return self.run(attempt, draws, is_strict)


def unfinished(states: Array) -> Array:
    return np.asarray(~np.isfinite(states[:, -1]).all(axis=0))


def careful_engine(experiment: InitialValueProblem, solver: Solver) -> Any:
    """A single run goes straight to the end of the chain."""
    chain = SolverChain(experiment, solver)
    return chain.engine(chain.methods[-1])


def _taylor(chain: SolverChain) -> Any:
    from smokedyn.solve.ode.taylor import TaylorEngine, TaylorPeakEngine

    experiment, tolerance, watch = chain.experiment, chain.solver.rtol, chain.watch
    unvaried = InitialValueProblem(experiment.model, experiment.inputs.values, experiment.schedule)
    scale = float(np.abs(unvaried.initial(NO_DRAWS)).max())
    if watch:
        longest = 1 / FORCED_STEPS if watch.model.forced else 0.0
        return TaylorPeakEngine(experiment.model, tolerance, scale, watch.count, longest)
    return TaylorEngine(experiment.model, tolerance, scale, is_hasty=IMPLICIT in chain.methods)


def _runge_kutta(chain: SolverChain, solver: Solver, is_stiff: bool = False) -> "RungeKuttaEngine":
    from smokedyn.solve.codegen.subexpressions import Parts
    from smokedyn.solve.ode.runge_kutta import RungeKuttaEngine, RungeKuttaPeakEngine

    layout, schedule = chain.experiment.layout, chain.experiment.schedule
    if watch := chain.watch:
        is_capped = Parts(watch.model).is_forced or watch.may_hide_a_pulse
        return RungeKuttaPeakEngine(layout, solver, schedule, watch.count, is_capped)
    return RungeKuttaEngine(layout, solver, schedule, is_stiff=is_stiff)


def _collocation(chain: SolverChain) -> Any:
    from smokedyn.solve.delay_fractional.engine import CollocationEngine

    return CollocationEngine(chain.experiment, chain.solver.rtol)


def _careful_collocation(chain: SolverChain) -> Any:
    from smokedyn.solve.delay_fractional.engine import CarefulCollocationEngine

    return CarefulCollocationEngine(chain.experiment, chain.careful.rtol)


class _ExplicitThenLsoda:
    """LSODA takes only those stages that the Runge-Kutta method cannot finish."""

    def __init__(self, chain: SolverChain) -> None:
        self.explicit = explicit = _runge_kutta(chain, chain.careful)
        self.lsoda = LsodaEngine(
            explicit.layout, explicit.solver, explicit.pieces, explicit.longest_for_rates
        )

    @property
    def peaks(self) -> Array:
        return self.explicit.peaks

    def advance(self, state: Array, stage: Stage) -> Array:
        is_small = len(state) <= limits.STIFF_CELLS
        self.lsoda.remember(state[:, 0], stage)
        if is_small and self.lsoda.has_lost(state[:, 0]):
            return self.lsoda.advance(state, stage)
        path, (end,) = self.explicit.carry(state, stage)
        if end == math.inf:
            return path
        failure, last = SolverFailure(end, "large"), path[-1, :, 0]
        is_moderate = np.abs(last).max() < BLOWN_UP * (np.abs(state).max() or 1.0)
        is_explained = is_moderate and explain(failure, self.explicit.layout, end, last, stage)
        if is_explained or not is_small:
            raise failure
        self.explicit.restart(1)
        return self.lsoda.advance(state, stage)


TAYLOR = Method("heyoka", _taylor)
EXPLICIT = Method("runge-kutta", lambda chain: _runge_kutta(chain, chain.solver))
IMPLICIT = Method("runge-kutta", lambda chain: _runge_kutta(chain, chain.solver, is_stiff=True))
COLLOCATION = Method("collocation", _collocation)
LSODA = Method("lsoda", lambda chain: LsodaEngine(chain.experiment.layout, chain.careful), True)
EXPLICIT_THEN_LSODA = Method("lsoda", _ExplicitThenLsoda, is_careful=True)
CAREFUL_COLLOCATION = Method("collocation", _careful_collocation, is_careful=True)
