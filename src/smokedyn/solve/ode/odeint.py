"""One accurate solution of one initial-value problem, or a clear failure.

SciPy is imported at the first call, since that is slow and many jobs never integrate.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from smokedyn import limits
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver

Rates = Callable[[float, list[float]], list[float]]
Moment = tuple[float, list[float]]
VANISHED = 1e-280  # below this fraction of the largest compartment, errors are absolute
UNBORN = 1e-60  # the same for one that starts at zero, which would need too many first steps
_MOST_REGROWTH = 400  # e-folds, of the 645 between VANISHED and 1
_RUNAWAY = 1e100
BLOWN_UP = 1e6  # times the largest cell at the start of the stage
_CALLS_BETWEEN_CHECKS = 20_000


_FAILURES = {
    "blow-up": "the solution blows up near t = {:.6g}. End the scenario earlier, or check the "
    "signs of the rates.",
    "undefined": "the solver failed at t = {:.6g}: a rate has no finite value there, or jumps back "
    "and forth. Check denominators, roots, logarithms and switches.",
    "large": "the solver failed at t = {:.6g}: the model blows up or is stiff there, and has too "
    f"many cells for the implicit method, whose limit is {limits.STIFF_CELLS}. Check the signs, "
    "or slow the fastest rate.",
    "stalled": "the solver failed at t = {:.6g}: the solution blows up there, a rate loses its "
    "value, or it changes too fast for so long a run. Check the signs, denominators and roots, or "
    "end the scenario earlier.",
    "long": "by t = {:.6g} the steps that the delays read pass the limit of "
    f"{limits.PAST_NUMBERS} numbers. End the scenario earlier.",
    "revival": "by t = {:.6g} a compartment would grow again after falling below what floating "
    "point can follow. End the scenario earlier, or give that compartment a small inflow.",
}


class SolverFailure(SmokedynError):
    """`met_at` is the last time and state at which a rate had no value, or else the last of all."""

    def __init__(self, time: float, cause: str, met_at: Moment | None = None) -> None:
        self.time, self.blew_up, self.met_at = time, cause == "blow-up", met_at
        super().__init__(_FAILURES[cause].format(time), f"solver-{cause}")


class _Stuck(Exception):
    pass


@dataclass
class _Watched:
    """The rates, remembering how far they were finite and stopping a solver that crawls."""

    rates: Rates
    origin: float
    span: float
    most_calls: int
    calls: int = 0
    time: float = 0.0
    size: float = 0.0
    checkpoint: float = 0.0
    undefined: int = 0
    met_at: Moment | None = None

    def __call__(self, time: float, state: Array) -> list[float]:
        self.calls += 1
        values = state.tolist()
        try:
            rates = self.rates(self.origin + time, values)
        except OverflowError:
            rates = [math.inf] * len(values)
        except (ZeroDivisionError, ValueError):
            rates = [math.nan] * len(values)
            self.met_at = self.origin + time, values
        if math.isfinite(total := sum(rates) + sum(values)):
            self.time, self.size = time, max(map(abs, values))
            self.met_at = self.met_at if self.undefined else (self.origin + time, values)
        else:
            self.undefined += math.isnan(total)
        if self.calls % _CALLS_BETWEEN_CHECKS == 0:
            if self.time - self.checkpoint <= min(1e-4 * self.span, self.checkpoint):
                raise _Stuck
            self.checkpoint = self.time
        if self.calls > self.most_calls or self.size > _RUNAWAY or self.undefined > 500:
            raise _Stuck
        return rates


def _error_floors(state: Array) -> Array:
    """Absolute tolerances that leave the control of each compartment relative."""
    return np.where(state == 0, UNBORN, VANISHED) * (np.abs(state).max() or 1.0)


def integrate(
    rates: Rates,
    state: Array,
    times: Array,
    solver: Solver,
    max_step: float = 0.0,
    earlier: Array | None = None,
) -> Array:
    """The state at each time, from `state` at the first. `earlier` is how large it has been.

    LSODA switches to a stiff method by itself. It is first asked for relative accuracy even in
    compartments that have all but vanished; rounding can make that impossible, so the floor is
    then raised, and Radau has the last try.
    """
    if times[-1] == times[0]:
        return np.tile(state, (len(times), 1))
    scale = float(np.abs(state).max()) or 1.0
    if earlier is not None:
        ends = np.array([earlier, state, state])
        _refuse_revival(rates, ends, times[[0, 0, -1]], float(earlier.max()))
    # Counting time from the start keeps tiny first steps representable.
    elapsed = times - times[0]
    calls = 50 * len(times) + (int(20 * elapsed[-1] / max_step) if max_step else 0)
    attempts = (
        (_lsoda, solver.rtol, _error_floors(state), 300_000),
        (_lsoda, solver.rtol, 1e-15 * scale, 3_000_000),
        (_radau, max(solver.rtol, 1e-9), 1e-13 * scale, 200_000),
    )
    for method, rtol, floor, allowance in attempts:
        watched = _Watched(rates, float(times[0]), float(elapsed[-1]), allowance + calls)
        try:
            with np.errstate(all="ignore"):
                states = method(watched, state, elapsed, rtol, solver.atol or floor, max_step)
            if np.isfinite(states).all():
                _refuse_revival(rates, states, times, scale)
                return states
        except (_Stuck, ValueError):
            if watched.size > _RUNAWAY:
                break
    blew_up = watched.size > _RUNAWAY or (watched.size > BLOWN_UP * scale and not watched.undefined)
    cause = "blow-up" if blew_up else "undefined"
    raise SolverFailure(watched.origin + watched.time, cause, watched.met_at)


def _refuse_revival(rates: Rates, states: Array, times: Array, scale: float) -> None:
    """Below the floor only error is left, so refuse if the rates would bring it back to matter."""
    sizes = np.abs(states) / scale
    was_there = np.maximum.accumulate(sizes) > 1e100 * VANISHED
    fell = np.maximum.accumulate(was_there & (sizes < 1e10 * VANISHED)).any(axis=1)
    rows = np.flatnonzero(fell)
    rows, e_folds, nudge = rows[:: 1 + len(rows) // 100], 0.0, 1e-30 * scale
    for before, row in itertools.pairwise(rows):
        gone = np.flatnonzero(was_there[row] & (sizes[row] < 1e10 * UNBORN))
        probes = states[row] + nudge * np.eye(states.shape[1])[gone]
        with suppress(ArithmeticError, ValueError):
            jacobian = np.array([rates(times[row], probe) for probe in probes.tolist()], ndmin=2)
            growth = np.linalg.eigvals(jacobian[:, gone] / nudge).real.max()
            e_folds = max(e_folds + growth * (times[row] - times[before]), 0.0)
        if e_folds > _MOST_REGROWTH:
            raise SolverFailure(float(times[row]), "revival")


def _lsoda(
    rates: _Watched, state: Array, times: Array, rtol: float, atol: Any, max_step: float
) -> Array:
    from scipy.integrate import ODEintWarning, odeint

    options = {"rtol": rtol, "atol": atol, "hmax": max_step, "mxstep": 10**8, "tcrit": times[-1:]}
    try:
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            return odeint(rates, state, times, tfirst=True, **options)
    except ODEintWarning:
        raise _Stuck from None


def _radau(
    rates: _Watched, state: Array, times: Array, rtol: float, atol: Any, max_step: float
) -> Array:
    from scipy.integrate import Radau

    stepper = Radau(rates, 0.0, state, times[-1], max_step or np.inf, rtol, atol)
    states = np.full((len(times), len(state)), np.nan)
    while stepper.status == "running" and stepper.step() is None:
        passed = (times >= stepper.t_old) & (times <= stepper.t)
        states[passed] = stepper.dense_output()(times[passed]).T
    return states
