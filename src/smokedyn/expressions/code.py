"""Expression trees to fast numerical functions.

The generated source holds only numbers, operators and positional slots: no text of the user's.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smokedyn.expressions.functions import SMOOTH
from smokedyn.expressions.tree import Expr

Array = NDArray[Any]
NUDGE = 2.0**-51  # so that floor(0.3/0.1) is 3, as it is in exact arithmetic
_LONGEST_CHAIN = 30  # Python's compiler recurses along a chain of operators
_SCALAR = {name: getattr(math, name) for name in SMOOTH} | {
    "power": math.pow,
    "hazard": lambda p: -math.log1p(-p),
    "floor": lambda x: (x + NUDGE * abs(x)) // 1,
}
ON_ARRAYS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in SMOOTH} | {
    "power": np.power,
    "hazard": lambda p: -np.log1p(-p),
    # Written through real parts, so that complex-step derivatives pass through them.
    "floor": lambda x: np.floor(np.real(x) + NUDGE * np.abs(np.real(x))),
    "abs": lambda x: np.where(np.real(x) < 0, -x, x),
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "where": np.where,
    "real": np.real,
    "constant": np.float64,
}


def scalar_function(exprs: Iterable[Expr], *groups: Sequence[str]) -> Callable[..., list[float]]:
    """f(t, *groups) on plain floats. Raises ArithmeticError or ValueError off its domain."""
    exprs = list(exprs)
    on_arrays = cache(lambda: array_function(exprs, *groups))

    def overflowed(time: float, *values: Sequence[float]) -> list[float]:
        """A steep switch such as 1/(1 + exp(4000)) has a value, though a part of it has none."""
        found = on_arrays()(time, *map(np.array, values))
        if not np.isfinite(found).all():
            raise OverflowError
        return [*found.tolist()]

    return compiled(exprs, groups, _SCALAR | {"overflowed": overflowed})


def array_function(exprs: Iterable[Expr], *groups: Sequence[str]) -> Callable[..., Array]:
    """f(t, *groups), with names along each group's first axis. Gives NaN off its domain."""
    function = compiled(exprs, groups, ON_ARRAYS)

    def evaluate(time: Any, *arrays: Array) -> Array:
        shape = np.broadcast_shapes(np.shape(time), *(array.shape[1:] for array in arrays))
        with np.errstate(all="ignore"):
            parts = function(np.asarray(time), *arrays)
        result = np.empty((len(parts), *shape), np.result_type(float, *arrays))
        for index, part in enumerate(parts):
            result[index] = part
        return result

    return evaluate


def compiled(
    exprs: Iterable[Expr], groups: Sequence[Sequence[str]], functions: Mapping[str, Any]
) -> Any:
    """f(t, *groups) as a list. `functions` with a `where` evaluate both sides of a choice."""
    slots = {"t": "t"}
    on_arrays = "where" in functions
    given = ", ".join(["t", *(f"g{g}" for g in range(len(groups)))])
    lines = [f"def function({given}):"]
    for g, group in enumerate(groups):
        slots |= {name: f"g{g}_{i}" for i, name in enumerate(group)}
        lines.append(f"    [{', '.join(slots[name] for name in group)}] = g{g}")
    answer = f"return [{', '.join(_source(expr, slots, on_arrays) for expr in exprs)}]"
    if "overflowed" in functions:
        answer = f"try: {answer}\n    except OverflowError: return overflowed({given})"
    lines.append(f"    {answer}")
    namespace: dict[str, Any] = {"prod": math.prod, **functions}
    exec("\n".join(lines), namespace)
    return namespace["function"]


def _source(expr: Expr, slots: Mapping[str, str], on_arrays: bool) -> str:
    args = [_source(arg, slots, on_arrays) for arg in expr.args]
    match expr.op:
        case "number":
            return repr(float(expr.value))
        case "name":
            return slots[expr.name]
        case "neg":
            return f"(-{args[0]})"
        case "+" | "*" if len(args) > _LONGEST_CHAIN:
            return f"{'sum' if expr.op == '+' else 'prod'}([{', '.join(args)}])"
        case "<" | "<=" if on_arrays:
            return f"(real({args[0]}) {expr.op} real({args[1]}))"
        case "/" if on_arrays and not expr.args[1].names:
            return f"({args[0]} / constant({args[1]}))"
        case "+" | "*" | "/" | "<" | "<=":
            return f"({f' {expr.op} '.join(args)})"
        case "^":
            return f"power({args[0]}, {args[1]})"
        case "ifelse" if not on_arrays:
            return f"({args[1]} if {args[0]} else {args[2]})"
    return f"{'where' if expr.op == 'ifelse' else expr.op}({', '.join(args)})"
