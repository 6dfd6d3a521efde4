"""The functions that a formula may call: the one table that the parser and every printer read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Function:
    """`arity` None means two or more. `latex` takes the arguments, if brackets do not.

    A smooth function has its own name in math, NumPy, SymPy, heyoka and FLINT, but for hazard,
    which `tree.as_logarithm` writes out. Any other but floor is a choice between pieces, which
    `tree.as_ifelse` writes out.
    """

    mathml: str
    arity: int | None = 1
    is_smooth: bool = True
    is_never_negative: bool = False
    latex: str = ""


FUNCTIONS = {
    "exp": Function("EXP", is_never_negative=True),
    "log": Function("LN"),
    "sqrt": Function("ROOT", is_never_negative=True, latex=r"\sqrt{%s}"),
    "sin": Function("SIN"),
    "cos": Function("COS"),
    "tanh": Function("TANH"),
    "hazard": Function(""),
    "floor": Function("FLOOR", is_smooth=False, latex=r"\left\lfloor %s\right\rfloor"),
    "abs": Function("ABS", is_smooth=False, is_never_negative=True, latex=r"\left|%s\right|"),
    "min": Function("MIN", None, is_smooth=False),
    "max": Function("MAX", None, is_smooth=False),
    "ifelse": Function("PIECEWISE", 3, is_smooth=False),
}
KINKS = frozenset(key for key, function in FUNCTIONS.items() if not function.is_smooth)
SMOOTH = tuple(key for key in FUNCTIONS if key not in (*KINKS, "hazard"))
OVER_STRATA = ("sum", "mix")  # these read other cells, so only arrays can evaluate them
