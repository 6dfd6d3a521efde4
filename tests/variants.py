"""One small study, and ways to retell it that must leave its results as they are."""

import math
from dataclasses import dataclass, field

import yaml

from smokedyn.model.traits import Trait

END = 10


@dataclass
class Variant:
    """Uptake by contact, and quitting for good. The output `smokers` is per unit of `size`."""

    start: int = 0
    size: int = 1
    strata: dict = field(default_factory=dict)
    contact: str = "sum(S)"
    quitting: str = "gamma"
    parameters: dict = field(default_factory=dict)
    model: dict = field(default_factory=dict)
    changes: list = field(default_factory=list)
    tables: dict = field(default_factory=dict)
    is_large: bool = False

    def files(self, keys):
        """`keys` are those of the scenario `s`, whose `policy` halves the uptake."""
        cells = math.prod(len(stratum["levels"]) for stratum in self.strata.values())
        part = f"{self.size}/{cells}"
        births = {"value": f"20*{part}"} | ({"by": [*self.strata]} if self.strata else {})
        parameters = {"beta": 0.0005, "gamma": 0.1, "mu": 0.02, "u": 0, "zero": 0}
        model = {
            "strata": self.strata,
            "compartments": {"P": f"900*{part}", "S": f"100*{part}"},
            "infected": ["S"],
            "parameters": parameters | {"births": births} | self.parameters,
            "definitions": {"smokers": f"sum(S)/{self.size}"},
            "flows": [
                {"to": "P", "rate": "births"},
                {"from": "P", "to": "S", "per_capita": f"beta*{self.contact}/{self.size}"},
                {"from": "S", "per_capita": f"{self.quitting} + u"},
                {"from": ["P", "S"], "per_capita": "mu"},
            ],
        }
        time = {"start": self.start, "end": self.start + END, "points": 6}
        scenarios = {
            "s": {"model": "m", "time": time} | ({"changes": self.changes} if self.changes else {}),
            "policy": {"extends": "s", "compare_to": "s", "parameters": {"beta": 0.00025}},
        }
        scenarios["s"] |= keys
        return self.tables | {
            "config/models/m.yaml": yaml.safe_dump(model | self.model, sort_keys=False),
            "config/scenarios/s.yaml": yaml.safe_dump(scenarios, sort_keys=False),
        }


def few_cells(variant):
    variant.strata["sex"] = {"levels": ["male", "female"]}


def many_cells(variant):
    variant.strata["region"] = {"levels": [f"r{i}" for i in range(16)]}


def ageing(variant):
    variant.strata["age"] = {"levels": ["young", "old"], "every": 4, "last": "stays"}


def large(variant):
    variant.is_large = True


def time_times_zero(variant):
    variant.quitting += "*(1 + zero*t)"


def table_of_one_value(variant):
    variant.tables["gamma.csv"] = "gamma\n0.1\n"
    variant.parameters["gamma"] = {"table": "gamma.csv", "column": "gamma"}


def constant_table_over_time(variant):
    variant.tables["mu.csv"] = "time,mu\n0,0.02\n3,0.02\n"
    variant.parameters["mu"] = {"table": "mu.csv", "column": "mu"}


def change_of_nothing(variant):
    variant.changes.append({"at": 3, "until": 7, "parameters": {"gamma": "gamma"}})


def event_of_nothing(variant):
    variant.changes.append({"at": 5, "set": {"S": "S"}})


def delay_of_zero(variant):
    variant.parameters["tau"], variant.contact = 0, "lag(sum(S), tau)"


def order_of_one(variant):
    variant.parameters["q"], variant.model["order"] = 1, "q"


def noise_of_zero(variant):
    variant.model["noise"] = [{"S": "zero*S"}]


# Each gives the scenario a trait, or a feature that is none, without changing what it describes.
NEUTRAL = {
    few_cells: Trait.STRATA,
    many_cells: Trait.STRATA,
    ageing: Trait.AGEING,
    large: Trait.LARGE,
    time_times_zero: Trait.TIME_DEPENDENT,
    table_of_one_value: Trait(0),
    constant_table_over_time: Trait.TABLE_OVER_TIME,
    change_of_nothing: Trait(0),
    event_of_nothing: Trait.EVENTS,
    delay_of_zero: Trait.DELAY,
    order_of_one: Trait.FRACTIONAL,
    noise_of_zero: Trait.NOISE,
}
