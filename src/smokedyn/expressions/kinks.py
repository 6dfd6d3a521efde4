"""The places in a formula at which one piece gives way to another."""

from collections.abc import Iterable

from smokedyn.expressions.functions import KINKS
from smokedyn.expressions.tree import ONE, ZERO, Expr, as_ifelse


def kinks(formula: Expr) -> list[Expr]:
    """Each is a floor or an ifelse."""
    found: dict[Expr, None] = {}
    for node in (node for node in formula.walk() if node.op in KINKS):
        if node.op in ("floor", "ifelse"):
            found[node] = None
        else:
            found |= dict.fromkeys(kinks(as_ifelse(node)))
    return list(found)


def pieces(found: Iterable[Expr]) -> list[Expr]:
    """For each kink, a number that tells its pieces apart."""
    return [k if k.op == "floor" else Expr("ifelse", (k.args[0], ONE, ZERO)) for k in found]
