"""Expression trees as JavaScript, for the explorer.

The source holds only numbers, operators and positional slots: no text of the user's. Every choice
between pieces goes through the object `s`, with a number of its own, so that a solver can hold it.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

from smokedyn.expressions.functions import SMOOTH
from smokedyn.expressions.tree import Expr


def javascript_function(
    results: Iterable[Expr],
    state: Sequence[str],
    parameters: Sequence[str],
    definitions: Mapping[str, Expr],
) -> str:
    """(t, x, p, s, out) => out. Each of the `definitions` may use those before it."""
    slots = {"t": "t"} | {name: f"x[{i}]" for i, name in enumerate(state)}
    slots |= {name: f"p[{i}]" for i, name in enumerate(parameters)}
    slots |= {name: f"d{i}" for i, name in enumerate(definitions)}
    choices = itertools.count()

    def source(expr: Expr) -> str:
        args = [source(arg) for arg in expr.args]
        match expr.op:
            case "number":
                return repr(float(expr.value))
            case "name":
                return slots[expr.name]
            case "neg":
                return f"(-{args[0]})"
            case "+" | "*" | "/":
                return f"({f' {expr.op} '.join(args)})"
            case "^":
                return f"Math.pow({args[0]}, {args[1]})"
            case "hazard":
                return f"(-Math.log1p(-{args[0]}))"
            case "<" | "<=":
                return f"s.held({next(choices)}, {args[0]} {expr.op} {args[1]})"
            case "ifelse":
                return f"({args[0]} ? {args[1]} : {args[2]})"
            case "min" | "max":
                return reduce(lambda a, b: f"s.{expr.op}({next(choices)}, {a}, {b})", args)
            case "abs" | "floor":
                return f"s.{expr.op}({next(choices)}, {args[0]})"
        assert expr.op in SMOOTH, expr.op
        return f"Math.{expr.op}({args[0]})"

    lines = [f"const {slots[name]} = {source(expr)};" for name, expr in definitions.items()]
    lines += [f"out[{i}] = {source(expr)};" for i, expr in enumerate(results)]
    return " ".join(["(t, x, p, s, out) => {", *lines, "return out; }"])
