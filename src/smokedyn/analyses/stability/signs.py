"""Signs of expressions on the non-negative orthant, by exact algebra."""

from collections.abc import Sequence
from fractions import Fraction

from smokedyn.errors import Undecided
from smokedyn.expressions.functions import FUNCTIONS
from smokedyn.expressions.tree import ONE, ZERO, Expr, build, name
from smokedyn.model.algebra.rings import Ring, definite_sign, is_whole_power


def relaxed(expr: Expr) -> Expr:
    """A rational function that takes every value `expr` does, in extra non-negative names.

    Each extra name spells out the function that it stands for, so that evidence stays readable.
    """
    if not expr.args or not expr.names:
        return expr
    if expr.op in ("+", "*", "/", "neg") or is_whole_power(expr):
        return build(expr.op, [relaxed(arg) for arg in expr.args])
    a, b = name(f"[{expr}]"), name(f"[{expr}]'")
    pieces = expr.args[1:] if expr.op == "ifelse" else expr.args
    positive = [is_non_negative(piece) for piece in pieces]
    if len(set(pieces)) == 1 and expr.op == "ifelse":
        return relaxed(pieces[0])
    if ZERO in pieces and (
        all(positive) if expr.op == "min" else expr.op == "^" and pieces[0] == ZERO
    ):
        return ZERO
    if expr.op == "exp" and is_non_negative(-pieces[0]):
        return ONE / (ONE + a)
    if expr.op == "tanh" and positive[0]:
        return a / (ONE + a)
    if expr.op in ("sin", "cos", "tanh"):
        return (a - b) / (a + b)
    never_negative = {"log": lambda: is_non_negative(pieces[0] - ONE), "max": lambda: any(positive)}
    never_negative |= {
        "min": lambda: all(positive),
        "ifelse": lambda: all(positive),
        "floor": lambda: positive[0],
        "^": lambda: positive[0],
    }
    is_known = expr.op in FUNCTIONS and FUNCTIONS[expr.op].is_never_negative
    return a if is_known or never_negative.get(expr.op, lambda: False)() else a - b


def is_non_negative(expr: Expr) -> bool:
    """True only if, as one fraction, all its coefficients are positive."""
    rational = relaxed(expr)
    try:
        ratio = Ring([rational], budget=3_000_000).ratio(rational)
    except Undecided:
        return False
    return not ratio or definite_sign(ratio.num) * definite_sign(ratio.den) > 0


def feasible_point(
    rows: Sequence[Sequence[Fraction]], limits: Sequence[Fraction]
) -> list[Fraction] | None:
    """A small non-negative x with rows . x <= limits, by exact linear programming."""
    if not rows or not rows[0] or len(rows) * len(rows[0]) > 6_000:
        return None
    from sympy import Matrix  # slow to import, and most proofs need no search
    from sympy.solvers.simplex import InfeasibleLPError, linprog

    try:
        _, solution = linprog(Matrix([[1] * len(rows[0])]), Matrix(rows), Matrix(limits))
    except InfeasibleLPError:
        return None
    x = [Fraction(str(value)) for value in solution]
    sums = [sum(a * b for a, b in zip(row, x, strict=True)) for row in rows]
    return (
        x
        if min(x) >= 0 and all(s <= limit for s, limit in zip(sums, limits, strict=True))
        else None
    )
