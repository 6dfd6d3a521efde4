"""stability.json"""

from dataclasses import dataclass
from typing import Any

from smokedyn.expressions.tree import Expr
from smokedyn.io.codec import beside
from smokedyn.steady.result import State


@dataclass(frozen=True)
class Level:
    """A sum that tends to `value` at the rate `decay`, or that is conserved at it."""

    sum: Expr
    value: float
    decay: float


@dataclass(frozen=True)
class Range:
    sum: Expr
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Volterra:
    """weight*(of - 1 - log(of))"""

    weight: float
    of: Expr


@dataclass(frozen=True)
class Descent:
    """V is the `logs` plus `polynomial`, in u_X = X/X* and z_X = u_X - 1, or X itself if X* = 0.

    -V' is the `quotients` plus a number of `squares`. Where it is 0, each u is as in `leaves`.
    """

    logs: list[Volterra]
    polynomial: Expr
    quotients: list[Volterra]
    squares: int
    leaves: dict[str, Expr]


@dataclass(frozen=True)
class Theorem:
    state: State
    totals: list[Level]
    bounds: list[Range]
    steps: list[Descent]

    @property
    def positive(self) -> str:
        """Which compartments are positive at the starts that it covers."""
        is_empty = any(not (level.decay or level.value) for level in self.totals)
        return "all compartments positive" + (
            " (but those that a total holds at 0)" if is_empty else ""
        )


@dataclass(frozen=True)
class Verdict:
    """A `region` lists bounds on sums, or inequalities as text."""

    verdict: str
    evidence: str
    counterexample: State | None = beside("counterexample")
    region: list[Any] | None = beside("region")
    lyapunov: Expr | None = beside("lyapunov")
    theorem: Theorem | None = beside("theorem")
    is_numerical: bool | None = beside("is_numerical")


@dataclass(frozen=True)
class Stability:
    positive: Verdict
    bounded: Verdict
    free_globally_stable: Verdict
    endemic_globally_stable: Verdict
