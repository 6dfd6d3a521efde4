"""Warnings of keys in a scenario that have no effect, or whose effect another key undoes."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields
from fractions import Fraction

from smokedyn.config import schema
from smokedyn.config.models import NO_R0
from smokedyn.config.options import Checks
from smokedyn.config.records import Model, Scenario
from smokedyn.config.schedule import Schedule
from smokedyn.config.strata.levels import base_of
from smokedyn.config.yaml_file import Place
from smokedyn.errors import shorten
from smokedyn.expressions.tree import Expr


@dataclass(frozen=True)
class Replacement:
    """From `at`, a change gives `word` a value that does not rest on the scenario's own."""

    word: str
    at: Fraction
    value: Expr
    is_throughout: bool

    def __str__(self) -> str:
        new = shorten(str(self.value))
        return f"the change at {float(self.at):g} replaces {self.word} by {new}"


def replacements(model: Model, scenario: Scenario) -> list[Replacement]:
    """The first of each parameter, and those of initial values by a `set` at the start."""
    schedule, changes = scenario.schedule, scenario.schedule.changes
    # The history of a model with delays is made of the scenario's own values.
    in_history = {*model.roles, *model.parameters} if model.lags else set()
    at_start = in_history.union(*(expr.names for expr in scenario.values.initial.values()))
    stages = []
    for time, holders in schedule.in_force().items():
        read = {name for k, i in holders.items() for name in changes[i].parameters[k].names}
        if time < schedule.end:
            stages.append({k: changes[i] for k, i in holders.items() if base_of(k) not in read})
    firsts = {word: change for stage in reversed(stages) for word, change in stage.items()}
    found = [
        Replacement(
            word,
            change.at,
            change.parameters[word],
            base_of(word) not in at_start and all(word in stage for stage in stages),
        )
        for word, change in firsts.items()
    ]
    sets = [pair for c in changes if c.at == schedule.start for pair in c.jump.items()]
    read = at_start.union(*(model.needs(expr) for _, expr in sets))
    return found + [
        Replacement(word, schedule.start, expr, True)
        for word, expr in sets
        if base_of(word) not in read
    ]


def warn_of_replaced(
    checks: Checks, places: dict[str, Place], what: str, is_spell_enough: bool = False
) -> None:
    """For parameters and initial values that a key sets or varies, each given with its place.

    If `is_spell_enough`, a change that holds for part of the run is told of too, unless its new
    value is itself among those that are varied.
    """
    model, owners = checks.model, {*map(base_of, places)}
    for found in replacements(model, checks.scenario) if places else ():
        if not (found.is_throughout or (is_spell_enough and not found.value.names & owners)):
            continue
        owner = base_of(found.word)
        for word, place in places.items():
            if model.overlap(word, found.word) and (
                is_spell_enough or _covers(model, found.word, word)
            ):
                when = "" if found.is_throughout else " while that holds"
                checks.warn(
                    place,
                    f"{found}, so {what} has no effect on the trajectories{when}. Write the "
                    f"change in terms of {owner}, or give the new value a parameter of its own.",
                )


def _covers(model: Model, wide: str, narrow: str) -> bool:
    (owner, cell), (other, inner) = model.cell(wide), model.cell(narrow)
    return owner == other and cell.items() <= inner.items()


def warn_of_varied(
    checks: Checks, place: Place, words: Collection[str], what: str, is_spell_enough: bool = True
) -> None:
    """For a key that tries other values of `words`, each as a single number."""
    model, values, schedule = checks.model, checks.scenario.values, checks.scenario.schedule
    states = (*values.initial.values(), *(values.reference or {}).values())
    changed = (expr for change in schedule.changes for expr in change.parameters.values())
    read = _read_in_a_run(model, schedule).union(*(expr.names for expr in (*states, *changed)))
    for word in words:
        owner, cell = model.cell(word)
        table = values.tables.get(owner)
        levels = {x for k, x in values.parameters.items() if base_of(k) == owner}
        if owner not in (*read, *model.roles):
            message = f"no formula of the model uses {owner}, so {what} has no effect. Remove it."
        elif table and (table.is_timed or {*table.by} - cell.keys()):
            message = (
                f"{what} replaces the table of {word} by one number. To keep the table, multiply "
                f"{owner} by a new parameter of 1, and vary that."
            )
        elif len(levels) > 1 and not cell:
            message = (
                f"{what} gives all levels of {word} one number. To keep their differences, name "
                f"single levels, or multiply {word} by a new parameter of 1 and vary that."
            )
        else:
            continue
        checks.warn((*place, word), message)
    warn_of_replaced(checks, {word: (*place, word) for word in words}, what, is_spell_enough)


def _read_in_a_run(model: Model, schedule: Schedule) -> set[str]:
    """The names whose changed values count. Initial values and changes read the scenario's own."""
    jumps = (expr for change in schedule.changes for expr in change.jump.values())
    return set().union(*(expr.names for expr in (*model.formulas, *jumps)))


def warn_of_values(checks: Checks, keys: schema.Scenario) -> None:
    """For the values that a scenario sets itself."""
    model, scenario = checks.model, checks.scenario
    given: dict[str, Place] = {
        word: ("initial" if base_of(word) in model.roles else "parameters", word)
        for word in checks.given
    }
    warn_of_replaced(checks, given, "this value")
    for label, state in scenario.starts.items() if keys.starts else ():
        warn_of_replaced(checks, {word: ("starts", label, word) for word in state}, "this start")
    if keys.reference and not model.infected:
        checks.warn(("reference",), NO_R0)


def warn_of_changes(scenarios: list[Checks]) -> None:
    """This needs the whole study, since the analyses of one scenario may run another."""
    own_keys = {entry.name for entry in fields(schema.Scenario)}
    sources = {checks.source.file: checks.source for checks in scenarios}
    in_analyses = {
        name
        for source in sources.values()
        for place, names in source.names_used.items()
        if place[1] not in own_keys
        for name in names
    }
    for checks in (checks for checks in scenarios if checks.source.intact((checks.name,))):
        read = in_analyses | _read_in_a_run(checks.model, checks.scenario.schedule)
        told = set[int]()
        for index, message in (*_idle(checks, read), *_overlaps(checks)):
            if index >= checks.inherited_changes and index not in told:
                told.add(index)
                checks.warn(("changes", index - checks.inherited_changes), message)


def _idle(checks: Checks, read: set[str]) -> Iterator[tuple[int, str]]:
    schedule = checks.scenario.schedule
    for index, change in enumerate(schedule.changes):
        runs = " and in ".join(run for run, end in checks.longer_runs.items() if change.at <= end)
        if not (change.parameters or change.jump):
            yield index, "the change has no `parameters` and no `set`, so it does nothing."
        elif change.at > schedule.end and runs:
            end = float(schedule.end)
            yield (
                index,
                f"the change comes after the scenario's end, {end:g}. It acts only in {runs}.",
            )
        elif change.at > schedule.end or not change.lasts_past(schedule.start):
            yield index, "the change lies outside the scenario's time, so it does nothing."
        elif change.jump and not change.every and change.at < schedule.start:
            yield index, "the `set` comes before the scenario's start, so it does nothing."
        for owner in (key for key in map(base_of, change.parameters) if key not in read):
            yield (
                index,
                f"no rate or definition uses {owner}, so changing it does nothing. Initial values "
                "and other changes read the scenario's own value. Set it under `parameters`.",
            )


def _overlaps(checks: Checks) -> Iterator[tuple[int, str]]:
    """Once for each parameter: the later of two changes wins, and they do not compound."""
    schedule, told = checks.scenario.schedule, set[str]()
    changes = schedule.changes
    felt = {pair for holders in schedule.in_force().values() for pair in holders.items()}
    for (word, later), (other, earlier) in _pairs(schedule):
        owner = base_of(other)
        is_read = owner in changes[later].parameters[word].names
        if owner in told or max(earlier, later) < checks.inherited_changes:
            continue
        if checks.model.overlap(word, other) and (is_read or (other, earlier) not in felt):
            verb = "replaces"
        elif is_read and owner != base_of(word):
            verb = f"reads the scenario's own {owner}, and not"
        else:
            continue
        told.add(owner)
        yield (
            max(earlier, later),
            f"the change at {float(changes[later].at):g} {verb} the value that the change at "
            f"{float(changes[earlier].at):g} gives to {other}, so their effects do not combine. "
            "Write the combined value in the later one, or end the earlier one with `until`.",
        )


def _pairs(schedule: Schedule) -> Iterator[tuple[tuple[str, int], tuple[str, int]]]:
    """Each entry of a change, with the last entry for each name that still holds when it starts."""
    changes, latest = schedule.changes, dict[str, int]()
    for index in sorted(range(len(changes)), key=lambda index: changes[index].at):
        change, time = changes[index], max(changes[index].at, schedule.start)
        if time <= schedule.end and change.lasts_past(time):
            held = [pair for pair in latest.items() if changes[pair[1]].lasts_past(time)]
            yield from (((word, index), pair) for word in change.parameters for pair in held)
            latest |= dict.fromkeys(change.parameters, index)
