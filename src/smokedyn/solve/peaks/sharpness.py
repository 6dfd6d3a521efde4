"""Whether an output could rise and fall between two steps, and leave no trace at either."""

from smokedyn.expressions.functions import KINKS
from smokedyn.expressions.tree import COMPARISONS, Expr
from smokedyn.model.model import Model

_WAVES = ("exp", "sin", "cos")


def may_hide_a_pulse(model: Model, output: Expr) -> bool:
    """A ratio of polynomials cannot, unless a high power in a sum below the line makes it steep.

    Nor can a factor such as exp(-r*t).
    A switch in time alone is no pulse either, since the solvers stop there.
    """
    seen: set[tuple[str, bool]] = set()

    def moves(expr: Expr) -> bool:
        return holds_state(expr) or "t" in model.needs(expr)

    def holds_state(expr: Expr) -> bool:
        return not model.needs(expr).isdisjoint(model.roles)

    def is_straight(expr: Expr) -> bool:
        expr = model.definitions.get(expr.name, expr)
        moving = [arg for arg in expr.args if moves(arg)]
        is_multiple = (expr.op == "*" and len(moving) == 1) or (
            expr.op == "/" and not moves(expr.args[1])
        )
        is_sum = expr.op in ("+", "neg") or is_multiple
        return expr.name == "t" or (is_sum and all(map(is_straight, moving)))

    def is_steep(expr: Expr, is_summed: bool = False) -> bool:
        expr = model.definitions.get(expr.name, expr)
        is_high = expr.op == "^" and not 0 < expr.args[1].value <= 2
        return (is_summed and is_high) or any(
            is_steep(arg, is_summed or expr.op == "+") for arg in expr.args if moves(arg)
        )

    def hides(expr: Expr, is_factor: bool) -> bool:
        if expr.name in model.definitions and (expr.name, is_factor) not in seen:
            seen.add((expr.name, is_factor))
            return hides(model.definitions[expr.name], is_factor)
        if not (expr.args and moves(expr)):
            return False
        if expr.op in (*COMPARISONS, *KINKS) and expr.op != "ifelse" and holds_state(expr):
            return True
        if expr.op in (*COMPARISONS, "floor"):
            return False
        if expr.op in (*_WAVES, "tanh") or (expr.op == "^" and moves(expr.args[1])):
            is_wave = expr.op != "tanh" and not any(map(moves, expr.args[:-1]))
            return not (is_factor and is_wave and is_straight(expr.args[-1]))
        is_inverse = expr.op == "^" and expr.args[1].op != "number"
        if (expr.op == "/" or is_inverse) and is_steep(expr.args[expr.op == "/"]):
            return True
        if expr.op == "/":
            above, below = expr.args
            return hides(above, is_factor) or hides(below, is_factor and below.op in ("exp", "^"))
        return any(hides(arg, is_factor and expr.op != "^") for arg in expr.args)

    return hides(output, True)
