"""The adaptive Runge-Kutta method of order 8 by Dormand and Prince, written for one model.

It steps onto each output time and each switch in time, and controls each cell's relative error.
If asked to, it turns to an implicit method for as long as that takes far longer steps.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

from smokedyn.solve.codegen import implicit
from smokedyn.solve.codegen.llvm import ARRAY, REAL, WHOLE, LlvmFunction, Value, Variable
from smokedyn.solve.codegen.peaks import write_peak_step
from smokedyn.solve.ode.odeint import UNBORN, VANISHED

_SLOTS = (*range(10), 1, 2)  # the last two stages take the place of two that are done with
STATE_COPIES = 13  # those, a trial state, the state, and its error floors
LINE = 8
_MARGIN = 4 * 2.0**-52
_SHORT = 1e-12  # of the stage: a step that closes in on a jump of the rates


def stride(size: int) -> int:
    """Each copy of the state starts a line of the processor's cache."""
    return -(-size // LINE) * LINE


def write_piece(
    module: Any, prepare: LlvmFunction, switched: LlvmFunction, has_switches: bool
) -> LlvmFunction:
    """piece(begin, end, scan, p, work, inner) freezes the switches, and says up to when they hold.

    `inner` gets the times between which the rates may be read, on this side of every switch.
    """
    code = LlvmFunction(module, "piece", REAL, REAL, REAL, ARRAY, ARRAY, ARRAY)
    begin, end, scan, p, work, inner = code.arguments
    relative = _MARGIN if has_switches else 0.0
    margin = code.smaller(relative * code.larger(abs(begin), abs(end)), (end - begin) / 2)
    inner[0], inner[1] = begin + margin, end - margin
    code.call(prepare, inner[0], p, work)
    low = Variable(code, inner[0])
    with code.repeat(lambda: low() < inner[1]):
        high = Variable(code, code.smaller(low() + code.larger(scan, margin), inner[1]))
        with code.when(code.call(switched, high(), p, work) > 0):
            with code.loop(64):
                middle = (low() + high()) / 2
                has_switched = code.call(switched, middle, p, work) > 0
                high.set(code.choose(has_switched, middle, high()))
                low.set(code.choose(has_switched, low(), middle))
            inner[1] = low()
            code.leave(code.constant(True), low())
        low.set(high())
    code.finish(end)
    return code


def _weighted(slopes: Value, size: int, weights: Sequence[float], i: Value | int) -> Value:
    terms = [
        float(w) * slopes[i + k * stride(size)] for k, w in zip(_SLOTS, weights, strict=False) if w
    ]
    return reduce(Value.__add__, terms)


def _write_step(
    module: Any, rates: LlvmFunction, size: int, is_discontinuous: bool
) -> LlvmFunction:
    """It writes the new state to `trial`, and gives the square of its error in tolerances."""
    from scipy.integrate import DOP853  # slow to import, and needed only to compile

    code = LlvmFunction(module, "step", *[REAL] * 4, *[ARRAY] * 7, flags=("contract",))
    time, h, rtol, slack, p, work, inner, y, floors, trial, slopes = code.arguments
    weighted = partial(_weighted, slopes, size)
    for stage in range(1, 12):
        with code.loop(size) as i:
            trial[i] = y[i] + h * weighted(DOP853.A[stage], i)
        moment = code.smaller(code.larger(time + float(DOP853.C[stage]) * h, inner[0]), inner[1])
        code.call(rates, moment, p, work, trial, slopes + _SLOTS[stage] * stride(size))
    worst = Variable(code, 0)
    with code.loop(size) as i:
        trial[i] = new = y[i] + h * weighted(DOP853.B, i)
        scale = h / (floors[i] + slack + rtol * code.larger(abs(y[i]), abs(new)))
        fifth, third = (scale * weighted(weights, i) for weights in (DOP853.E5, DOP853.E3))
        square = fifth * fifth
        # The order 3 estimate sharpens that of order 5, but only where the rates are smooth.
        error = (
            square
            if is_discontinuous
            else square * (square / (square + 0.01 * third * third + 1e-30))
        )
        worst.widen(error + (new - new))
    code.finish(worst.widest())
    return code


def _write_draw(
    module: Any,
    rates: LlvmFunction,
    piece: LlvmFunction,
    size: int,
    is_discontinuous: bool,
    watched: int,
    is_stiff: bool,
) -> LlvmFunction:
    """Gives the time at which it failed, or infinity. `next_step` is read, and then written."""
    from scipy.integrate import DOP853

    step = _write_step(module, rates, size, is_discontinuous)
    code = LlvmFunction(module, "draw", WHOLE, *[ARRAY] * 8)
    points, grid, settings, p, work, copies, path, next_step, peaks = code.arguments
    rtol, atol, longest, scan, limit = (settings[i] for i in range(5))
    y, floors, trial, slopes, inner = (
        copies + stride(size) * k for k in (0, 1, 2, 3, STATE_COPIES)
    )
    largest = Variable(code, 0)
    with code.loop(size) as i:
        y[i] = path[i]
        largest.widen(y[i])
    scale = code.choose(largest.widest() > 0, largest.widest(), 1.0)
    with code.loop(size) as i:
        fraction = code.choose(abs(y[i]) > 1e20 * VANISHED * scale, VANISHED, UNBORN)
        floors[i] = code.choose(atol > 0, atol, code.larger(fraction * scale, 1e-300))
    # Counting time from the start keeps tiny first steps representable.
    origin, end = grid[0], grid[points - 1]
    elapsed, edge, h = Variable(code, 0.0), Variable(code, origin), Variable(code, next_step[0])
    taken, is_read = Variable(code, 0.0), Variable(code, False)
    aim = Variable(code, math.inf)  # a peak to step onto
    code.leave(~(largest.widest() < math.inf), origin)
    stiff = implicit.Stiffness(code, size, y, inner + LINE, scale) if is_stiff else None
    with code.loop(points, 1) as row:
        with code.repeat(lambda: elapsed() < grid[row] - origin):
            with code.when(elapsed() >= edge() - origin):
                edge.set(code.call(piece, edge(), end, scan, p, work, inner))
            with code.when(~is_read()):
                moment = code.smaller(code.larger(origin + elapsed(), inner[0]), inner[1])
                code.call(rates, moment, p, work, y, slopes)
            stop = code.smaller(code.smaller(edge(), grid[row]) - origin, aim())
            cap = longest
            if stiff:
                room = code.smaller(stop - elapsed(), longest)
                cap = code.smaller(longest, stiff.choose(h, room, end - origin, floors))
            steps = -code.math("floor", (elapsed() - stop) / (1.05 * code.smaller(h(), cap)))
            length = (stop - elapsed()) / code.larger(steps, 1.0)
            short = _SHORT if is_discontinuous else 0.0
            slack = code.choose(length < short * (end - origin), _SHORT * scale, 0.0)
            now = origin + elapsed()
            given = now, length, rtol, slack, p, work, inner, y, floors, trial, slopes
            found, power = (
                Variable(code, 0.0),
                Variable(code, -1 / (12 if is_discontinuous else 16)),
            )
            with code.when(~stiff.is_on() if stiff else code.constant(True)):
                found.set(code.call(step, *given))
            if stiff:
                with code.when(stiff.is_on()):
                    other = implicit.write_step(module, rates, size)
                    found.set(code.call(other, *given, stiff.sunk, stiff.sunk + size))
                    power.set(-1 / (2 * implicit.ORDER))
            error = found()
            factor = code.smaller(0.9 * code.math("pow", error, power()), 10.0)
            following = length * code.choose(factor > 0.2, factor, 0.2)
            is_read.set(~(error <= 1))
            if watched:
                with code.when(error <= 1):
                    own = [slopes + k * stride(size) for k in range(5)]
                    for cell in range(size - watched, size):
                        own[1][cell] = _weighted(slopes, size, DOP853.B, cell)
                    watch = write_peak_step(module, rates, size, watched, is_discontinuous)
                    cut = code.call(watch, now, length, rtol, p, work, inner, y, trial, peaks, *own)
                    is_long = length > _SHORT * (elapsed() + _SHORT * (end - origin))
                    is_read.set((cut < 1) & is_long)
                    aim.set(code.choose(is_read(), elapsed() + cut * length, math.inf))
            is_lost = Variable(code, error <= implicit.REVIVAL)
            with code.when(~(is_read() | is_lost())):
                elapsed.set(code.choose(steps > 1, elapsed() + length, stop))
                with code.loop(size) as i:
                    y[i] = trial[i]
                    if stiff:
                        stiff.keep(i, slopes[i] * (elapsed() - stop))
                    # What falls to its floor may grow back from mere error, which LSODA checks.
                    is_deep = (abs(y[i]) < 1e10 * floors[i]) & (floors[i] < 1e10 * VANISHED * scale)
                    is_lost.set(is_lost() | (is_deep & (not stiff)))
            # A step that an output time cut short says little against a longer one.
            h.set(code.choose(factor >= 1, code.larger(following, h()), following))
            taken.set(taken() + 1)
            with code.when(is_lost() | (taken() > limit) | ~(elapsed() + h() > elapsed())):
                with code.loop(size) as i:
                    path[(points - 1) * size + i] = y[i]
                next_step[0] = h()
                code.leave(code.constant(True), origin + elapsed())
        with code.loop(size) as i:
            path[row * size + i] = y[i]
    next_step[0] = h()
    code.finish(math.inf)
    return code


def write_carry(
    module: Any,
    rates: LlvmFunction,
    piece: LlvmFunction,
    size: int,
    parameters: int,
    is_discontinuous: bool,
    watched: int,
    is_stiff: bool,
) -> None:
    """carry(draws, points, grid, settings, p, work, copies, paths, steps, ends, peaks)"""
    draw = _write_draw(module, rates, piece, size, is_discontinuous, watched, is_stiff)
    code = LlvmFunction(module, "carry", WHOLE, WHOLE, *[ARRAY] * 9)
    draws, points, grid, settings, p, work, copies, paths, steps, ends, peaks = code.arguments
    with code.loop(draws) as m:
        own = p + m * parameters, work, copies, paths + m * points * size, steps + m
        ends[m] = code.call(draw, points, grid, settings, *own, peaks + m * watched)
    code.finish()
