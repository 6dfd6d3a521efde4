"""stochastic.json"""

from dataclasses import dataclass, field

from smokedyn.errors import Note
from smokedyn.solve.stochastic.jumps import Jump


@dataclass(frozen=True)
class StepCheck:
    """`change` is what doubling it does to a statistic at most, in that one's sampling errors."""

    length: float
    change: float | None
    is_enough: bool


@dataclass(frozen=True)
class StochasticSummary:
    """`negative` runs left the non-negative states, and `stopped` ones did not reach the end.

    `reason` says why `extinct_by_branching` is missing.
    """

    runs: int
    seed: int
    size: float | None
    negative: int
    stopped: int
    extinct: float | None
    extinct_interval: list[float] | None
    extinct_by_branching: float | None
    reason: Note
    warnings: list[Note]
    jumps: list[Jump] = field(default_factory=list)
    step: StepCheck | None = None
