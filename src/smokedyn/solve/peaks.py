"""The peaks and integrals of outputs over the whole schedule, found within the solvers' steps.

Each such output is the rate of a counter, which the engines watch.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.functions import KINKS
from smokedyn.expressions.tree import COMPARISONS, Expr, number
from smokedyn.io.config.settings import Solver
from smokedyn.model.counters import integral_name, total, with_integrals
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.ensemble import TOLERANCE, EnsembleResult, chunk_size
from smokedyn.solve.initial_value_problem import InitialValueProblem
from smokedyn.solve.ode.odeint import SolverFailure
from smokedyn.solve.solver_chain import (
    TAYLOR,
    Method,
    SolverChain,
    Watch,
    unfinished,
    why_not_taylor,
)
from smokedyn.solve.workers import fill

# heyoka's error is a fraction of the largest variable, which the counters must not become.
_TAYLOR_WEIGHT = Fraction(1, 2**100)
_MOST_GAP = 300  # in tolerances, between one Taylor series and the next
_WAVES = ("exp", "sin", "cos")


class PeakEnsemble:
    """Draws that share a batch on heyoka leave it together if one of them breaks."""

    def __init__(
        self,
        model: Model,
        values: Values,
        schedule: Schedule,
        varied: Sequence[str],
        engine: str = "auto",
        tolerance: float = TOLERANCE,
        *,
        watched: Sequence[str],
    ) -> None:
        self.experiment = InitialValueProblem(model, values, schedule, varied)
        self.model, self.values, self.varied = self.experiment.model, values, varied
        self.tolerance, self.watched = tolerance, tuple(watched)
        self.reason = why_not_taylor(self.experiment, engine)
        self.reason = self.reason or self._counted(self.watched, Fraction(1)).why_compiled
        if not self.reason and self._is_sharp(watched):
            self.reason = "a Taylor series could step over a pulse in an output"
        self._chain_of = cache(self._new_chain)
        self._chain = self._chain_of(self.watched, Fraction(1) if self.reason else _TAYLOR_WEIGHT)
        self.engine = self._chain.methods[0].name
        self._chain.engine(self._chain.methods[0])  # compiled once, before any worker is forked

    @property
    def failure(self) -> str:
        return self._chain.failure

    def run(self, draws: Array, outputs: Sequence[str] = (), threads: int = 1) -> EnsembleResult:
        """The `outputs` at the end, then each watched one's peak, then each one's integral.

        The last two are NaN for an output that has no finite value at some time.
        """
        careful = len(self._chain.methods) - 1

        def chunk(part: slice, target: Array) -> None:
            found = self._chain.run(
                lambda method, some: self._attempt(method, some, outputs), draws[:, part]
            )
            target[0], target[1], target[2:] = found.failed, found.last == careful, found.values

        # A column a draw: whether it failed, whether SciPy ran it, and its values.
        table = np.empty((2 + len(outputs) + 2 * len(self.watched), draws.shape[1]))
        fill(table, chunk_size(self.experiment, 2), chunk, threads, "trajectories")
        return EnsembleResult(table[2:, None], table[0] > 0, int(table[1].sum()))

    def _attempt(self, method: Method, draws: Array, outputs: Sequence[str]) -> tuple[Array, Array]:
        """An output without a value stops the solver. It must not take the others with it."""
        ends, count = len(outputs), len(self.watched)
        values, failed = np.full((ends + 2 * count, draws.shape[1]), np.nan), np.ones(1, bool)
        with suppress(SolverFailure):
            values, failed = self._solve(method, draws, outputs, self.watched)
        if method is TAYLOR or not len(left := np.flatnonzero(failed)):
            return values, failed
        values[:ends, left], failed[left] = self._solve(method, draws[:, left], outputs, ())
        if len(left := left[~failed[left]]) and count > 1:
            for row, word in enumerate(self.watched, ends):
                with suppress(SolverFailure):
                    values[row::count, left] = self._solve(method, draws[:, left], (), (word,))[0]
        return values, failed

    def _solve(
        self, method: Method, draws: Array, outputs: Sequence[str], watched: tuple[str, ...]
    ) -> tuple[Array, Array]:
        weight = _TAYLOR_WEIGHT if method is TAYLOR else Fraction(1)
        chain = self._chain_of(watched, weight)
        experiment, engine = chain.experiment, chain.engine(method)
        times = np.array([float(experiment.schedule.start), float(experiment.schedule.end)])
        states = experiment.states(engine.advance, draws, times)
        at_ends = experiment.outputs(states, draws, times, [*outputs, *watched])
        # A change at the very end starts a stage of no length, in which no step is taken.
        peaks = np.maximum(engine.peaks / float(weight), at_ends[len(outputs) :].max(axis=1))
        integrals = states[len(states) - len(watched) :, -1] / float(weight)
        failed = unfinished(states)
        if method is TAYLOR:
            allowed = _MOST_GAP * self.tolerance * np.abs([peaks, integrals])
            failed |= ~(engine.gaps / float(weight) <= allowed).all(axis=(0, 1))
        values = np.vstack([at_ends[: len(outputs), -1], peaks, integrals])
        values[:, failed] = np.nan
        return values, failed

    def _is_sharp(self, watched: Sequence[str]) -> bool:
        return any(may_hide_a_pulse(self.model, total(self.model, word)) for word in watched)

    def _counted(self, watched: Sequence[str], weight: Fraction) -> InitialValueProblem:
        rates = {
            integral_name(index): number(weight) * total(self.model, word)
            for index, word in enumerate(watched)
        }
        model, values = with_integrals(self.model, self.values, rates)
        model = replace(model, signed=(*model.signed, *rates))
        return InitialValueProblem(model, values, self.experiment.schedule, self.varied)

    def _new_chain(self, watched: tuple[str, ...], weight: Fraction) -> SolverChain:
        return SolverChain(
            self._counted(watched, weight),
            Solver(self.tolerance),
            use_taylor=not self.reason,
            watch=Watch(len(watched), self.model, self._is_sharp(watched)),
        )


def may_hide_a_pulse(model: Model, output: Expr) -> bool:
    """Whether an output could rise and fall between two steps, and leave no trace at either.

    A ratio of polynomials cannot, unless a high power in a sum below the line makes it steep. Nor
    can a factor such as exp(-r*t), or a switch in time alone, since the solvers stop there.
    """
    seen: set[tuple[str, bool]] = set()

    def moves(expr: Expr) -> bool:
        return holds_state(expr) or "t" in model.needs(expr)

    def holds_state(expr: Expr) -> bool:
        return not model.needs(expr).isdisjoint(model.roles)

    def is_straight(expr: Expr) -> bool:
        expr = model.definitions.get(expr.name, expr)
        moving = [arg for arg in expr.args if moves(arg)]
        is_multiple = (expr.op == "*" and len(moving) == 1) or (
            expr.op == "/" and not moves(expr.args[1])
        )
        is_sum = expr.op in ("+", "neg") or is_multiple
        return expr.name == "t" or (is_sum and all(map(is_straight, moving)))

    def is_steep(expr: Expr, is_summed: bool = False) -> bool:
        expr = model.definitions.get(expr.name, expr)
        is_high = expr.op == "^" and not 0 < expr.args[1].value <= 2
        return (is_summed and is_high) or any(
            is_steep(arg, is_summed or expr.op == "+") for arg in expr.args if moves(arg)
        )

    def hides(expr: Expr, is_factor: bool) -> bool:
        if expr.name in model.definitions and (expr.name, is_factor) not in seen:
            seen.add((expr.name, is_factor))
            return hides(model.definitions[expr.name], is_factor)
        if not (expr.args and moves(expr)):
            return False
        if expr.op in (*COMPARISONS, *KINKS) and expr.op != "ifelse" and holds_state(expr):
            return True
        if expr.op in (*COMPARISONS, "floor"):
            return False
        if expr.op in (*_WAVES, "tanh") or (expr.op == "^" and moves(expr.args[1])):
            is_wave = expr.op != "tanh" and not any(map(moves, expr.args[:-1]))
            return not (is_factor and is_wave and is_straight(expr.args[-1]))
        if expr.op == "^" and expr.args[1].op != "number" and is_steep(expr.args[0]):
            return True
        if expr.op == "/":
            above, below = expr.args
            return (
                is_steep(below)
                or hides(above, is_factor)
                or hides(below, is_factor and below.op in ("exp", "^"))
            )
        return any(hides(arg, is_factor and expr.op != "^") for arg in expr.args)

    return hides(output, True)
