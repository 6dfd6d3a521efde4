"""The formulas that hold for a model at all parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from smokedyn.expressions.tree import Expr


@dataclass(frozen=True)
class ClosedForm:
    """An endemic state.

    It may use r0, and `variable`: a root of `polynomial`, highest power first.
    """

    state: dict[str, Expr]
    variable: str | None = None
    polynomial: tuple[Expr, ...] = ()

    def gives(self, values: Mapping[str, Fraction], r0: Expr | None) -> bool:
        """Whether the formulas reproduce the equilibrium that `values` holds."""
        try:
            known = {**values, "r0": r0.evaluate(values) if r0 else Fraction(0)}
            root = known[self.variable or "r0"]
            terms = [c.evaluate(known) * root**k for k, c in enumerate(reversed(self.polynomial))]
            gaps = [
                abs(e.evaluate(known) - known[k]) - known[k] / 10**9 for k, e in self.state.items()
            ]
        except (ArithmeticError, ValueError):
            return False
        solved = not terms or (
            any(terms) and abs(sum(terms, Fraction(0))) <= max(abs(term) for term in terms) / 10**9
        )
        return solved and max(gaps, default=0) <= 0


@dataclass(frozen=True)
class Formulas:
    """`centre` is the centre-manifold coefficient a, valid where R0 = 1."""

    r0: Expr | None
    elasticities: dict[str, Expr]
    endemic: tuple[ClosedForm, ...]
    centre: Expr | None
    backward_if: dict[str, Expr]


NO_FORMULAS = Formulas(None, {}, (), None, {})
