"""Keeps the largest rate of some counters, by making the Runge-Kutta method step onto it.

A peak is always a value read on the trajectory. The quartic here only tells where to step.
"""

from functools import reduce
from typing import Any

from smokedyn.solve.codegen.writing import ARRAY, REAL, LlvmFunction, Value, Variable

_NUDGE = 1e-6  # of the step, for the slopes at its ends; a kink nearer to one goes unseen
_SCAN, _ZOOMS = 16, 4
_LEAST_CUT = 1e-3


def write_watch(
    module: Any, rates: LlvmFunction, size: int, watched: int, has_jumps: bool
) -> LlvmFunction:
    """It raises `peaks` to the last cells' rates at both ends of a step from `y` to `trial`.

    It gives the share of the step at which one is higher still, or else 1. `first` holds the rates
    at the start and `mean` those over the step; the three arrays after them are work space.
    """
    code = LlvmFunction(module, "watch", *[REAL] * 3, *[ARRAY] * 11)
    time, h, rtol, p, work, inner, y, trial, peaks, first, mean, last, probe, near = code.arguments

    def read(share: float, state: Value, into: Value) -> None:
        moment = code.smaller(code.larger(time + share * h, inner[0]), inner[1])
        code.call(rates, moment, p, work, state, into)

    def slopes(share: float, state: Value, rate: Value, nudge: float) -> list[Value]:
        with code.loop(size) as i:
            probe[i] = state[i] + nudge * h * rate[i]
        read(share + nudge, probe, near)
        return [(near[i] - rate[i]) / nudge for i in cells]

    def propose(share: Value, height: Value, bar: Value) -> None:
        share = code.smaller(code.larger(share, _LEAST_CUT), 1 - _LEAST_CUT)
        cut.set(code.choose(height > bar, code.smaller(cut(), share), cut()))

    cells, cut = range(size - watched, size), Variable(code, 1.0)
    read(1.0, trial, last)
    leaving, arriving = slopes(0.0, y, first, _NUDGE), slopes(1.0, trial, last, -_NUDGE)
    for k, i in enumerate(cells):
        top = code.larger(first[i], last[i])
        peaks[k] = code.larger(peaks[k], top)
        # Bernstein's coefficients, the largest of which bounds the quartic.
        b = [first[i], first[i] + leaving[k] / 4, last[i] - arriving[k] / 4, last[i]]
        # Across a kink the mean is unsound, so it may only raise the cubic that the ends give.
        cubic = (4 * (b[1] + b[2]) - b[0] - b[3]) / 6
        b.insert(2, code.larger(5 * mean[i] - reduce(Value.__add__, b), cubic))
        # A rise counts twice, which covers the quartic's error where two peaks are nearly equal.
        bar = top + code.larger(10 * rtol * abs(top), (peaks[k] - top) / 2)
        with code.when(reduce(code.larger, b) > bar):
            propose(*_highest(code, b), bar)
        if has_jumps:  # a quartic rounds a kink off; it lies where the tangents meet
            with code.when((leaving[k] > 0) & (arriving[k] < 0)):
                share = (last[i] - first[i] - arriving[k]) / (leaving[k] - arriving[k])
                propose(share, first[i] + leaving[k] * share, bar)
    code.finish(cut())
    return code


def _highest(code: LlvmFunction, b: list[Value]) -> tuple[Value, Value]:
    """Where on [0, 1] the quartic is highest, and how high."""
    best, height, width = Variable(code, 0.0), Variable(code, b[0]), Variable(code, 1.0)
    powers = [
        b[4] - 4 * b[3] + 6 * b[2] - 4 * b[1] + b[0],
        4 * (b[3] - 3 * b[2] + 3 * b[1] - b[0]),
        6 * (b[2] - 2 * b[1] + b[0]),
        4 * (b[1] - b[0]),
        b[0],
    ]
    with code.loop(_ZOOMS):
        point = Variable(code, code.larger(best() - width(), 0.0))
        end = code.smaller(best() + width(), 1.0)
        width.set((end - point()) / _SCAN)
        with code.loop(_SCAN + 1):
            u = code.smaller(point(), 1.0)
            value = reduce(lambda above, term: above * u + term, powers)
            best.set(code.choose(value > height(), u, best()))
            height.set(code.larger(height(), value))
            point.set(u + width())
    return best(), height()
