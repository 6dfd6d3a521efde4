"""Ito equations: Heun's step for the rates, Euler's for the noise, halved until that is enough.

A step can overshoot a zero that the equations never cross. Such a compartment is read as 0 while
it keeps its deficit, which is the "full truncation" of square-root diffusions.
"""

import math
import operator
from functools import reduce

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO
from smokedyn.model.model import Model
from smokedyn.solve.codegen.llvm import Value, Variable
from smokedyn.solve.initial_value_problem import InitialValueProblem
from smokedyn.solve.ode.lsoda import FORCED_STEPS
from smokedyn.solve.stochastic.runs import MARK, NEGATIVE, Frame

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_FEWEST_STEPS, _STEPS_IF_LOST, _MOST_STEPS, _MOST_WORK = 64, 2**13, 2**17, 2**29
_CHECKED_TIMES, _MOST_CHANGE, _MOST_DEFICIT = 20, 0.5, 0.01
_LEAST = 1e-150  # so that no run dies out by underflow, in a product either


def _normals(frame: Frame) -> tuple[Value, Value]:
    """Two, by Marsaglia's polar method."""
    code = frame.code
    a, b = Variable(code, 1.0), Variable(code, 1.0)
    with code.repeat(lambda: a() * a() + b() * b() >= 1):
        a.set(2 * frame.uniform() - 1)
        b.set(2 * frame.uniform() - 1)
    square = a() * a() + b() * b()
    scale = code.math("sqrt", -2 * code.math("log", square) / square)
    return a() * scale, b() * scale


def _written(model: Model) -> Frame:
    """It is given a step, and whether to take it in 1 part or 2.

    Under NEGATIVE, a compartment that has only overshot keeps its lowest value. MARK is set if a
    step was so long that a rate alone took a compartment past a zero at which it stops falling.
    """
    noise = [process.get(key, ZERO) for process in model.noise for key in model.roles]
    frame = Frame(model, [*model.typed_rhs.values(), *noise])
    code, cells, own, parts = frame.code, frame.cells, frame.own, frame.given[1]
    x, time = [Variable(code, frame.path[i]) for i in range(cells)], Variable(code, 0.0)
    unsigned = [i for i, key in enumerate(model.roles) if key not in model.signed]

    def read(state: list[Value]) -> list[Value]:
        return [
            code.choose(own[NEGATIVE + i] > 0, v, code.larger(v, 0.0)) if i in unsigned else v
            for i, v in enumerate(state)
        ]

    def looked() -> list[Value]:
        """The rates and the noise. A compartment is truly negative if they drive it on from 0."""
        code.leave(~(reduce(operator.add, [abs(v()) for v in x]) < math.inf), 0.0)
        found = frame.values(time(), read([v() for v in x]))
        for i in unsigned:
            with code.when(x[i]() < 0):
                rate, *diffusion = found[i::cells]
                crosses = reduce(operator.or_, [abs(s) > 0 for s in diffusion], rate < 0)
                lowest = code.smaller(earlier := own[NEGATIVE + i], x[i]())
                own[NEGATIVE + i] = code.choose(crosses | (earlier > 0), 1.0, lowest)
        return found

    with code.loop(frame.times, 1) as row:
        time.set(frame.grid[row - 1])
        count = code.math("ceil", (frame.grid[row] - time()) / frame.given[0] * (1 - 1e-9))
        step = (frame.grid[row] - time()) / count / parts
        root = code.math("sqrt", step * parts / 2)
        with code.loop(count, code.constant(0.0)):
            pairs = [_normals(frame) for _ in model.noise]
            with code.loop(parts, code.constant(0.0)) as part:
                now = looked()
                guess = [v() + step * rate for v, rate in zip(x, now, strict=False)]
                for index, (process, (a, b)) in enumerate(zip(model.noise, pairs, strict=True), 1):
                    wiener = root * code.choose(parts < 2, a + b, code.choose(part < 1, a, b))
                    for i in (i for i, key in enumerate(model.roles) if key in process):
                        guess[i] += now[index * cells + i] * wiener
                time.set(time() + step)
                then = frame.values(time(), read(guess))
                for i, v in enumerate(x):
                    new = guess[i] + 0.5 * step * (then[i] - now[i])
                    if i in unsigned:
                        is_unstable = (v() > 0) & (v() + step * now[i] < 0) & (then[i] >= 0)
                        own[MARK] = code.choose(is_unstable, 1.0, own[MARK])
                        new = code.choose((v() > 0) & (new >= 0), code.larger(new, _LEAST), new)
                    v.set(new)
        looked()
        for i, value in enumerate(read([v() for v in x])):
            frame.path[row * cells + i] = value
    frame.finish()
    return frame


def _statistics(x: Array) -> tuple[Array, Array]:
    """The mean, the sd and the quantiles of (time, run), and their sampling errors."""
    runs, mean, sd = x.shape[1], x.mean(axis=1), x.std(axis=1)
    margin = np.sqrt(LEVELS * (1 - LEVELS) / runs)
    low, middle, high = np.quantile(x, np.clip(LEVELS + np.outer([-1, 0, 1], margin), 0, 1), axis=1)
    of_sd = ((x - mean[:, None]) ** 2).std(axis=1) / (2 * sd + 1e-300)
    return np.vstack([mean, sd, middle]), np.vstack([[sd, of_sd] / np.sqrt(runs), (high - low) / 2])


@np.errstate(all="ignore")
def _change(coarse: Array, fine: Array, infected: Array) -> float:
    """Among the runs that both steps finish. Where noise does little, four digits are enough."""
    finished = np.isfinite(coarse[0, -1] + fine[0, -1])
    if finished.sum() < 2:
        return math.inf
    changes = []
    for pair in zip(*([*x, 1.0 * ~x[infected].any(axis=0)] for x in (coarse, fine)), strict=True):
        (rough, _), (found, error) = (_statistics(x[:, finished]) for x in pair)
        floor = 1e-4 * np.abs(found[0]) + 1e-6 * np.abs(found).max() + 1e-300
        changes.append(np.abs(found - rough) / np.maximum(error, floor))
    return float(np.max(changes))


def ito_runs(
    experiment: InitialValueProblem, start: Array, runs: int, seed: int, threads: int
) -> tuple[Array, Array, tuple[float, float, bool]]:
    """It gives the step too, what doubling that changes on the same Brownian paths, and whether
    that is little enough."""
    model, times = experiment.model, experiment.times()
    frame = _written(model)
    infected = np.isin(model.compartments, model.infected)
    noise = (expr for process in model.noise for expr in process.values())
    is_forced = model.forced or any("t" in model.needs(expr) for expr in noise)
    gaps = len(times) - 1
    steps = gaps * math.ceil((FORCED_STEPS if is_forced else _FEWEST_STEPS) / gaps)
    checked = np.unique(np.linspace(1, gaps, _CHECKED_TIMES).round().astype(int))
    while True:
        length = float(np.ptp(times)) / steps
        coarse = frame.runs(experiment, start, [length, 1], runs, seed, threads)[0][:, checked]
        states, kept = frame.runs(experiment, start, [length, 2], runs, seed, threads)
        change = _change(coarse, states[:, checked], infected)
        steps *= 2
        # A long step alone can lose a run, so a loss is believed only at a short one.
        is_whole = np.isfinite(coarse[0, -1] + states[0, -1]).all() or steps >= _STEPS_IF_LOST
        # Two unstable steps agree if both overshoot far, and are read as 0.
        sizes = np.maximum(np.nan_to_num(states[:, checked]).mean(axis=2).max(axis=1), start)
        is_shallow = (-kept[NEGATIVE:].clip(max=0).mean(axis=1) <= _MOST_DEFICIT * abs(sizes)).all()
        is_stable = is_shallow and kept[MARK].mean() <= 1e-3
        is_enough = bool(change <= _MOST_CHANGE and is_whole and is_stable)
        if is_enough or steps >= min(_MOST_STEPS, _MOST_WORK / runs):
            return states, kept, (length / 2, change, is_enough)
        del states, kept
