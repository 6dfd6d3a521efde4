"""The keys of each kind of config file: the source of validation and of the JSON Schema."""

import re
from collections.abc import Callable
from datetime import datetime
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
)

from smokedyn.config import limits
from smokedyn.config.dates import year_first_date
from smokedyn.config.errors import SmokedynError
from smokedyn.config.parser import normalise, parse_constant


def _number(text: Any) -> Fraction:
    if not isinstance(text, str):
        raise ValueError("a number is needed here, such as 0.5 or 1/70.")
    try:
        return parse_constant(text)
    except SmokedynError as error:
        raise ValueError(str(error)) from None


def _moment(text: Any) -> Fraction | datetime:
    typed = normalise(text).strip() if isinstance(text, str) else ""
    try:
        date = year_first_date(typed)
    except SmokedynError as error:
        raise ValueError(str(error)) from None
    if not date and re.fullmatch(r"\d{4}[-/]0\d|\d\d?([-/.])\d\d?\1\d{4}|0\d/\d{4}", typed):
        raise ValueError(f"{typed} looks like a date. Write year-month-day, such as 2025-07-01.")
    return date or _number(text)


def _whole(low: int, high: int) -> Callable[[Any], int]:
    def check(text: Any) -> int:
        value = _number(text)
        if value.denominator != 1 or not low <= value <= high:
            raise ValueError(f"{text} is outside the limits: give a whole number, {low} to {high}.")
        return int(value)

    return check


def _positive(value: Fraction) -> Fraction:
    if value <= 0:
        raise ValueError(f"{float(value):g} is not positive. Give a number above zero.")
    return value


def _range(ends: list[Fraction]) -> list[Fraction]:
    if len(ends) != 2:
        raise ValueError(f"a range has two ends, and this has {len(ends)}. Write [low, high].")
    if ends[0] >= ends[1]:
        fault = "empty" if ends[0] == ends[1] else "reversed"
        raise ValueError(f"the range is {fault}. Write [low, high], with the lower end first.")
    return ends


def _format(text: Any) -> int:
    if text != "1":
        raise ValueError(f"format {text} is unknown; this version reads format 1. Update smokedyn.")
    return 1


def _short(key: str, kind: Any, short: Any) -> BeforeValidator:
    """Let a bare value stand for a mapping that holds only `key`."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict) else {key: value},
        json_schema_input_type=kind | short,
    )


_NUMERIC = WithJsonSchema({"type": ["number", "string"]})
Number = Annotated[Fraction, PlainValidator(_number), _NUMERIC]
Moment = Annotated[Fraction | datetime, PlainValidator(_moment), _NUMERIC]
Positive = Annotated[Number, AfterValidator(_positive)]
Formula = Annotated[str, _NUMERIC]
Ends = Annotated[list[Number], AfterValidator(_range)]
Format = Annotated[int, PlainValidator(_format), WithJsonSchema({"const": 1})]
Names = Annotated[
    list[str],
    BeforeValidator(
        lambda value: [value] if isinstance(value, str) else value,
        json_schema_input_type=list[str] | str,
    ),
]


class Keys(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, arbitrary_types_allowed=True
    )


def key(description: str, default: Any = None, **options: Any) -> Any:
    return Field(default, description=description, **options)


class Described(Keys):
    description: str = key("What it means", "")
    latex: str | None = key("Its symbol, such as Q_t")
    unit: str = key("Its unit, for axes and tables", "")


class Valued(Described):
    signed: bool = key("Whether it may be negative", False)
    assumed: bool = key("Marks a value that the source does not give", False)


class Compartment(Valued):
    initial: Formula = key("Initial value; may use parameters and other initial values", "0")
    role: Literal["population", "auxiliary", "counter"] = key("Its part in counts", "population")


class Parameter(Valued):
    value: Number = key("A number or constant arithmetic", ...)


class Definition(Described):
    formula: Formula = key("Its expression", ...)


class Flow(Keys):
    source: Names = key("The compartments it leaves; none for an inflow", [], alias="from")
    to: Names = key("The compartment it enters; none for an outflow", [])
    rate: Formula | None = key("The whole rate")
    per_capita: Formula | None = key("A rate that is multiplied by the source")
    new: bool | None = key("Whether it counts as new infections")
    description: str = key("What it means", "")


class ModelFile(Keys):
    format: Format = key("Format version", 1)
    title: str = key("Name in figures and the report", "")
    description: str = key("What the model is about", "")
    source: str = key("Where it was published", "")
    time_unit: str = key("The unit of time, such as year", "")
    unit: str = key("The unit of the population compartments, such as people", "")
    compartments: dict[str, Annotated[Compartment, _short("initial", Compartment, Formula)]] = key(
        "The state, in the order of every table", ...
    )
    infected: Names = key("The smoking compartments; needed for R0", [])
    parameters: dict[str, Annotated[Parameter, _short("value", Parameter, Formula)]] = key(
        "The constants", {}
    )
    definitions: dict[str, Annotated[Definition, _short("formula", Definition, Formula)]] = key(
        "Named expressions, usable in rates and written as outputs", {}
    )
    flows: list[Flow] = key("Movements into, between and out of compartments", [])
    equations: dict[str, Formula] = key("Derivatives of compartments that are in no flow", {})
    new_infections: dict[str, Formula] | None = key("Overrides the inferred new infections")
    reference: dict[str, Formula] | None = key("Where R0 is taken if no equilibrium fixes that")


class Time(Keys):
    start: Moment | None = key("First time or date; 0 unless set")
    end: Moment | None = key("Last time or date; 100 after the start unless set")
    points: Annotated[int, PlainValidator(_whole(2, limits.TIME_POINTS)), _NUMERIC] | None = key(
        "Number of output times; 201 unless set"
    )


class Change(Keys):
    at: Moment = key("When it starts", ...)
    until: Moment | None = key("When it ends; never unless set")
    parameters: dict[str, Formula] = key("New values; may use the scenario's own", ...)


class Distribution(Keys):
    distribution: Literal["uniform", "log-uniform", "log-normal"] = key("Its shape", "uniform")
    range: Ends | None = key("The ends of a uniform or log-uniform input")
    median: Positive | None = key("The median of a log-normal input")
    sigma: Positive | None = key("The standard deviation of its natural logarithm")


class Uncertainty(Keys):
    spread: Positive | None = key("Every parameter is uniform within this share of its value")
    ranges: dict[str, Annotated[Distribution, _short("range", Distribution, Ends)]] = key(
        "Distributions of single parameters", {}
    )
    outputs: Names = key("r0, compartments or definitions; r0 and the infected unless set", [])
    samples: Annotated[int, PlainValidator(_whole(16, limits.SAMPLES)), _NUMERIC] = key(
        "Base samples, rounded up to a power of two", 4096
    )
    jobs: Annotated[int, PlainValidator(_whole(1, 1024)), _NUMERIC] | None = key(
        "How many jobs share the ensemble; one per 65536 samples unless set"
    )


class Series(Keys):
    column: str | None = key("The column of values; none if there is one column a year")
    scale: Positive = key("Multiplies the values: 0.01 for per cent", Fraction(1))
    se: str | None = key("The column of standard errors, scaled alike")
    where: dict[str, Formula] = key("Further row filters for this series", {})


class Fit(Keys):
    data: str = key("A CSV, TSV or xlsx file, from the study's folder", ...)
    sheet: Formula | None = key("The worksheet")
    time: str | None = key("The column of times; none if there is one column a year")
    where: dict[str, Formula] = key("Keeps the rows whose columns hold these values", {})
    observe: dict[str, Annotated[Series, _short("column", Series, str)]] = key(
        "The data for each observed compartment or definition", ...
    )
    free: dict[str, Ends] = key("Bounds of the parameters and initial values to estimate", ...)
    until: Moment | None = key("Later rows only score the forecast")
    decimal: Literal["point", "comma"] | None = key("The decimal mark, where cells leave a doubt")
    dates: Literal["day-first", "month-first"] | None = key("The order in dates such as 01/02/2020")


class Control(Keys):
    controls: dict[str, Ends] = key("Each control's bounds", ...)
    parameters: dict[str, Formula] = key("What parameters become under control", ...)
    cost: Formula = key("The running cost to minimise", ...)


class Scenario(Keys):
    model: str | None = key("The model file's name, without .yaml")
    extends: str | None = key("A scenario whose model, values, time and fit this one takes")
    description: str = key("What the scenario is about", "")
    time_unit: str | None = key("Relabels time; converts nothing")
    parameters: dict[str, Number] = key("Overrides of parameter values", {})
    initial: dict[str, Formula] = key("Overrides of initial values", {})
    reference: dict[str, Formula] | None = key("Overrides the model's reference state")
    starts: dict[str, dict[str, Formula]] | None = key("Named overrides of `initial`")
    time: Time | None = key("The simulated span")
    changes: list[Change] = key("Timed changes of parameters", [])
    sweeps: dict[str, list[Number]] = key("Values to try, one parameter at a time", {})
    bifurcation: dict[str, Ends] = key("One diagram a parameter", {})
    phase_planes: list[Names] | None = key("Pairs of outputs to draw against each other")
    regime_map: dict[str, Ends] | None = key("The ranges of two parameters")
    regime_map_cells: Annotated[int, PlainValidator(_whole(2, limits.MAP_CELLS)), _NUMERIC] = key(
        "Cells along each side of the regime map", 200
    )
    uncertainty: Uncertainty | None = key("Global sensitivity analysis")
    fit: Fit | None = key("Estimation from data")
    compare_to: str | None = key("The baseline scenario")
    targets: dict[str, Number] = key("Levels that outputs should fall below", {})
    control: Control | None = key("An optimal control problem")


State = Annotated[
    dict[str, Formula],
    BeforeValidator(
        lambda value: {"": value} if isinstance(value, str) else value,
        json_schema_input_type=dict[str, Formula] | Literal["free", "endemic"],
    ),
]


class Claim(Keys):
    scenario: str = key("The scenario that holds the paper's values", ...)
    where: Formula = key("Where the paper prints it", "")
    note: str = key("A remark that is added to the explanation", "")
    parameters: dict[str, Number] = key("Overrides of the scenario's parameters", {})
    abbreviations: dict[str, Formula] = key("Shorthand for this claim alone", {})
    of: str | None = key("free or endemic for `equilibrium`; the output for `elasticities`")
    r0: Formula | None = key("R0, as a number or a formula")
    equilibrium: dict[str, Formula] | None = key("Equilibrium values, as numbers or formulas")
    elasticities: dict[str, Formula] | None = key("Numbers, formulas, positive or negative")
    is_equilibrium: dict[str, Formula] | None = key("A state said to be an equilibrium")
    stable: State | None = key("free, endemic or a state")
    unstable: State | None = key("free, endemic or a state")
    endemic_equilibria: Annotated[int, PlainValidator(_whole(0, 1000)), _NUMERIC] | None = key(
        "How many endemic equilibria there are"
    )
    bifurcation: dict[str, Literal["forward", "backward"]] | None = key("Direction at R0 = 1")
    raises: dict[str, str] | None = key("Parameters, each with the outcome that it raises")
    lowers: dict[str, str] | None = key("Parameters, each with the outcome that it lowers")


class ClaimsFile(Keys):
    format: Format = key("Format version", 1)
    source: str = key("The paper", "")
    abbreviations: dict[str, Formula] = key("The paper's own shorthand", {})
    claims: dict[str, Claim] = key("The printed results, by name", ...)


class Figures(Keys):
    formats: list[Literal["png", "pdf", "svg"]] = key("PNG is always made", ["png", "pdf"])
    dpi: Annotated[int, PlainValidator(_whole(30, 1200)), _NUMERIC] = key("PNG resolution", 200)


class Solver(Keys):
    rtol: Positive = key("Relative tolerance of a step", Fraction(1, 10**11))
    atol: Positive | None = key("Absolute tolerance; negligible unless set")


class SettingsFile(Keys):
    format: Format = key("Format version", 1)
    title: str = key("The report's title", "Smoking model analysis")
    seed: Annotated[int, PlainValidator(_whole(0, 2**64)), _NUMERIC] = key("Seeds sampling", 1)
    figures: Figures | None = key("Figure files")
    solver: Solver | None = key("Tolerances of single trajectories")
    engine: Literal["auto", "scipy"] = key("What runs ensembles", "auto")
    time_limit: Positive = key("Seconds after which a symbolic job fails", Fraction(600))
