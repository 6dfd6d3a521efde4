"""Elasticities of R0 and of the stable endemic state, from exact derivatives."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.kinks import on_a_kink
from smokedyn.io.results import Table
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import base_of
from smokedyn.model.traits import (
    STEADY_STATE,
)
from smokedyn.steady.elasticities import elasticities, endemic_slopes, highest_stable
from smokedyn.steady.equilibria.records import IN_SHARES, Equilibria
from smokedyn.steady.numerical.equilibria import endemic_elasticities
from smokedyn.steady.numerical.reproduction import NumericalReproduction, parameter_masks
from smokedyn.steady.numerical.steady import NumericalSteady
from smokedyn.steady.proportions import as_analysed
from smokedyn.steady.reproduction.next_generation import Reproduction
from smokedyn.steady.symbolic import SymbolicSteady

_MOST_ROWS = 20_000  # beyond it, only totals are outputs


def sensitivity_table(case: Case, found: Equilibria) -> Table:
    whole = case.model.parameters
    with suppress(Undecided):  # each row then gives the reason
        case = case.within(STEADY_STATE)
    system, values = case.system, case.values
    model = system.model
    table = Table(["parameter", "output", "elasticity", "note"], [])
    if model.why_numerical:
        table.rows.extend(_by_numbers(model, values, found))
        return table

    formulas = (*model.rhs.values(), *model.derived.values())
    kinked = set().union(*(on_a_kink(expr, values.parameters) for expr in formulas))

    def record(output: str, level: float, derivatives: Array, note: str) -> None:
        own = dict(zip(model.parameters, elasticities(level, derivatives, values), strict=True))
        for key, value in _with_wholes(own, whole).items():
            why = note
            if np.isnan(value) and key in kinked and not np.isnan(level):
                why = "a formula has a kink at this value, so there may be no derivative"
            elif np.isnan(value) and not np.isnan(derivatives).all():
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
    outputs = model.equilibrium_outputs
    try:
        steady = SymbolicSteady(*as_analysed(system, values))
        levels, derivatives, note = endemic_slopes(steady, found.equilibria)
        note = ", ".join(
            filter(None, [f"the state is {IN_SHARES}" if found.in_shares else "", note])
        )
    except Undecided as reason:
        levels, derivatives, note = (
            np.full(len(outputs), np.nan),
            np.tile(missing, (len(outputs), 1)),
            str(reason),
        )
    for output, level, row in zip(outputs, levels, derivatives, strict=True):
        record(output, float(level), row, note)
    return table


def _with_wholes(levels: dict[str, float], parameters: Sequence[str]) -> dict[str, float]:
    """Scaling all levels of a parameter at once adds up their elasticities."""
    found: dict[str, float] = {}
    for key in parameters:
        own = {word: value for word, value in levels.items() if base_of(word) == key}
        found |= {key: sum(own.values())} | own
    return found


def _by_numbers(model: Model, values: Values, found: Equilibria) -> Iterator[list[Any]]:
    """A parameter with levels is also scaled as a whole."""
    try:
        steady = NumericalSteady(model, values)
    except Undecided as reason:
        yield from ([key, "r0", None, str(reason)] for key in model.parameters)
        return
    masks = parameter_masks(steady)
    columns = np.reshape([*masks.values()], (len(masks), len(steady.p))).T

    def rows(output: str, numbers: Array, note: str, why_not: str) -> Iterator[list[Any]]:
        # Central differences leave some eight digits.
        for key, value in zip(masks, numbers.round(8).tolist(), strict=True):
            yield [key, output, value, why_not if np.isnan(value) else note]

    try:
        numbers = NumericalReproduction(steady).elasticities(columns)
        yield from rows(
            "r0", numbers, "", "changing this parameter alone meets a switch, or leaves no R0"
        )
    except Undecided as reason:
        yield from ([key, "r0", None, str(reason)] for key in masks)
    try:
        point, note = highest_stable(found.equilibria)
    except Undecided as reason:
        yield from (
            [key, output, None, str(reason)] for output in steady.model.outputs[:1] for key in masks
        )
        return
    every = endemic_elasticities(steady, steady.vector(point.state), columns)
    for output, numbers in zip(steady.outputs, every, strict=True):
        if every.size <= _MOST_ROWS or "[" not in output:
            broken = "changing this parameter alone meets a switch, or breaks a conserved total"
            yield from rows(
                output,
                numbers,
                note,
                broken if point.state[output] else f"{output} is zero at the endemic equilibrium",
            )
