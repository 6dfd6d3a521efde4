"""certificates.json: all that a proof of global stability rests on.

Numbers and polynomials are text, in a and y0, y1, ... The number a is real root number `root` of
`minimal`, counted from the lowest. Each y is a compartment of `rates`, in order, divided by its
entry of `scales`. Whole numbers point into `factors`.
"""

from dataclasses import dataclass
from fractions import Fraction

from smokedyn.expressions.tree import Expr


@dataclass(frozen=True)
class Squares:
    """The factors `above` over those `below`, times the quadratic form `gram` in `basis`.

    `gram` is the lower triangle of a positive definite matrix.
    """

    above: tuple[int, ...]
    below: tuple[int, ...]
    basis: list[str]
    gram: list[list[str]]


@dataclass(frozen=True)
class Quotient:
    """weight*(u - 1 - log(u)), where u is the factors `above` over those `below`."""

    above: tuple[int, ...]
    below: tuple[int, ...]
    weight: str


@dataclass(frozen=True)
class LyapunovStep:
    """V is `polynomial` plus the `logs`, and -V' is the `squares` plus the `quotients`."""

    polynomial: str
    logs: list[Quotient]
    squares: list[Squares]
    quotients: list[Quotient]


@dataclass(frozen=True)
class Face:
    """A factor that ends up positive: while it is not, its rate is the sum of the `squares`."""

    factor: int
    squares: list[Squares]


@dataclass(frozen=True)
class Total:
    """gap' = -decay*gap. With no decay, the theorem is about starts at which the gap is 0."""

    gap: str
    decay: str


@dataclass(frozen=True)
class Certificate:
    """Every positive start tends to the state with y = 1 where `present`, and y = 0 elsewhere."""

    rates: dict[str, Expr]
    parameters: dict[str, Fraction]
    minimal: str
    root: int
    scales: list[str]
    present: list[bool]
    factors: list[str]
    totals: list[Total]
    faces: list[Face]
    steps: list[LyapunovStep]
