"""equilibria.json, which the other analyses of a scenario start from, and sensitivity.csv."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from smokedyn.expressions.tree import Expr
from smokedyn.io.codec import beside
from smokedyn.steady.formulas import ClosedForm

State = dict[str, float]
IN_PROPORTIONS = "in shares of the population"


@dataclass(frozen=True)
class RouthHurwitz:
    determinants: list[float]
    stable: bool | None
    agrees: bool | None


@dataclass(frozen=True)
class Equilibrium:
    """Eigenvalues are [real, imaginary], largest first, with conserved totals removed.

    With delays they are the rightmost roots of the characteristic equation. In a model of
    fractional order, the state is stable exactly at the orders below `critical_order`.
    """

    state: State
    kind: str | None
    stability: str
    jacobian_variables: list[str]
    eigenvalues: list[list[float]] = field(default_factory=list)
    jacobian: list[list[float]] = field(default_factory=list)
    characteristic_polynomial: list[float] = field(default_factory=list)
    routh_hurwitz: RouthHurwitz = RouthHurwitz([], None, None)
    note: str = ""
    critical_order: float | None = beside("critical_order")
    doubt: str = field(default="", compare=False)  # why the stability is undecided; not stored


@dataclass(frozen=True)
class Continuum:
    free: tuple[str, ...]
    state: dict[str, Expr | None]
    constraints: list[Expr]
    kind: str | None
    example: State


@dataclass(frozen=True)
class Conserved:
    sum: Expr
    value: float


@dataclass(frozen=True)
class Polynomial:
    variable: str
    coefficients: list[float]


@dataclass(frozen=True)
class Orbit:
    period: float
    min: State
    max: State


@dataclass(frozen=True)
class Equilibria:
    reason: str
    outcome_reason: str
    complete: bool = False
    outcome: str = "undecided"
    equilibria: list[Equilibrium] = field(default_factory=list)
    families: list[Continuum] = field(default_factory=list)
    totals: list[Conserved] = field(default_factory=list)
    cycles: list[Orbit] = field(default_factory=list)
    closed_forms: list[ClosedForm] = field(default_factory=list)
    polynomials: list[Polynomial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    in_shares: bool = False


class Elasticity(NamedTuple):
    """Where `elasticity` is NaN, `note` says why."""

    parameter: str
    output: str
    elasticity: float
    note: str


def stable_endemic(points: Iterable[Equilibrium]) -> list[Equilibrium]:
    """Elasticities are taken at the last of these, which is the highest."""
    return [point for point in points if point.kind != "free" and point.stability == "stable"]
