"""Interval arithmetic in machine code: how low and how high formulas go over a span of time."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce

from smokedyn.expressions.code import NUDGE
from smokedyn.expressions.tree import COMPARISONS, ONE, ZERO, Expr, as_logarithm, name
from smokedyn.model.model import Model
from smokedyn.solve.codegen.llvm import LlvmFunction, Value

Range = tuple[Value, Value]


def _args(expr: Expr) -> tuple[Expr, ...]:
    return (as_logarithm(expr),) if expr.op == "hazard" else expr.args


def _as_number(expr: Expr) -> Expr:
    return Expr("ifelse", (expr, ONE, ZERO)) if expr.op in COMPARISONS else expr


def timeless_parts(model: Model, formulas: Iterable[Expr]) -> list[Expr]:
    """The largest parts that do not hold t. `Bounds` needs their values."""
    unseen = dict(model.definitions)

    def parts(expr: Expr) -> Iterator[Expr]:
        if "t" not in model.needs(expr):
            yield _as_number(expr)
            return
        for inner in [unseen.pop(expr.name)] if expr.name in unseen else _args(expr):
            yield from parts(inner)

    return list(dict.fromkeys(part for formula in formulas for part in parts(formula)))


class Bounds:
    """An end of a range is NaN if the formula may be undefined. A comparison is 0 or 1.

    `may_jump` tells whether any formula that was bounded so far may jump within the span.
    """

    def __init__(
        self, code: LlvmFunction, model: Model, timeless: Mapping[Expr, Value], span: Range
    ) -> None:
        self.code, self.model, self.may_jump = code, model, code.constant(False)
        self._known = {expr: (value, value) for expr, value in timeless.items()}
        self._known[name("t")] = span

    def __call__(self, expr: Expr) -> Range:
        if (key := _as_number(expr)) not in self._known:
            own = self.model.definitions.get(expr.name)
            self._known[key] = self(own) if own else self._of(expr.op, *map(self, _args(expr)))
        return self._known[key]

    def _hull(self, *values: Value) -> Range:
        def joined(pick: Callable[[Value, Value], Value]) -> Value:
            # `pick` keeps a NaN only in its first place.
            return reduce(lambda a, b: self.code.choose(b <= math.inf, pick(a, b), b), values)

        return joined(self.code.smaller), joined(self.code.larger)

    def _corners(self, combine: Callable[[Value, Value], Value], a: Range, b: Range) -> Range:
        return self._hull(*(combine(x, y) for x in dict.fromkeys(a) for y in dict.fromkeys(b)))

    def _unless(self, is_undefined: Value, found: Range) -> Range:
        low, high = (self.code.choose(is_undefined, math.nan, end) for end in found)
        return low, high

    def _of(self, op: str, first: Range, *rest: Range) -> Range:
        code, (low, high) = self.code, first
        if op == "ifelse":
            branches = list(zip(*rest, strict=True))
            return self._hull(*(code.choose(x > 0, *ends) for x in first for ends in branches))
        if rest:
            return reduce(partial(self._of_two, op), rest, first)
        match op:
            case "hazard":
                return first
            case "neg":
                return -high, -low
            case "abs":
                return self._hull(
                    abs(low), abs(high), code.choose(_meets_zero(first), 0.0, abs(low))
                )
            case "floor":
                low, high = (code.math("floor", end + NUDGE * abs(end)) for end in first)
                self.may_jump |= low < high
                return low, high
            case "sin" | "cos":
                return self._wave(op, first)
            case "exp" | "log" | "sqrt" | "tanh":
                return code.math(op, low), code.math(op, high)
        raise ValueError(op)

    def _of_two(self, op: str, a: Range, b: Range) -> Range:
        match op:
            case "+":
                return a[0] + b[0], a[1] + b[1]
            case "*":
                return self._corners(Value.__mul__, a, b)
            case "/":
                return self._unless(_meets_zero(b), self._corners(Value.__truediv__, a, b))
            case "^":
                return self._power(a, b)
            case "min" | "max":
                return self._hull(a[0], b[0])[op == "max"], self._hull(a[1], b[1])[op == "max"]
        always, never = (a[1] < b[0], a[0] >= b[1]) if op == "<" else (a[1] <= b[0], a[0] > b[1])
        is_defined = (a[0] <= a[1]) & (b[0] <= b[1])
        always, never = always & is_defined, never & is_defined
        self.may_jump |= ~(always | never)
        return self.code.choose(always, 1.0, 0.0), self.code.choose(never, 0.0, 1.0)

    def _power(self, base: Range, exponent: Range) -> Range:
        code, crosses = self.code, _meets_zero(base)
        low, high = self._corners(lambda x, y: code.math("pow", x, y), base, exponent)
        found = self._hull(low, high, code.choose(crosses & (exponent[1] > 0), 0.0, low))
        is_broken = (base[0] < 0) & (exponent[0] < exponent[1])
        return self._unless(is_broken | (crosses & (exponent[0] < 0)), found)

    def _wave(self, op: str, angle: Range) -> Range:
        code, crest = self.code, 0.25 * (op == "sin")

        def passes(turn: float) -> Value:
            before, after = (code.math("floor", end / math.tau - turn) for end in angle)
            return before < after

        low, high = self._hull(*(code.math(op, end) for end in angle))
        return code.choose(passes(crest + 0.5), -1.0, low), code.choose(passes(crest), 1.0, high)


def _meets_zero(found: Range) -> Value:
    low, high = found
    return (low <= 0) & (high >= 0) & (low < high)
