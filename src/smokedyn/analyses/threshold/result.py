"""threshold.json"""

from dataclasses import dataclass, field

from smokedyn.expressions.tree import Expr
from smokedyn.io.codec import beside


@dataclass(frozen=True)
class Product:
    """Infected compartments that spread by themselves, and exchange people with no others."""

    compartments: list[str]
    r0: float


@dataclass(frozen=True)
class Threshold:
    new_infections: dict[str, str]
    parameters: dict[str, float]
    r0: float | None = None
    is_threshold: bool = False
    formula: Expr | None = None
    reference: dict[str, float] | None = None
    reference_kind: str | None = None
    critical: dict[str, list[float]] = field(default_factory=dict)
    F: list[list[float]] | None = None
    V: list[list[float]] | None = None
    leading_eigenvalue: float | None = None
    signs_agree: bool | None = None
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    r0_in_shares: float | None = beside("r0_in_shares")
    products: list[Product] | None = beside("products")
