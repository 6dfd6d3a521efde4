"""A scenario as its config gives it: parameter values, the initial state, and their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.lags import without_lags
from smokedyn.expressions.tree import Expr, number, rational
from smokedyn.model.dates import Calendar
from smokedyn.model.model import Model, if_any, write_out
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import Shape, Stratum, base_of, narrowness


@dataclass(frozen=True)
class TableCell:
    """One cell of a table that is joined on `strata`, by its position."""

    strata: dict[str, Stratum]
    position: int


@dataclass(frozen=True)
class TableSource:
    """Where a value is read. A band `is_divided` among its levels, or else repeated."""

    file: str
    checksum: str
    bytes: int
    column: str | None = None
    time: str | None = None
    sheet: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, str]] = field(default_factory=dict, metadata={"if_any": True})
    scale: Fraction = Fraction(1)
    decimal: str | None = None
    dates: str | None = None
    is_divided: bool = False
    by: Shape = ()
    is_timed: bool = False
    # Added to times that are plain numbers, if they count from the start of a parent scenario.
    shift: Fraction = field(default=Fraction(0), metadata={"if_any": True})
    cell: TableCell | None = field(default=None, metadata={"if_any": True})
    folder: Path = field(default=Path(), compare=False, repr=False)


@dataclass(frozen=True)
class Values:
    """Parameter values and the initial state. Names in `fitted` await a fit's estimates.

    A name takes its table, or else its own entry; entries such as beta[young] then go over that
    in turn. A table without strata has an entry too, with its value at the start.
    """

    parameters: dict[str, Fraction]
    initial: dict[str, Expr]
    reference: dict[str, Expr] | None = None
    fitted: tuple[str, ...] = ()
    tables: dict[str, TableSource] = if_any(dict)
    by: dict[str, Shape] = if_any(dict)  # replaces the model's, if parameters got more strata
    # With strata, the time at which tables over time give the first values.
    start: Fraction = if_any(Fraction)
    calendar: Calendar | None = field(default=None, metadata={"if_any": True})
    is_written_out: bool = if_any(bool)  # then beta[young] is a name like any other

    def filled(
        self,
        key: str,
        parameters: Mapping[str, Fraction],
        initial: Mapping[str, Expr],
        table: TableSource | None = None,
    ) -> "Values":
        """With new entries for a name or one of its cells, in place of all that it had."""

        def merged(old: dict[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
            # A name keeps its place, while a cell moves to the end, over what came before.
            stale = {k for k in old if k.startswith(f"{key}[")}
            if key not in new or ("[" in key and not self.is_written_out):
                stale.add(key)
            return {k: v for k, v in old.items() if k not in stale} | dict(new)

        tables = {k: v for k, v in self.tables.items() if k != key} | (
            {key: table} if table else {}
        )
        return replace(
            self,
            parameters=merged(self.parameters, parameters),
            initial=merged(self.initial, initial),
            tables=tables,
        )

    def overridden(self, overrides: Mapping[str, Fraction | float]) -> "Values":
        """Set parameters and initial values by name."""
        values = self
        for key in sorted(overrides, key=narrowness):
            exact = rational(overrides[key])
            if key in self.initial or base_of(key) in self.initial:
                values = values.filled(key, {}, {key: number(exact)})
            else:
                values = values.filled(key, {key: exact}, {})
        return values

    def started(self, overrides: Mapping[str, Expr]) -> "Values":
        values = self
        for key, expr in overrides.items():
            values = values.filled(key, {}, {key: expr})
        return values

    @cached_property
    def timed(self) -> list[str]:
        """The parameters that follow a table over time."""
        return [k for k, table in self.tables.items() if table.is_timed and k not in self.initial]

    @cached_property
    def initial_formulas(self) -> dict[str, Expr]:
        """The initial state in parameters alone."""
        return write_out(self.initial)

    def initial_state(self) -> dict[str, Fraction]:
        state = {}
        for key, formula in self.initial_formulas.items():
            try:
                state[key] = formula.evaluate(self.parameters)
                float(state[key])
            except (ArithmeticError, ValueError):
                raise SmokedynError(
                    f"the initial value of {key}, {formula}, has no finite value here. "
                    "Change it or the parameters it uses.",
                    "undefined-value",
                ) from None
        return state


@dataclass(frozen=True)
class Draws:
    """A table of parameter values, whoever made it: a column a name, and a row a draw."""

    columns: Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class OtherScenario:
    """What the job of one scenario needs to run another, such as its baseline."""

    model: Model
    values: Values
    schedule: Schedule
    fitted_by: str | None


@dataclass(frozen=True)
class Scenario:
    model: str
    description: str
    time_unit: str
    values: Values
    schedule: Schedule
    starts: dict[str, dict[str, Expr]]
    fitted_by: str | None = None
    options: dict[str, Any] = field(default_factory=dict)  # the analyses' keys, once checked


def value_fault(model: Model, values: Values) -> str:
    """A cause and a remedy, or nothing."""
    if order := model.order:
        if order.name in values.timed:
            return f"the order {order} follows a table over time, and must be constant. Fix it."
        if not 0 < (value := order.evaluate(values.parameters)) <= 1:
            return (
                f"the order {order.name}".rstrip()
                + f" is {float(value):g}. Keep it above 0 and at most 1."
            )
    for lag in model.lags:
        if wide := sorted(lag.args[1].names & model.under(values).by.keys()):
            return (
                f"the delay of {shorten(str(lag))} holds {wide[0]}, which has strata, and a delay "
                "is the same in every cell. Give each level a lag and a parameter of its own."
            )
        try:
            delay = float(without_lags(lag.args[1]).evaluate(values.parameters))
        except (ArithmeticError, ValueError):
            return f"the delay of {shorten(str(lag))} has no finite value. Correct it."
        if delay < 0:
            return f"the delay of {shorten(str(lag))} is {delay:g}. Keep it at 0 or above."
    return ""
