"""The keys of a claims file, and its steps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.io.config.keys import Format, Formula, Keys, Names, Number, Read, key, whole
from smokedyn.model.schedule import Schedule
from smokedyn.model.traits import NOT_SYMBOLIC, VARYING, Scope, Trait

SCOPE = Scope("a verdict on a claim", NOT_SYMBOLIC | VARYING | Trait.NOISE, needs_algebra=True)
State = Annotated[
    dict[str, Formula],
    Read(
        "Before",
        lambda value: {"": value} if isinstance(value, str) else value,
        json_schema_input_type=dict[str, Formula] | Literal["free", "endemic"],
    ),
]


@dataclass(frozen=True, kw_only=True)
class ClaimKeys(Keys):
    scenario: str = key("The scenario that holds the paper's values", ...)
    where: Formula = key("Where the paper prints it", "")
    note: str = key("A remark that is added to the explanation", "")
    parameters: dict[str, Number] = key("Overrides of the scenario's parameters", {})
    abbreviations: dict[str, Formula] = key("Shorthand for this claim alone", {})
    of: Names | None = key("Which equilibrium, output or product the claim is about")
    r0: Formula | None = key('R0, as a number, a formula or a bound such as "< 1"')
    critical: dict[str, Formula] | None = key("Parameter values at which the dynamics change")
    equilibrium: dict[str, Formula] | None = key("Equilibrium values, as numbers or formulas")
    elasticities: dict[str, Formula] | None = key("Numbers, formulas, positive or negative")
    is_equilibrium: dict[str, Formula] | None = key("A state said to be an equilibrium")
    stable: State | None = key("free, endemic or a state")
    unstable: State | None = key("free, endemic or a state")
    globally_stable: Literal["free", "endemic"] | None = key("free or endemic")
    eigenvalues: list[Formula] | None = key("Some or all of them at an equilibrium, in any order")
    endemic_equilibria: Annotated[int, whole(0, 1000)] | None = key(
        "How many endemic equilibria there are"
    )
    bifurcation: dict[str, Literal["forward", "backward"]] | None = key("Direction at R0 = 1")
    raises: dict[str, str] | None = key("Parameters, each with the outcome that it raises")
    lowers: dict[str, str] | None = key("Parameters, each with the outcome that it lowers")


@dataclass(frozen=True, kw_only=True)
class ClaimsFile(Keys):
    format: Format = key("Format version", 1)
    source: str = key("The paper", "")
    abbreviations: dict[str, Formula] = key("The paper's own shorthand", {})
    claims: dict[str, ClaimKeys] = key("The printed results, by name", ...)


def _plan(study: Study, _: Mapping[str, Topic]) -> Iterator[Topic]:
    for name, paper in study.claims.items():
        topic = Topic(("claims", name), {"paper": name}, {}, "claims")
        # Without the schedules, so that an edit of those judges nothing again.
        about = {c.scenario: study.other(c.scenario) for c in paper.claims.values()}
        bare = {key: replace(other, schedule=Schedule()) for key, other in about.items()}
        models = {key: study.scenarios[key].model for key in about}
        topic.add("claims", claims=paper.claims, scenarios=bare, models=models)
        topic.add("claims_page", source=paper.source)
        yield topic


SPEC = Spec(study=_plan, scopes=(SCOPE,))
