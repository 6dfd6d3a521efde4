"""Reads the largest rate of a counter off its Taylor series, after each of heyoka's steps."""

import ctypes
from functools import reduce
from typing import Any

from llvmlite import ir

from smokedyn.solve.codegen.kernel import loaded
from smokedyn.solve.codegen.writing import ARRAY, LlvmFunction, Value, Variable

# What is kept of each counter and lane. A gap lies between one series' end and the next's start.
KEPT = PEAK, WIDEST_GAP, SUMMED_GAPS, TIME, LENGTH, END, TURNS = range(7)
_SCAN, _HALVINGS = 16, 14
_NEGLIGIBLE = 1e-12


def reader(counters: int, order: int, lanes: int) -> Any:
    """read(series, times, kept, anything) gives 1, and so serves as heyoka's callback.

    `series` is (counter, order + 1, lane), `times` are those after the step, and `kept` is
    (KEPT, counter, lane).
    """
    module = ir.Module()
    code = LlvmFunction(module, "read", *[ARRAY] * 4, flags=("contract",))
    series, times, kept, _ = code.arguments

    def own(counter: int, lane: Value) -> list[Value]:
        return [kept + ((k * counters + counter) * lanes + lane) for k in KEPT]

    def polynomials(counter: int, lane: Value, h: Value) -> tuple[list[Value], list[Value]]:
        """The rate and its slope, in the share of the step that has passed."""
        power, terms = code.constant(1.0), []
        for k in range(1, order + 1):
            terms.append(k * series[(counter * (order + 1) + k) * lanes + lane] * power)
            power *= h
        return terms, [k * term for k, term in enumerate(terms) if k]

    for counter in range(counters):
        with code.loop(lanes) as lane:  # without a branch, so that it vectorises
            peak, widest, summed, time, length, end, turns = own(counter, lane)
            h = times[lane] - time[0]
            terms, slope = polynomials(counter, lane, h)
            gap = code.choose(length[0] > 0, abs(terms[0] - end[0]), 0.0)
            widest[0], summed[0] = code.larger(gap, widest[0]), summed[0] + gap * length[0]
            time[0], length[0], end[0] = times[lane], h, reduce(Value.__add__, terms)
            peak[0] = code.larger(peak[0], terms[0])
            top = code.larger(peak[0], end[0])
            bend = reduce(Value.__add__, map(abs, slope[1:]))  # the most by which the slope moves
            may_pass = code.larger(terms[0], end[0]) + bend > top + _NEGLIGIBLE * abs(top)
            turns[0] = code.choose((abs(slope[0]) < bend) & may_pass, 1.0, 0.0)
        with code.loop(lanes) as lane:
            place = own(counter, lane)
            with code.when(place[TURNS][0] > 0):
                _climb(code, *polynomials(counter, lane, place[LENGTH][0]), place[PEAK])
    code.finish(1.0)
    kinds = ctypes.c_double, *[ctypes.c_void_p] * 3, ctypes.py_object
    return ctypes.PYFUNCTYPE(*kinds)(loaded(module, (), lambda: None).get_function_address("read"))


def _climb(code: LlvmFunction, terms: list[Value], slope: list[Value], peak: Value) -> None:
    """Raises the peak to each maximum within [0, 1]."""

    def at(share: Value, polynomial: list[Value]) -> Value:
        return reduce(lambda above, term: above * share + term, reversed(polynomial))

    point, rose = Variable(code, 0.0), Variable(code, slope[0] >= 0)
    with code.loop(_SCAN):
        low, width = Variable(code, point()), Variable(code, 1 / _SCAN)
        point.set(point() + width())
        rises = at(point(), slope) > 0
        with code.when(rose() & ~rises):
            with code.loop(_HALVINGS):
                width.set(width() / 2)
                middle = low() + width()
                low.set(code.choose(at(middle, slope) > 0, middle, low()))
            peak[0] = code.larger(peak[0], at(low(), terms))
        rose.set(rises)
