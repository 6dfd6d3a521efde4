"""Formulas with rigorous error bounds: exact while they stay rational, else in ball arithmetic.

The working precision is FLINT's; set it with `flint.ctx.workprec`.
"""

import operator
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import flint

from smokedyn.expressions.functions import KINKS
from smokedyn.expressions.tree import Expr, as_ifelse, as_logarithm

Ball = Any  # flint.fmpq or flint.arb


def to_fmpq(value: Fraction | float) -> Any:
    return flint.fmpq(*value.as_integer_ratio())


def enclosure(expr: Expr, values: Mapping[str, Ball]) -> Ball:
    """Raises ArithmeticError where the value is undefined, or a ball straddles a kink."""
    if not expr.args:
        return values[expr.name] if expr.op == "name" else to_fmpq(expr.value)
    if expr.op == "hazard":
        return enclosure(as_logarithm(expr), values)
    if expr.op == "floor":
        if (whole := flint.arb(enclosure(expr.args[0], values).floor()).unique_fmpz()) is None:
            raise ArithmeticError
        return flint.fmpq(whole)
    if expr.op in KINKS:
        condition, yes, no = as_ifelse(expr).args
        left, right = (enclosure(side, values) for side in condition.args)
        if condition.op == "<":
            holds, fails = left < right, left >= right
        else:
            holds, fails = left <= right, left > right
        if not (holds or fails):
            raise ArithmeticError
        return enclosure(yes if holds else no, values)
    result = _applied(expr.op, [enclosure(arg, values) for arg in expr.args])
    if isinstance(result, flint.arb) and not result.is_finite():
        raise ArithmeticError
    return result


def _applied(op: str, args: list[Ball]) -> Ball:
    if op in ("+", "*", "/"):
        return reduce({"+": operator.add, "*": operator.mul, "/": operator.truediv}[op], args)
    if op == "neg":
        return -args[0]
    if op == "^" and isinstance(args[1], flint.fmpq) and args[1].q == 1 and abs(args[1]) < 300:
        return args[0] ** int(args[1].p)
    base = flint.arb(args[0])
    result = base ** flint.arb(args[1]) if op == "^" else getattr(base, op)()
    if result.is_exact() and result.is_finite() and abs(result) < 1e300:
        return result.fmpq()
    return result
