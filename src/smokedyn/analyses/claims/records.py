"""Claims, once they are read."""

from dataclasses import dataclass
from fractions import Fraction

from smokedyn.expressions.tree import Expr

# Before the key of an eigenvalue, which stands for its real part.
IMAGINARY = "the imaginary part of "


@dataclass(frozen=True)
class Printed:
    """One thing a paper prints. A number keeps the size of its last digit in `step`."""

    text: str
    formula: Expr | None = None
    step: Fraction | None = None

    @property
    def is_general(self) -> bool:
        return bool(self.formula and self.formula.names)

    @property
    def digits(self) -> int:
        """How many of a number's digits are significant."""
        if self.formula is None or not self.step:
            return 0
        return len(str(abs(self.formula.evaluate({}) / self.step)).lstrip("0"))


@dataclass(frozen=True)
class Claim:
    """`printed` is keyed by what each entry is about; `subject` is the kind's one option.

    `products` are the infected compartments that it singles out.
    """

    scenario: str
    kind: str
    subject: str
    printed: dict[str, Printed]
    parameters: dict[str, Fraction]
    where: str
    note: str
    products: tuple[str, ...]
    lacks_levels: bool = False  # whether it fits the stratified model, and not the written-out one

    @property
    def product(self) -> str:
        """The one whose own reproduction number is meant."""
        return self.products[0] if self.products and self.kind != "endemic_equilibria" else ""

    @property
    def names(self) -> set[str]:
        return {key for p in self.printed.values() if p.formula for key in p.formula.names}

    @property
    def r0_formula(self) -> Expr | None:
        return self.printed["r0"].formula if self.kind == "r0" and self.names else None


@dataclass(frozen=True)
class ClaimSet:
    source: str
    claims: dict[str, Claim]
