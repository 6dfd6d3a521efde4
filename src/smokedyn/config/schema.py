"""The keys of model files, and those of a scenario that belong to no analysis."""

from dataclasses import dataclass
from typing import Annotated, Literal

from smokedyn import limits
from smokedyn.config.keys import Format, Formula, Keys, Moment, Names, Number, key, short, whole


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
class Compartment(Valued):
    initial: Formula = key("Initial value; may use parameters and other initial values", "0")
    role: Literal["population", "auxiliary", "counter"] = key("Its part in counts", "population")


@dataclass(frozen=True, kw_only=True)
class Parameter(Valued):
    value: Number = key("A number or constant arithmetic", ...)


@dataclass(frozen=True, kw_only=True)
class Definition(Described):
    formula: Formula = key("Its expression", ...)


@dataclass(frozen=True, kw_only=True)
class Flow(Keys):
    source: Names = key("The compartments it leaves; none for an inflow", [], alias="from")
    to: Names = key("The compartment it enters; none for an outflow", [])
    rate: Formula | None = key("The whole rate")
    per_capita: Formula | None = key("A rate that is multiplied by the source")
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
    flows: list[Flow] = key("Movements into, between and out of compartments", [])
    equations: dict[str, Formula] = key("Derivatives of compartments that are in no flow", {})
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
class Change(Keys):
    at: Moment = key("When it starts", ...)
    until: Moment | None = key("When it ends; never unless set")
    parameters: dict[str, Formula] = key("New values; may use the scenario's own", ...)


@dataclass(frozen=True, kw_only=True)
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
