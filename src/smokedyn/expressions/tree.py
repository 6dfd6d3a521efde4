"""Expression trees: the form in which every floor handles a formula."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

from smokedyn.expressions.functions import SMOOTH

COMPARISONS = ("<", "<=")
FIELD_DIGITS = 12  # of numbers inside a formula that is a result
_EXACT_BITS = 20_000


@dataclass(frozen=True, slots=True)
class Expr:
    """`op` is number, name, +, *, neg, /, ^, a function, a comparison or ifelse.

    Over strata there are also sum, mix, pick (as in S[young]) and the level that these name.
    A lag holds a formula and its delay; in a model, that formula is a compartment or a parameter.
    """

    op: str
    args: tuple[Expr, ...] = ()
    value: Fraction = Fraction(0)
    name: str = ""
    _text: str = field(default="", init=False, repr=False, compare=False)
    _names: frozenset[str] | None = field(default=None, init=False, repr=False, compare=False)

    def __add__(self, other: Expr) -> Expr:
        return add([self, other])

    def __sub__(self, other: Expr) -> Expr:
        return add([self, -other])

    def __mul__(self, other: Expr) -> Expr:
        return multiply([self, other])

    def __neg__(self) -> Expr:
        if self.op == "neg":
            return self.args[0]
        return self if self == ZERO else Expr("neg", (self,))

    def __truediv__(self, other: Expr) -> Expr:
        if other == ONE or (self == ZERO and other != ZERO):
            return self
        if self.op == "neg":
            return -(self.args[0] / other)
        return Expr("/", (self, other))

    def __pow__(self, other: Expr) -> Expr:
        return self if other == ONE else Expr("^", (self, other))

    def __str__(self) -> str:
        # Kept, since planning prints each formula once for every job that uses it.
        if not self._text:
            object.__setattr__(self, "_text", _show(self))
        return self._text

    def walk(self) -> Iterator[Expr]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.args))

    @property
    def names(self) -> frozenset[str]:
        if (found := self._names) is None:
            own = [self.name] if self.op == "name" else []
            found = frozenset(own).union(*(arg.names for arg in self.args))
            object.__setattr__(self, "_names", found)
        return found

    @property
    def size(self) -> int:
        return sum(1 for _ in self.walk())

    @property
    def terms(self) -> tuple[Expr, ...]:
        return self.args if self.op == "+" else () if self == ZERO else (self,)

    def substitute(self, values: Mapping[str, Expr]) -> Expr:
        if not self.args:
            return values.get(self.name, self)
        return build(self.op, [arg.substitute(values) for arg in self.args])

    def evaluate(self, values: Mapping[str, Fraction]) -> Fraction:
        """Exact where that is possible and small, else through a float.

        Raises ArithmeticError or ValueError where the expression has no real value.
        """
        if not self.args:
            return values[self.name] if self.op == "name" else self.value
        if self.op == "ifelse":
            return self.args[1 if self.args[0].evaluate(values) else 2].evaluate(values)
        return apply(self.op, [arg.evaluate(values) for arg in self.args])


def number(value: Fraction | float) -> Expr:
    exact = rational(value)
    return Expr("number", value=exact) if exact >= 0 else Expr("neg", (number(-exact),))


def rational(value: Fraction | float) -> Fraction:
    """A float is read as its shortest decimal, so 0.1 is one tenth."""
    return Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)


def name(text: str) -> Expr:
    return Expr("name", name=text)


def internal(kind: str, label: object = "") -> str:
    """A name of our own. No user's starts with _, and the dot keeps one kind from another."""
    return f"_{kind}.{label}"


def level(stratum: str, text: str) -> Expr:
    """The stratum may be left empty, for the model to find."""
    return Expr("level", name=f"{stratum}={text}")


ZERO, ONE = number(0), number(1)


def add(terms: Iterable[Expr]) -> Expr:
    flat = tuple(part for term in terms for part in term.terms)
    return Expr("+", flat) if len(flat) > 1 else flat[0] if flat else ZERO


def multiply(factors: Iterable[Expr]) -> Expr:
    flat: list[Expr] = []
    negative = False
    for factor in factors:
        if factor.op == "neg":
            negative, factor = not negative, factor.args[0]
        if factor == ZERO:
            return ZERO
        if factor != ONE:
            flat.extend(factor.args if factor.op == "*" else [factor])
    product = Expr("*", tuple(flat)) if len(flat) > 1 else flat[0] if flat else ONE
    return -product if negative else product


def build(op: str, args: list[Expr]) -> Expr:
    """Make a node, dropping the zeros and ones that change nothing."""
    if op in ("+", "*"):
        return add(args) if op == "+" else multiply(args)
    if op == "neg":
        return -args[0]
    if op in ("/", "^"):
        return args[0] / args[1] if op == "/" else args[0] ** args[1]
    return Expr(op, tuple(args))


def as_ifelse(expr: Expr) -> Expr:
    """abs, min or max as a choice between two pieces."""

    def choose(a: Expr, b: Expr) -> Expr:
        return Expr("ifelse", (Expr("<", (a, b) if expr.op == "min" else (b, a)), a, b))

    if expr.op == "abs":
        return Expr("ifelse", (Expr("<", (expr.args[0], ZERO)), -expr.args[0], expr.args[0]))
    if expr.op == "ifelse":
        return expr
    *rest, last = expr.args
    return choose(reduce(lambda a, b: Expr(expr.op, (a, b)), rest), last)


def as_logarithm(hazard: Expr) -> Expr:
    return -Expr("log", (ONE - hazard.args[0],))


def rounded(expr: Expr, digits: int = 6) -> Expr:
    """For people to read: each number that is longer than `digits` digits is rounded to them."""
    if expr.op == "number" and max(expr.value.numerator, expr.value.denominator) >= 10**digits:
        above, below = Decimal(expr.value.numerator), Decimal(expr.value.denominator)
        return number(Fraction(Context(prec=digits).divide(above, below)))
    return Expr(expr.op, tuple(rounded(arg, digits) for arg in expr.args)) if expr.args else expr


def _power(base: Fraction, exponent: Fraction) -> Fraction | float:
    if exponent.denominator == 1 and abs(exponent) * _bits(base) < _EXACT_BITS:
        return base**exponent.numerator
    return math.pow(base, exponent)


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "neg": operator.neg,
    "/": operator.truediv,
    "^": _power,
    "<": operator.lt,
    "<=": operator.le,
    "hazard": lambda p: -math.log1p(-p),
    "floor": math.floor,
    "abs": abs,
    "min": min,
    "max": max,
    **{function: getattr(math, function) for function in SMOOTH},
}


def apply(op: str, args: list[Fraction]) -> Fraction:
    if op in ("+", "*"):
        combine = operator.add if op == "+" else operator.mul
        return reduce(lambda a, b: _bounded(combine(a, b)), args)
    return _bounded(rational(_OPERATIONS[op](*args)))


def _bounded(value: Fraction) -> Fraction:
    return value if _bits(value) < _EXACT_BITS else rational(float(value))


@lru_cache(maxsize=4096)
def decimal_text(value: Fraction) -> str | None:
    """The exact decimal for a value, if it has one of at most 40 digits."""
    decimal = Context(prec=40).divide(Decimal(value.numerator), Decimal(value.denominator))
    if Fraction(decimal) != value:
        return None
    decimal = decimal.normalize(Context(prec=40))
    return f"{decimal:f}" if -5 < decimal.adjusted() < 16 else f"{decimal:e}".replace("+", "")


def binding(expr: Expr) -> int:
    """How tightly a node holds together in print; a looser child needs brackets."""
    if expr.op == "number" and decimal_text(expr.value) is None:
        return 2
    return {"<": 0, "<=": 0, "+": 1, "neg": 1, "*": 2, "/": 2, "^": 3}.get(expr.op, 4)


def _show(expr: Expr, least: int = 0) -> str:
    if binding(expr) < least:
        return f"({_show(expr)})"
    first, *rest = expr.args or (expr,)
    match expr.op:
        case "name":
            return expr.name
        case "level":
            return expr.name.removeprefix("=")
        case "pick":
            return f"{_show(first, 4)}[{','.join(map(_show, rest))}]"
        case "number":
            return decimal_text(expr.value) or str(expr.value)
        case "+":
            return _show(first) + "".join(
                f" - {_show(term.args[0], 2)}" if term.op == "neg" else f" + {_show(term, 2)}"
                for term in rest
            )
        case "neg":
            return f"-{_show(first, 2)}"
        case "*":
            return "*".join([_show(first, 2), *(_show(factor, 3) for factor in rest)])
        case "/":
            return f"{_show(first, 2)}/{_show(rest[0], 3)}"
        case "^":
            return f"{_show(first, 4)}^{_show(rest[0], 4)}"
        case "<" | "<=":
            return f"{_show(first)} {expr.op} {_show(rest[0])}"
    return f"{expr.op}({', '.join(map(_show, expr.args))})"
