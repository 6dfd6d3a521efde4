"""Elasticities of R0 and of the stable endemic state, from exact derivatives."""

import numpy as np

from smokedyn.config.records import Values
from smokedyn.dynamics.elasticities import elasticities, endemic_slopes
from smokedyn.dynamics.equilibria.records import IN_SHARES, Equilibria
from smokedyn.dynamics.reproduction.next_generation import Reproduction
from smokedyn.dynamics.shares import as_analysed
from smokedyn.dynamics.steady import Steady
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.model.system import System
from smokedyn.store.table import Table


def sensitivity_table(system: System, values: Values, found: Equilibria) -> Table:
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
        r0 = Reproduction(system, values)
        record("r0", r0.value, r0.derivatives(), "")
    except Undecided as reason:
        record("r0", np.nan, missing, str(reason))
    outputs = model.resting_outputs
    try:
        steady = Steady(*as_analysed(system, values))
        levels, derivatives, note = endemic_slopes(steady, found.equilibria)
        note = ", ".join(filter(None, [f"the state is {IN_SHARES}" * found.in_shares, note]))
    except Undecided as reason:
        levels, derivatives, note = (
            np.full(len(outputs), np.nan),
            np.tile(missing, (len(outputs), 1)),
            str(reason),
        )
    for output, level, row in zip(outputs, levels, derivatives, strict=True):
        record(output, float(level), row, note)
    return table
