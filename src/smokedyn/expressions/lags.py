"""lag(x, delay) within formulas."""

from collections.abc import Callable, Iterable

from smokedyn.expressions.tree import Expr, build


def lags_in(exprs: Iterable[Expr]) -> tuple[Expr, ...]:
    return tuple(dict.fromkeys(node for e in exprs for node in e.walk() if node.op == "lag"))


def with_lags_as(expr: Expr, other: Callable[[Expr], Expr]) -> Expr:
    if expr.op == "lag":
        return other(expr)
    return build(expr.op, [with_lags_as(arg, other) for arg in expr.args]) if expr.args else expr


def without_lags(expr: Expr) -> Expr:
    """The formula at an equilibrium, where a delayed value equals the present one."""
    return with_lags_as(expr, lambda lag: lag.args[0])


def distribute_lags(expr: Expr, delay: Expr | None = None) -> Expr:
    """The formula as it was a `delay` ago, with each lag moved in to the names that it holds.

    An inner delay adds to the outer one, at the length that it had then.
    """
    if expr.op == "lag":
        own = distribute_lags(expr.args[1], delay)
        return distribute_lags(expr.args[0], delay + own if delay else own)
    if delay and expr.op == "name":
        return expr - delay if expr.name == "t" else Expr("lag", (expr, delay))
    return build(expr.op, [distribute_lags(arg, delay) for arg in expr.args]) if expr.args else expr


def lag_depth(expr: Expr) -> int:
    """The most lags that stand inside one another."""
    inner = max(map(lag_depth, expr.args), default=0)
    return inner + 1 if expr.op == "lag" else inner
