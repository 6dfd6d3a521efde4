"""control.json"""

from dataclasses import dataclass

from smokedyn.errors import Note
from smokedyn.expressions.tree import Expr


@dataclass(frozen=True)
class Limit:
    """`used` stays within `allowed`: at all times, or summed over time if it is the budget."""

    used: Expr
    allowed: Expr
    multiplier: str
    is_budget: bool

    def __str__(self) -> str:
        if self.is_budget:
            return f"the budget of {self.allowed}"
        if self.allowed.names and not self.used.names:
            return f"{self.allowed} >= {self.used}"
        return f"{self.used} <= {self.allowed}"


@dataclass(frozen=True)
class Conditions:
    """`stationary` solves dH/du = 0 for a control, where that equation is linear in it."""

    adjoint_names: dict[str, str]
    rhs: dict[str, Expr]
    cost: Expr
    hamiltonian: Expr
    adjoints: dict[str, Expr]
    gradient: dict[str, Expr]
    stationary: dict[str, Expr | None]
    terminal: Expr
    adjoints_at_end: dict[str, Expr]
    limits: list[Limit]


@dataclass(frozen=True)
class Switch:
    """`before` and `after` are `lower`, `upper` or `between`."""

    time: float
    before: str
    after: str


@dataclass(frozen=True)
class LimitReport:
    """`excess` is the most by which a limit is passed. `price` is its multiplier's integral."""

    limit: str
    excess: float
    binds: bool
    price: float | None


@dataclass(frozen=True)
class ControlReport:
    cost: float
    cost_without: float
    idle_controls: dict[str, float]
    converged: bool
    feasible: bool
    reason: str
    notes: list[Note]
    residual: float
    residual_kind: str
    cost_error: float
    sweeps: int
    steps: int
    bounds: dict[str, list[float]]
    switches: dict[str, list[Switch]]
    limits: list[LimitReport]
    conditions: Conditions
