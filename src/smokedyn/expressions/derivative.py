"""The bridge to SymPy, which differentiates and expands."""

from fractions import Fraction
from typing import Any

import sympy

from smokedyn.expressions.functions import FUNCTIONS, KINKS, SMOOTH
from smokedyn.expressions.tree import ONE, ZERO, Expr, add, as_ifelse, multiply, name, number

_TO_SYMPY: dict[str, Any] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "neg": lambda x: -x,
    "/": lambda x, y: x / y,
    "^": sympy.Pow,
} | {function: getattr(sympy, function) for function in SMOOTH}


def derivative(expr: Expr, variable: str) -> Expr:
    """Exact; at a kink, the derivative of the piece that is in force."""
    if variable not in expr.names:
        return ZERO
    if expr.op == "+":
        return add(derivative(term, variable) for term in expr.args)
    if expr.op == "neg":
        return -derivative(expr.args[0], variable)
    if expr.op == "hazard":
        return derivative(expr.args[0], variable) / (ONE - expr.args[0])
    if expr.op == "floor":
        return Expr("ifelse", (Expr("<", (expr, expr.args[0])), ZERO, ZERO / ZERO))
    if expr.op in KINKS:
        condition, *pieces = as_ifelse(expr).args
        yes, no = (derivative(piece, variable) for piece in pieces)
        return yes if yes == no else Expr("ifelse", (condition, yes, no))
    if _is_plain_power(expr, variable):
        # SymPy would write p*x^p/x, which has no value at zero.
        base, power = expr.args
        lower = power - ONE if power.names else number(power.evaluate({}) - 1)
        return power * base**lower * derivative(base, variable)
    # What does not hold the variable stays as the user wrote it; the above go by the chain rule.
    held: dict[Expr, Any] = {}

    def convert(node: Expr) -> Any:
        if not node.names and node.op in ("number", "neg"):
            return sympy.Rational(node.evaluate({}))
        if (
            node.op in ("name", "hazard", *KINKS)
            or variable not in node.names
            or _is_plain_power(node, variable)
        ):
            return held.setdefault(node, sympy.Symbol(f"s{len(held):05d}"))
        return _TO_SYMPY[node.op](*map(convert, node.args))

    converted = convert(expr)
    back = {symbol: node for node, symbol in held.items()}
    return add(
        from_sympy(converted.diff(symbol), back) * inner
        for node, symbol in held.items()
        if (inner := ONE if node == name(variable) else derivative(node, variable)) != ZERO
    )


def _is_plain_power(expr: Expr, variable: str) -> bool:
    """A power whose exponent is constant, but no whole number."""
    if expr.op != "^" or variable in (power := expr.args[1]).names:
        return False
    return bool(power.names) or power.evaluate({}).denominator > 1


def from_sympy(term: Any, symbols: dict[Any, Expr]) -> Expr:
    if term.is_Symbol:
        return symbols[term]
    if term.is_Rational:
        return number(Fraction(int(term.p), int(term.q)))
    if term.is_Add:
        parts = [from_sympy(part, symbols) for part in term.as_ordered_terms()]
        return add(sorted(parts, key=lambda part: part.op == "neg"))
    if term.is_Mul or (term.is_Pow and term.exp.is_negative):
        above, below = [], []
        for factor in term.as_ordered_factors():
            if factor.is_Pow and factor.exp.is_negative:
                below.append(from_sympy(factor.base**-factor.exp, symbols))
            else:
                above.append(from_sympy(factor, symbols))
        return multiply(above) / multiply(below)
    args = tuple(from_sympy(arg, symbols) for arg in term.args)
    if term.is_Pow:
        return Expr("sqrt", args[:1]) if term.exp == sympy.S.Half else args[0] ** args[1]
    if type(term).__name__ in FUNCTIONS:
        return Expr(type(term).__name__, args)
    return Expr("exp", (ONE,)) if term == sympy.E else Expr("/", (ZERO, ZERO))
