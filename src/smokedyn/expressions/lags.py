"""lag(x, delay) within formulas."""

from collections.abc import Callable, Iterable

from smokedyn.expressions.tree import Expr, build


def lags_in(exprs: Iterable[Expr]) -> tuple[Expr, ...]:
    return tuple(dict.fromkeys(node for e in exprs for node in e.walk() if node.op == "lag"))


def with_lags_as(expr: Expr, other: Callable[[Expr], Expr]) -> Expr:
    if expr.op == "lag":
        return other(expr)
    return build(expr.op, [with_lags_as(arg, other) for arg in expr.args]) if expr.args else expr


def at_rest(expr: Expr) -> Expr:
    """In a state that never changes, the past is the present."""
    return with_lags_as(expr, lambda lag: lag.args[0])
