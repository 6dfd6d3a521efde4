"""The keys of model files, and those of a scenario that belong to no analysis."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from smokedyn import limits
from smokedyn.io.config.keys import (
    Format,
    Formula,
    Keys,
    Moment,
    Names,
    Number,
    Positive,
    Read,
    key,
    short,
    whole,
)


@dataclass(frozen=True, kw_only=True)
class Described(Keys):
    description: str = key("What it means", "")
    latex: str | None = key("Its symbol, such as Q_t")
    unit: str = key("Its unit, for axes and tables", "")


@dataclass(frozen=True, kw_only=True)
class Valued(Described):
    signed: bool = key("Whether it may be negative", False)
    assumed: bool = key("Marks a value that the source does not give", False)


@dataclass(frozen=True, kw_only=True)
class Written(Keys):
    """How a table is written, where its cells leave a doubt."""

    sheet: Formula | None = key("The worksheet")
    where: dict[str, Formula] = key("Keeps the rows whose columns hold these values", {})
    decimal: Literal["point", "comma"] | None = key("The decimal mark, where cells leave a doubt")
    dates: Literal["day-first", "month-first"] | None = key("The order in dates such as 01/02/2020")


@dataclass(frozen=True, kw_only=True)
class Given(Written):
    by: Names = key("The strata of the value; one twice for a contact matrix", [])
    values: Any = key("A value for each level, nested in the order of `by`")
    table: str | None = key("A CSV, text or xlsx file, from the study's folder")
    column: str | None = key("The column of values; none if there is one a year or a level")
    time: str | None = key("The column of times; `cohort` if the columns are birth cohorts")
    scale: Positive | None = key("Multiplies the values: 0.01 for per cent")
    columns: dict[str, str] = key("The column of each stratum that is named otherwise", {})
    codes: dict[str, dict[str, Formula]] = key("For each stratum, the level of each code", {})
    bands: Literal["repeat", "divide"] | None = key("What each level in a band such as 18-24 gets")


# The keys of `Given` may also stand inside `initial` and `value`.
Nested = Read("After", lambda value: value, {"type": ["number", "string", "object"]})


@dataclass(frozen=True, kw_only=True)
class Start(Given):
    initial: Annotated[Formula, Nested] | None = key(
        "Initial value; may use parameters and other initial values"
    )


@dataclass(frozen=True, kw_only=True)
class Setting(Given):
    value: Annotated[Number, Nested] | None = key("A number or constant arithmetic")


@dataclass(frozen=True, kw_only=True)
class StratumKeys(Keys):
    levels: list[Formula] = key("Its levels, unless `from` and `to` give them", [])
    first: Number | None = key("The first of numeric levels", alias="from")
    to: Number | None = key("The last of them")
    step: Positive | None = key("The gap between them; 1 unless set")
    every: Positive | None = key("Makes a clock: the time after which everybody moves up a level")
    last: Literal["leaves", "stays"] | None = key("What those in a clock's last level do")
    newborn: dict[str, Formula] = key("Who fills a clock's first level after each tick", {})
    only: Names | None = key("The compartments that it splits; the population unless set")


@dataclass(frozen=True, kw_only=True)
class Compartment(Start, Valued):
    role: Literal["population", "auxiliary", "counter"] = key("Its part in counts", "population")


@dataclass(frozen=True, kw_only=True)
class Parameter(Setting, Valued):
    pass


@dataclass(frozen=True, kw_only=True)
class Definition(Described):
    formula: Formula = key("Its expression", ...)


@dataclass(frozen=True, kw_only=True)
class FlowKeys(Keys):
    source: Names = key("The compartments it leaves; none for an inflow", [], alias="from")
    to: Names = key("The compartment it enters; none for an outflow", [])
    rate: Formula | None = key("The whole rate")
    per_capita: Formula | None = key("A rate that is multiplied by the source")
    along: str = key("A stratum, to whose next level it moves people", "")
    new: bool | None = key("Whether it counts as new infections")
    description: str = key("What it means", "")


@dataclass(frozen=True, kw_only=True)
class ModelFile(Keys):
    format: Format = key("Format version", 1)
    title: str = key("Name in figures and the report", "")
    description: str = key("What the model is about", "")
    source: str = key("Where it was published", "")
    time_unit: str = key("The unit of time, such as year", "")
    unit: str = key("The unit of the population compartments, such as people", "")
    strata: dict[str, Annotated[StratumKeys, short("levels", StratumKeys, list[Formula])]] = key(
        "What splits the compartments, such as sex and age", {}
    )
    compartments: dict[str, Annotated[Compartment, short("initial", Compartment, Formula)]] = key(
        "The state, in the order of every table", ...
    )
    infected: Names = key("The smoking compartments; needed for R0", [])
    parameters: dict[str, Annotated[Parameter, short("value", Parameter, Formula)]] = key(
        "The constants", {}
    )
    definitions: dict[str, Annotated[Definition, short("formula", Definition, Formula)]] = key(
        "Named expressions, usable in rates and written as outputs", {}
    )
    flows: list[FlowKeys] = key("Movements into, between and out of compartments", [])
    equations: dict[str, Formula] = key("Derivatives of compartments that are in no flow", {})
    order: Formula | None = key("Makes the derivatives Caputo's: a number or parameter in (0, 1]")
    noise: list[dict[str, Formula]] = key("Wiener processes, each with its coefficients", [])
    new_infections: dict[str, Formula] | None = key("Overrides the inferred new infections")
    reference: dict[str, Formula] | None = key("Where R0 is taken if no equilibrium fixes that")


@dataclass(frozen=True, kw_only=True)
class Time(Keys):
    start: Moment | None = key("First time or date; 0 unless set")
    end: Moment | None = key("Last time or date; 100 after the start unless set")
    points: Annotated[int, whole(2, limits.TIME_POINTS)] | None = key(
        "Number of output times; 201 unless set"
    )


@dataclass(frozen=True, kw_only=True)
class ChangeKeys(Keys):
    at: Moment = key("When it starts", ...)
    until: Moment | None = key("When it ends; never unless set")
    parameters: dict[str, Formula] = key("New values; may use the scenario's own", {})
    set: dict[str, Formula] = key("New values of compartments, from the state just before", {})
    every: Positive | None = key("Repeats the `set`, before `until`")


@dataclass(frozen=True, kw_only=True)
class ScenarioKeys(Keys):
    model: str | None = key("The model file's name, without .yaml")
    extends: str | None = key("A scenario whose model, values, time and fit this one takes")
    description: str = key("What the scenario is about", "")
    time_unit: str | None = key("Relabels time; converts nothing")
    parameters: dict[str, Annotated[Setting, short("value", Setting, Formula)]] = key(
        "Overrides of parameter values", {}
    )
    initial: dict[str, Annotated[Start, short("initial", Start, Formula)]] = key(
        "Overrides of initial values", {}
    )
    reference: dict[str, Formula] | None = key("Overrides the model's reference state")
    starts: dict[str, dict[str, Formula]] | None = key("Named overrides of `initial`")
    time: Time | None = key("The simulated span")
    changes: list[ChangeKeys] = key("Timed changes of parameters or of the state", [])
