"""What the compiled method keeps of the past, and how it reads that."""

from functools import reduce
from typing import Any

from smokedyn.solve.codegen.llvm import LlvmFunction, Value, Variable
from smokedyn.solve.delay_fractional.radau import COUNT, DECAYS, DERIVATIVES, NODES, integrals

TERMS = COUNT + 1
HEAD = 3  # a step's start, its length, and the lowest derivative that jumps at its start
SMOOTH = 6.0  # a jump in this derivative is left to the control of the error
_GONE = 40.0  # e-folds
_FAST = 3.0  # e-folds in a step, past which quadrature fails and integration by parts is stable


def total(terms: Any) -> Value:
    return reduce(Value.__add__, terms)


def polynomial_at(terms: Value, u: Value) -> Value:
    return reduce(lambda high, k: high * u + terms[k], range(COUNT)[::-1], terms[COUNT])


class Steps:
    """For delays: each step, with the polynomial of each lag's compartment.

    The first is the constant before the start. The step `last` is the one being tried.
    """

    def __init__(self, code: LlvmFunction, store: Value, lags: int, last: Variable) -> None:
        self.code, self.store, self.last, self.width = code, store, last, HEAD + TERMS * lags

    def step(self, index: Value) -> Value:
        return self.store + index * self.width

    def _holding(self, time: Value) -> Value:
        code = self.code
        low, high = Variable(code, 0), Variable(code, self.last())
        with code.repeat(lambda: low() < high()):
            middle = Value(code, code.builder.ashr((low() + high() + 1).raw, code.raw(1)))
            has_begun = self.step(middle)[0] <= time
            low.set(code.choose(has_begun, middle, low()))
            high.set(code.choose(has_begun, high(), middle - 1))
        return low()

    def value(self, lag: Value | int, time: Value, side: Value) -> Value:
        """`side` is just before or after the time, to choose between the two ends of a jump."""
        step = self.step(self._holding(time + side))
        return polynomial_at(step + HEAD + lag * TERMS, 2 * (time - step[0]) / step[1] - 1)

    def stop_at_breakpoints(
        self, delay: Value, now: Value, resolution: Value, stop: Variable, smoothness: Variable
    ) -> None:
        """A jump comes back after the delay, in the next higher derivative."""
        code = self.code
        index = Variable(code, self._holding(now - delay + resolution) + 1)
        with code.repeat(lambda: index() <= self.last()):
            step = self.step(index())
            breaking = step[0] + delay
            is_near = breaking < stop() + resolution
            with code.when(is_near & (step[2] < SMOOTH)):
                is_sooner = breaking < stop() - resolution
                usual = code.choose(is_sooner, SMOOTH, smoothness())
                smoothness.set(code.smaller(usual, step[2] + 1))
                stop.set(code.choose(is_sooner, breaking, stop()))
            index.set(code.choose(is_near, index(), self.last()) + 1)


class Modes:
    """For Caputo's kernel: each cell's past rates, faded at each of the DECAYS."""

    def __init__(
        self, code: LlvmFunction, store: Value, cells: int, decays: Value, fades: Value
    ) -> None:
        self.code, self.store, self.cells, self.decays, self.fades = (
            code,
            store,
            cells,
            decays,
            fades,
        )

    def add_to(self, nodes: Value, size: int, h: Value, weights: Value) -> None:
        """What the past gives to each cell at each node of a step."""
        code = self.code
        with code.loop(len(DECAYS)) as j:
            fades, folds = self.fades + j * COUNT, self.decays[j] * h
            fades[COUNT - 1] = 0.0
            with code.when(folds * NODES[0] < _GONE):
                for k, node in enumerate(NODES):
                    fades[k] = code.math("exp", -code.smaller(folds * node, 2 * _GONE))
                with code.loop(self.cells) as a:
                    held = weights[j] * self.store[j * self.cells + a]
                    for k in range(COUNT):
                        nodes[k * size + a] += held * fades[k]

    def take_in(self, rates: Value, size: int, h: Value) -> None:
        """After a step, with the fades that `add_to` left."""
        code, quadrature = self.code, integrals(1)[-1]
        weights = [Variable(code, 0.0) for _ in NODES]
        with code.loop(len(DECAYS)) as j:
            fades, folds = self.fades + j * COUNT, self.decays[j] * h
            left, inverse = fades[COUNT - 1], 1 / folds
            with code.when(folds < _FAST):
                for k, weight in enumerate(weights):
                    weight.set(left * quadrature[k] / fades[k])
            with code.when(folds >= _FAST):
                for k, weight in enumerate(weights):
                    found = code.constant(0.0)
                    for start, end in DERIVATIVES[:, ::-1, k].T:
                        found = (-found - left * start + end) * inverse
                    weight.set(found)
            with code.loop(self.cells) as a:
                gain = total(weight() * rates[k * size + a] for k, weight in enumerate(weights))
                self.store[j * self.cells + a] = left * self.store[j * self.cells + a] + h * gain
