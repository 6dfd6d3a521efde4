"""Claims, once they are read."""

from dataclasses import dataclass
from fractions import Fraction

from smokedyn.expressions.tree import Expr


@dataclass(frozen=True)
class Printed:
    """One thing a paper prints. A number keeps the size of its last digit in `step`."""

    text: str
    formula: Expr | None = None
    step: Fraction | None = None


@dataclass(frozen=True)
class Claim:
    """`printed` is keyed by what each entry is about; `subject` is the kind's one option."""

    scenario: str
    kind: str
    subject: str
    printed: dict[str, Printed]
    parameters: dict[str, Fraction]
    where: str
    note: str


@dataclass(frozen=True)
class ClaimSet:
    source: str
    claims: dict[str, Claim]
