"""control.json"""

from dataclasses import dataclass

from smokedyn.expressions.tree import Expr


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


@dataclass(frozen=True)
class Solved:
    cost: float
    cost_without: float
    idle_controls: dict[str, float]
    converged: bool
    reason: str
    residual: float
    cost_error: float
    sweeps: int
    steps: int
    bounds: dict[str, list[float]]
    conditions: Conditions
