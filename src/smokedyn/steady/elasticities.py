"""How the stable endemic state moves with each parameter, from exact derivatives."""

import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO
from smokedyn.model.scenario import Values
from smokedyn.steady.base import COMPLEX_STEP
from smokedyn.steady.equilibria.records import Equilibrium
from smokedyn.steady.symbolic import SymbolicSteady


def highest_stable(points: list[Equilibrium]) -> tuple[Equilibrium, str]:
    """The endemic state whose elasticities are taken, and a remark if there are others."""
    stable = [e for e in points if e.kind != "free" and e.stability == "stable"]
    if not stable:
        raise Undecided("there is no stable endemic equilibrium")
    note = f"taken at the highest of {len(stable)} stable endemic equilibria"
    return stable[-1], note * (len(stable) > 1)


def endemic_slopes(steady: SymbolicSteady, points: list[Equilibrium]) -> tuple[Array, Array, str]:
    """Each output's value, its derivative in each parameter, and a remark."""
    point, note = highest_stable(points)
    x, p = steady.vector(point.state), steady.p
    stepped = p[:, None] + 1j * COMPLEX_STEP * np.eye(len(p))
    push = steady.residual(x[:, None], stepped).imag / COMPLEX_STEP
    moves = -np.linalg.solve(steady.residual_jacobian(x, p), push)
    derivatives = (
        steady.output_values(x[:, None] + 1j * COMPLEX_STEP * moves, stepped).imag / COMPLEX_STEP
    )
    for column, key in enumerate(steady.model.parameters if steady.totals else ()):
        if SymbolicSteady(steady.system, steady.values, [key]).totals != steady.totals:
            derivatives[:, column] = np.nan
    levels = steady.output_values(x, p)
    derivatives[~np.isfinite(levels)] = np.nan  # the imaginary part of a real NaN is 0
    derivatives[:, steady.on_a_kink(*(steady.model.rhs[key] for key in steady.names))] = np.nan
    for key, row in zip(steady.outputs, derivatives, strict=True):
        row[steady.on_a_kink(steady.model.derived.get(key, ZERO))] = np.nan
    return levels, derivatives, note


def elasticities(level: float, derivatives: Array, values: Values) -> Array:
    result = (
        derivatives * np.array([float(v) for v in values.parameters.values()]) / (level or np.nan)
    )
    return np.where(np.abs(result) < 1e-12, 0.0, result)  # what is left of terms that cancel
