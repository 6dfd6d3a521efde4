"""How the stable endemic state moves with each parameter, from exact derivatives."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO
from smokedyn.model.strata.levels import base_of
from smokedyn.steady.equations import COMPLEX_STEP
from smokedyn.steady.result import Elasticity, Equilibrium
from smokedyn.steady.symbolic.equations import SymbolicEquations

_KINK = "a formula has a kink at this value, so there may be no derivative"


@dataclass(frozen=True)
class Gradient:
    """An output's value, and its derivative in each parameter. That is NaN where `is_kinked`."""

    level: float
    derivatives: Array
    is_kinked: Array

    def elasticities(self, p: Array) -> Array:
        found = self.derivatives * p / (self.level or np.nan)
        return np.where(np.abs(found) < 1e-12, 0.0, found)  # what is left of terms that cancel

    def rows(self, steady: SymbolicEquations, output: str, note: str = "") -> list[Elasticity]:
        """Scaling all levels of a parameter at once adds up their elasticities."""
        found, rows = self.elasticities(steady.p), []
        for word, columns in with_wholes(steady.model.parameters).items():
            value, why = float(sum(found[columns])), note
            if self.level == 0:
                why = f"{output} is zero at the endemic equilibrium"
            elif np.isnan(self.level):
                why = note or f"{output} has no value at rest"
            elif self.is_kinked[columns].any():
                why = _KINK
            elif np.isnan(value) and not np.isnan(self.derivatives).all():
                effect = "leaves no R0" if output == "r0" else "breaks a conserved total"
                why = f"changing this parameter alone {effect}"
            rows.append(Elasticity(word, output, value, why))
        return rows


def with_wholes(parameters: Iterable[str]) -> dict[str, list[int]]:
    """The positions that each name covers, with beta before the levels such as beta[young]."""
    found: dict[str, list[int]] = {}
    for position, word in enumerate(parameters):
        found.setdefault(base_of(word), []).append(position)
        found[word] = [position]
    return found


def endemic_gradients(steady: SymbolicEquations, point: Equilibrium) -> dict[str, Gradient]:
    """Of each output at an equilibrium, by the implicit function theorem."""
    x, p, stepped = steady.vector(point.state), steady.p, steady.stepped_parameters()
    push = steady.residual(x[:, None], stepped).imag / COMPLEX_STEP
    moves = -np.linalg.solve(steady.residual_jacobian(x, p), push)
    moved = steady.output_values(x[:, None] + 1j * COMPLEX_STEP * moves, stepped)
    derivatives = moved.imag / COMPLEX_STEP
    if steady.totals:
        for column, key in enumerate(steady.model.parameters):
            if SymbolicEquations(steady.system, steady.values, [key]).totals != steady.totals:
                derivatives[:, column] = np.nan
    levels = steady.output_values(x, p)
    derivatives[~np.isfinite(levels)] = np.nan  # the imaginary part of a real NaN is 0
    in_rates, found = steady.on_a_kink(steady.conditions(), x, moves), {}
    for key, level, row in zip(steady.outputs, levels.tolist(), derivatives, strict=True):
        is_kinked = in_rates | steady.on_a_kink([steady.model.derived.get(key, ZERO)], x, moves)
        found[key] = Gradient(level, np.where(is_kinked, np.nan, row), is_kinked)
    return found
