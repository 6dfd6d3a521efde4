"""Elasticities of R0 and of the stable endemic state, from exact derivatives."""

import numpy as np

from smokedyn.analysis.equilibria import classified
from smokedyn.analysis.reproduction import Reproduction
from smokedyn.analysis.rest_points import rest_points
from smokedyn.analysis.steady import COMPLEX_STEP, Steady
from smokedyn.analysis.table import Table
from smokedyn.config.errors import Undecided
from smokedyn.config.records import Values
from smokedyn.model.codegen import Array
from smokedyn.model.system import System


def slopes(system: System, values: Values, output: str) -> tuple[float, Array]:
    """R0 or an output at the stable endemic point, and its derivative in each parameter."""
    if output == "r0":
        r0 = Reproduction(system, values)
        return r0.value, r0.derivatives()
    steady = Steady(system, values)
    if output not in steady.outputs or output in system.model.tallies:
        raise Undecided(f"{output} is a counter, and has no value at rest")
    levels, derivatives, _ = _endemic_slopes(steady)
    row = steady.outputs.index(output)
    return float(levels[row]), derivatives[row]


def _endemic_slopes(steady: Steady) -> tuple[Array, Array, str]:
    points = classified(steady, rest_points(steady))
    stable = [e for e in points if e.kind != "free" and e.local.stability == "stable"]
    if not stable:
        raise Undecided("there is no stable endemic equilibrium")
    x, p = stable[-1].x, steady.p
    stepped = p[:, None] + 1j * COMPLEX_STEP * np.eye(len(p))
    push = steady.residual(x[:, None], stepped).imag / COMPLEX_STEP
    moves = -np.linalg.solve(steady.residual_jacobian(x, p), push)
    derivatives = (
        steady.output_values(x[:, None] + 1j * COMPLEX_STEP * moves, stepped).imag / COMPLEX_STEP
    )
    for column, key in enumerate(steady.model.parameters if steady.totals else ()):
        if Steady(steady.system, steady.values, [key]).totals != steady.totals:
            derivatives[:, column] = np.nan
    note = (
        f"taken at the highest of {len(stable)} stable endemic equilibria"
        if len(stable) > 1
        else ""
    )
    return steady.output_values(x, p), derivatives, note


def elasticities(level: float, derivatives: Array, values: Values) -> Array:
    result = (
        derivatives * np.array([float(v) for v in values.parameters.values()]) / (level or np.nan)
    )
    return np.where(np.abs(result) < 1e-12, 0.0, result)  # what is left of terms that cancel


def sensitivity_table(system: System, values: Values) -> Table:
    model = system.model
    table = Table(["parameter", "output", "elasticity", "note"], [])

    def record(output: str, level: float, derivatives: Array, note: str) -> None:
        for key, value in zip(
            model.parameters, elasticities(level, derivatives, values), strict=True
        ):
            why = note
            if np.isnan(value) and not np.isnan(derivatives).all():
                why = "changing this parameter alone " + (
                    "leaves no R0" if output == "r0" else "breaks a conserved total"
                )
            if level == 0:
                why = f"{output} is zero at the endemic equilibrium"
            elif np.isnan(level):
                why = note or f"{output} has no value at rest"
            table.rows.append([key, output, float(value), why])

    missing = np.full(len(model.parameters), np.nan)
    try:
        record("r0", *slopes(system, values, "r0"), "")
    except Undecided as reason:
        record("r0", np.nan, missing, str(reason))
    outputs = model.resting_outputs
    try:
        levels, derivatives, note = _endemic_slopes(Steady(system, values))
    except Undecided as reason:
        levels, derivatives, note = (
            np.full(len(outputs), np.nan),
            np.tile(missing, (len(outputs), 1)),
            str(reason),
        )
    for output, level, row in zip(outputs, levels, derivatives, strict=True):
        record(output, float(level), row, note)
    return table
