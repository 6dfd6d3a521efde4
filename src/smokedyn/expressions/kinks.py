"""The places in a formula at which one piece gives way to another."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction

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


def on_a_kink(formula: Expr, values: Mapping[str, Fraction]) -> set[str]:
    """The names that lie just where two pieces meet, so that the derivatives in them may differ
    from side to side. A value of 0 is taken to move upwards only."""
    found = set()
    for kink in kinks(formula):
        if kink.op == "floor":
            gap = kink.args[0] - kink
        else:
            left, right = kink.args[0].args
            gap = left - right
        with suppress(ArithmeticError, ValueError):
            if gap.names <= values.keys() and gap.evaluate(values) == 0:
                found |= {key for key in gap.names if values[key]}
    return found


def pieces(found: Iterable[Expr]) -> list[Expr]:
    """For each kink, a number that tells its pieces apart."""
    return [k if k.op == "floor" else Expr("ifelse", (k.args[0], ONE, ZERO)) for k in found]
