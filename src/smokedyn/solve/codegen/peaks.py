"""Code that keeps the largest rate of some counters, within the steps of each method."""

from functools import reduce
from typing import Any

from smokedyn.solve.codegen.llvm import ARRAY, REAL, LlvmFunction, Value, Variable
from smokedyn.solve.stages import Kept

_NUDGE = 1e-6  # of the step, for the slopes at its ends; a kink nearer to one goes unseen
_SCAN, _ZOOMS, _HALVINGS = 16, 4, 14
_NEGLIGIBLE = 1e-12
_LEAST_CUT = 1e-3


def write_peak_step(
    module: Any, rates: LlvmFunction, size: int, watched: int, is_discontinuous: bool
) -> LlvmFunction:
    """It raises `peaks` to the last cells' rates at both ends of a step from `y` to `trial`.

    It gives the fraction of the step at which one is higher still, or else 1. `first` holds the
    rates at the start and `mean` those over the step; the three arrays after them are work space.

    So the Runge-Kutta method steps onto a peak, which is always a value read on the trajectory.
    The quartic here only tells where to step.
    """
    code = LlvmFunction(module, "watch", *[REAL] * 3, *[ARRAY] * 11)
    time, h, rtol, p, work, inner, y, trial, peaks, first, mean, last, probe, near = code.arguments

    def read(fraction: float, state: Value, into: Value) -> None:
        moment = code.smaller(code.larger(time + fraction * h, inner[0]), inner[1])
        code.call(rates, moment, p, work, state, into)

    def slopes(fraction: float, state: Value, rate: Value, nudge: float) -> list[Value]:
        with code.loop(size) as i:
            probe[i] = state[i] + nudge * h * rate[i]
        read(fraction + nudge, probe, near)
        return [(near[i] - rate[i]) / nudge for i in cells]

    def propose(fraction: Value, height: Value, bar: Value) -> None:
        fraction = code.smaller(code.larger(fraction, _LEAST_CUT), 1 - _LEAST_CUT)
        cut.set(code.choose(height > bar, code.smaller(cut(), fraction), cut()))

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
        if is_discontinuous:  # a quartic rounds a kink off; it lies where the tangents meet
            with code.when((leaving[k] > 0) & (arriving[k] < 0)):
                fraction = (last[i] - first[i] - arriving[k]) / (leaving[k] - arriving[k])
                propose(fraction, first[i] + leaving[k] * fraction, bar)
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


def write_series_reader(module: Any, counters: int, order: int, lanes: int) -> None:
    """read(series, times, kept, anything) reads the rates' Taylor series after a step of heyoka's.

    It gives 1, and so serves as a callback. `series` is (counter, order + 1, lane), `times` are
    those after the step, and `kept` is (Kept, counter, lane).
    """
    code = LlvmFunction(module, "read", *[ARRAY] * 4, flags=("contract",))
    series, times, kept, _ = code.arguments

    def own(counter: int, lane: Value) -> list[Value]:
        return [kept + ((k * counters + counter) * lanes + lane) for k in map(int, Kept)]

    def polynomials(counter: int, lane: Value, h: Value) -> tuple[list[Value], list[Value]]:
        """The rate and its slope, in the fraction of the step that has passed."""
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
            with code.when(place[Kept.TURNS][0] > 0):
                _climb(code, *polynomials(counter, lane, place[Kept.LENGTH][0]), place[Kept.PEAK])
    code.finish(1.0)


def _climb(code: LlvmFunction, terms: list[Value], slope: list[Value], peak: Value) -> None:
    """Raises the peak to each maximum within [0, 1]."""

    def at(fraction: Value, polynomial: list[Value]) -> Value:
        return reduce(lambda above, term: above * fraction + term, reversed(polynomial))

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
