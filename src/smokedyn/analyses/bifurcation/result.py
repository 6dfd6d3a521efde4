"""bifurcation/PARAMETER.json"""

from dataclasses import dataclass, field

from smokedyn.expressions.tree import Expr
from smokedyn.io.codec import beside
from smokedyn.steady.result import Orbit, State


@dataclass(frozen=True)
class Special:
    """A transcritical point has `a`, `b` and `direction`; a Hopf point has a `period`."""

    type: str
    value: float
    precision: float
    r0: float
    kind: str | None
    state: State
    direction: str | None = beside("a")
    a: float | None = beside("a")
    b: float | None = beside("a")
    period: float | None = beside("period")


@dataclass(frozen=True)
class SampledCycle(Orbit):
    """`stretch` counts the intervals between special points."""

    value: float
    stretch: int
    r0: float


@dataclass(frozen=True)
class Elimination:
    fold: float | None
    note: str
    value: float | None = None
    r0: float | None = None
    type: str | None = None


@dataclass(frozen=True)
class BackwardCondition:
    positive: Expr
    ranges: dict[str, list[list[float | None]]]


@dataclass(frozen=True)
class Bifurcation:
    parameter: str
    range: list[float]
    notes: list[str]
    points: list[Special] = field(default_factory=list)
    cycles: list[SampledCycle] = field(default_factory=list)
    elimination: Elimination | None = None
    backward_condition: BackwardCondition | None = None
    in_shares: bool = False
    reason: str | None = beside("reason")  # why it is undecided
