"""The key `stochastic`, what it refuses, and its steps."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated

from smokedyn import limits
from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import ZERO
from smokedyn.io.config.keys import Keys, Positive, key, whole
from smokedyn.io.config.options import Checks, Options
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.traits import NOT_ORDINARY, Scope, Trait, model_within

SCOPE = Scope("stochastic simulation", Trait.AGEING | Trait.STRATA | NOT_ORDINARY)
_RUNS = 1_000


@dataclass(frozen=True, kw_only=True)
class Stochastic(Keys):
    runs: Annotated[int, whole(10, limits.RANDOM_RUNS)] = key("How many random runs", _RUNS)
    size: Positive | None = key("The people in one unit of the model, for jumps; 1 unless set")


@dataclass(frozen=True, kw_only=True)
class StochasticKeys(Keys):
    stochastic: Stochastic | None = key("Random runs: jumps of one person, or the model's noise")


def whole_people(model: Model, values: Values, size: Fraction) -> dict[str, Fraction]:
    """The initial values that are no whole number of people, at the nearest that is."""
    moved = {*model.population, *(end for f in model.flows for end in (f.source, f.target))}
    people = {k: x * size for k, x in values.initial_state().items() if k in model.dynamic}
    near = {k: math.floor(x + Fraction(1, 2)) for k, x in people.items() if k in moved}
    near = {k: n for k, n in near.items() if abs(n - people[k]) > 1e-9 * abs(people[k])}
    if near and (total := sum(map(abs, people.values()))) < 2:
        raise SmokedynError(
            f"with `size` {float(size):g}, the whole population is {float(total):g} people. Set "
            "`size` to the number of people in one unit of the model, as in `size: 1000`.",
            "size-missing",
        )
    if word := next((word for word, count in near.items() if not count), None):
        unit = Fraction(10) ** math.floor(math.log10(least := size / abs(people[word])) - 1)
        raise SmokedynError(
            f"{word} starts with {float(people[word]):g} people, which rounds to nobody. Raise "
            f"`size` to {float(math.ceil(least / unit) * unit):g}, or change the initial value.",
            "rounds-to-nobody",
        )
    return {word: count / size for word, count in near.items()}


def _require_jumps(model: Model) -> None:
    for word, role in model.roles.items():
        if role == "auxiliary" and model.equations.get(word, ZERO) != ZERO:
            raise SmokedynError(
                f"the auxiliary {word} follows an equation, and exact jumps need a state that is "
                f"constant between them. Write it as `flows`, so that {word} jumps too, or give "
                "the model `noise`.",
                "auxiliary-equation",
            )
    if model.why_numerical and (model.equations or model.dynamic != model.compartments):
        raise SmokedynError(
            f"{model.why_numerical}. For jumps, give it `flows` alone, and no counters.",
            "equations-too-large",
        )
    if all(model.typed_rhs[word] == ZERO for word in model.dynamic):
        raise SmokedynError(
            "nobody moves in this model, so there are no jumps. Remove `stochastic`.", "no-jumps"
        )


def _require_feasible(model: Model, values: Values, asked: Stochastic, points: int) -> None:
    if not model.noise:
        _require_jumps(model)
    elif asked.size:
        raise SmokedynError(
            "the model's `noise` alone sets the strength of chance. Remove `size`.",
            "size-with-noise",
        )
    if asked.runs > (most := limits.RANDOM_NUMBERS // _numbers(model, points)):
        raise SmokedynError(
            f"{asked.runs} runs at {points} time points pass the limit of {limits.RANDOM_NUMBERS} "
            f"numbers. Ask for fewer `points`, or at most {most} `runs`.",
            "too-many-runs",
        )
    if asked.size and not values.fitted:
        whole_people(model, values, asked.size)


def _numbers(model: Model, points: int) -> int:
    """Those that are held for one run."""
    return len(model.roles) * (points + 1) + 4


def _check(checks: Checks, asked: StochasticKeys) -> StochasticKeys:
    if not ((given := asked.stochastic) and checks.supports(SCOPE, ("stochastic",))):
        return StochasticKeys()
    if not checks.source.intact((checks.name,)) and checks.model.strata:
        return asked
    model, values = checks.written_out()
    if not model.noise:
        given = replace(given, size=given.size or Fraction(1))
    try:
        _require_feasible(model, values, given, checks.scenario.schedule.points)
    except SmokedynError as error:
        checks.refuse(("stochastic",), str(error), error.code)
    return StochasticKeys(stochastic=given)


def _plan(topic: Topic, _: Study) -> None:
    if not (asked := topic.config["stochastic"]):
        return
    model = model_within(SCOPE, topic.config["model"])
    megabytes = asked.runs * _numbers(model, topic.config["schedule"].points) * 8 // 10**6
    memory = 1_000 + megabytes * (4 if model.noise else 2)
    topic.add("stochastic", threads=8 if asked.runs > _RUNS else 1, mem_mb=memory)
    topic.draw("chance", "random_runs", reads=["stochastic.csv", "stochastic_paths.csv"])
    if model.infected:
        topic.draw("chance", "extinction", reads=["stochastic.json", "extinction.csv"])


SPEC = Spec(Options(StochasticKeys, _check), _plan, scopes=(SCOPE,))
