"""What is derived once for a model, and stored for all its scenarios."""

from dataclasses import dataclass, field

from smokedyn.expressions.tree import Expr
from smokedyn.model.model import Model

Matrix = tuple[tuple[Expr, ...], ...]


@dataclass(frozen=True)
class Generation:
    """The next-generation split. Formulas hold compartments unless they are `at_free_state`."""

    new_infections: dict[str, Expr]
    sources: tuple[str, ...]
    doubts: tuple[str, ...]
    f: Matrix
    v: Matrix
    r0: Expr | None
    free_state: dict[str, Expr] | None
    r0_at_free_state: Expr | None


@dataclass(frozen=True)
class Proportions:
    """The `scaling` compartments over the population N, whose N'/N is `growth`."""

    system: "System"
    scaling: tuple[str, ...]
    growth: Expr


@dataclass(frozen=True)
class System:
    """`totals` names each sum that is conserved at all parameter values.

    It has `shares` if the rates scale with a population that is not conserved. A model that is
    analysed by numbers alone has nothing but itself here, and with few cells the system of the
    plain model that it is `written_out` as.
    """

    model: Model
    jacobian: Matrix
    totals: dict[str, Expr]
    generation: Generation | None
    shares: Proportions | None = None
    written_out: "System | None" = field(default=None, metadata={"if_any": True})
