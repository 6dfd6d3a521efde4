"""Sweeps and phase planes: their keys, and the steps of a scenario's trajectories."""

from dataclasses import dataclass
from fractions import Fraction

from smokedyn import limits
from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.errors import SmokedynError
from smokedyn.io.config.keys import Keys, Names, Number, key
from smokedyn.io.config.no_effect import warn_of_varied
from smokedyn.io.config.options import Checks, Options
from smokedyn.model.infected import vanishes


@dataclass(frozen=True, kw_only=True)
class TrajectoriesKeys(Keys):
    sweeps: dict[str, list[Number]] = key("Values to try, one parameter at a time", {})
    phase_planes: list[Names] | None = key("Pairs of outputs to draw against each other")


def _check(checks: Checks, asked: TrajectoriesKeys) -> TrajectoriesKeys:
    scenario, outputs = checks.scenario, checks.model.outputs
    runs = max([1, len(scenario.starts), *map(len, asked.sweeps.values())])
    model, points = checks.model, scenario.schedule.points
    cells = model.size(*model.roles, *model.definitions) * max(len(scenario.starts), 1)
    if model.strata and cells * points > limits.STRATA_ROWS:
        checks.refuse(
            ("time",),
            f"{cells} cells at {points} time points pass the limit of {limits.STRATA_ROWS} rows "
            "in strata.csv. Ask for fewer `points`.",
            "too-many-rows",
        )
    elif runs * points * (2 + len(outputs)) > limits.TRAJECTORY_CELLS:
        checks.refuse(
            ("time",),
            f"{runs} runs of {scenario.schedule.points} time points pass the limit of "
            f"{limits.TRAJECTORY_CELLS} cells in a table. Ask for fewer.",
            "too-many-rows",
        )
    elif runs > 1 and runs > (most := checks.most_runs()):
        checks.refuse(
            ("sweeps" if asked.sweeps else "starts",),
            f"{runs} runs of this scenario would take days, and pass the limit on the work of an "
            f"ensemble. Ask for at most {most}.",
            "too-much-work",
        )
    for pair in asked.phase_planes or ():
        for word in pair:
            checks.is_known(("phase_planes",), word, outputs, "compartment or definition")
        if len(set(pair)) != 2 or len(pair) != 2:
            checks.refuse(
                ("phase_planes",), "a phase plane has two axes. Write [[P, S]].", "phase-plane-axes"
            )
    sweeps = checks.lists(("sweeps",), asked.sweeps)
    for word, numbers in sweeps.items():
        _check_sweep(checks, word, numbers)
    warn_of_varied(checks, ("sweeps",), sweeps, "the sweep")
    sweeps = {word: list(dict.fromkeys(numbers)) for word, numbers in sweeps.items()}
    planes = _usual_planes(checks) if asked.phase_planes is None else asked.phase_planes
    return TrajectoriesKeys(sweeps=sweeps, phase_planes=planes)


def _check_sweep(checks: Checks, parameter: str, numbers: list[Fraction]) -> None:
    place, values = ("sweeps", parameter), checks.scenario.values
    if not numbers:
        checks.refuse(place, f"the sweep of {parameter} is empty. List its values.", "sweep-empty")
    if checks.model.strata or not any(parameter in e.names for e in values.initial.values()):
        return
    try:
        for value in numbers:
            for word, size in values.overridden({parameter: value}).initial_state().items():
                checks.check_sign(place, word, size)
    except (SmokedynError, ValueError) as error:
        checks.refuse(place, str(error))


def _usual_planes(checks: Checks) -> list[list[str]]:
    model, values, changes = checks.model, checks.scenario.values, checks.scenario.schedule.changes
    if model.why_numerical:
        return []
    unsettled = {
        *values.fitted,
        *values.timed,
        *(word for change in changes for word in change.parameters),
    }
    known = {word: value for word, value in values.parameters.items() if word not in unsettled}
    moving = [word for word in model.dynamic if not vanishes(model.rhs[word], (), known)]
    upright = ([word for word in moving if word in model.infected] or moving[::-1])[:1]
    return [[word, upright[0]] for word in moving if word not in upright][:1]


def _plan(topic: Topic, _: Study) -> None:
    reads = ("trajectories.csv", "equilibria.json")
    topic.add("simulate")
    topic.draw("core", "trajectories", reads=reads)
    if len(topic.config["starts"]) > 1:
        topic.draw("core", "starts", reads=reads)
    for x, y in topic.config["phase_planes"]:
        topic.draw("core", "phase", x, y, reads=reads, stem=f"phase_{x}-{y}")
    for word, numbers in topic.config["sweeps"].items():
        topic.add("sweep", {"parameter": word}, numbers=numbers)
        topic.draw("core", "sweep", word, reads=[f"sweeps/{word}.csv"], stem=f"sweep_{word}")


SPEC = Spec(Options(TrajectoriesKeys, _check), _plan)
