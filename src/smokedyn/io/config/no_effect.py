"""Warnings of keys in a scenario that have no effect, or whose effect another key undoes."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields, replace
from fractions import Fraction

from smokedyn.errors import shorten
from smokedyn.expressions.tree import Expr
from smokedyn.io.config import schema
from smokedyn.io.config.models import NO_R0
from smokedyn.io.config.options import Checks
from smokedyn.io.config.yaml_file import Place
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario
from smokedyn.model.schedule import Change, Schedule
from smokedyn.model.strata.levels import base_of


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
            is_covered = _covers(model, found.word, word)
            if is_covered or (is_spell_enough and model.overlap(word, found.word)):
                where = "the trajectories" if is_covered else "that level"
                when = "" if found.is_throughout else " while that holds"
                checks.warn(
                    place,
                    f"{found}, so {what} has no effect on {where}{when}. Write the change in "
                    f"terms of {owner}, or give the new value a parameter of its own.",
                )


def _covers(model: Model, wide: str, narrow: str) -> bool:
    (owner, cell), (other, inner) = model.cell(wide), model.cell(narrow)
    return owner == other and cell.items() <= inner.items()


def warn_of_varied(
    checks: Checks, place: Place, words: Collection[str], what: str, is_spell_enough: bool = True
) -> None:
    """For a key that runs the scenario at other values of `words`."""
    model, values, schedule = checks.model, checks.scenario.values, checks.scenario.schedule
    states = (*values.initial.values(), *(values.reference or {}).values())
    reach = max([float(schedule.end), *checks.longer_runs.values()])
    changed = (x for c in schedule.changes if c.at <= reach for x in c.parameters.values())
    read = _read_in_a_run(model, schedule).union(*(expr.names for expr in (*states, *changed)))
    for word in (word for word in words if base_of(word) not in (*read, *model.roles)):
        checks.warn(
            (*place, word),
            f"no rate, definition, initial value or change in the run uses {word}, so {what} has "
            "no effect. Remove it.",
        )
    warn_of_flattened(checks, place, words, what)
    warn_of_replaced(checks, {word: (*place, word) for word in words}, what, is_spell_enough)


def warn_of_flattened(checks: Checks, place: Place, words: Collection[str], what: str) -> None:
    """For a key that gives each of `words` a single number, in all its cells and at all times."""
    model, values = checks.model, checks.scenario.values
    entries: dict[str, object] = {**values.parameters, **values.initial}
    for word in words:
        owner, cell = model.cell(word)
        table, is_split = values.tables.get(owner), len(cell) < len(model.by.get(owner, ()))
        levels = {x for key, x in entries.items() if model.overlap(word, key)}
        if table and (owner in values.timed or {*table.by} - cell.keys()):
            loss = f"replaces the table of {word} by one number. To keep the table"
        elif is_split and (len(levels) > 1 or (table and owner in model.roles)):
            loss = f"gives all levels of {word} one number. To keep their differences"
        else:
            continue
        remedy = (
            "name single levels" if owner in model.roles else "vary a factor that multiplies it"
        )
        checks.warn((*place, word), f"{what} {loss}, {remedy}.")


def _read_in_a_run(model: Model, schedule: Schedule) -> set[str]:
    """The names whose changed values count. Initial values and changes read the scenario's own."""
    jumps = (expr for change in schedule.changes for expr in change.jump.values())
    return set().union(*(expr.names for expr in (*model.formulas, *jumps)))


def warn_of_values(checks: Checks, keys: schema.ScenarioKeys, base: Scenario) -> None:
    """For what a scenario sets itself, over the `base` that it inherits."""
    model, scenario = checks.model, checks.scenario
    given: dict[str, Place] = {
        word: ("initial" if base_of(word) in model.roles else "parameters", word)
        for word in checks.given
    }
    warn_of_replaced(checks, given, "this value")
    for label, state in scenario.starts.items() if keys.starts else ():
        warn_of_replaced(checks, {word: ("starts", label, word) for word in state}, "this start")
    starts = scenario.starts.values() if keys.starts is None else ()
    read = {name for state in starts for expr in state.values() for name in expr.names}
    for word in (word for word in given if starts and base_of(word) not in read):
        if all(any(_covers(model, other, word) for other in state) for state in starts):
            checks.warn(
                given[word],
                f"each of the inherited `starts` sets {word}, so no trajectory starts from "
                "this value. To drop them, write `starts: {}`.",
            )
    inherited = zip(base.schedule.changes, scenario.schedule.changes, strict=False)
    passed = ((old, new) for old, new in inherited if new.at < scenario.schedule.start)
    if any(
        _jumps(base.schedule, old) and not _jumps(scenario.schedule, new) for old, new in passed
    ):
        checks.warn(
            ("time",),
            "an inherited `set` comes before this start, so it does nothing here. If it has "
            "happened, put its effect into `initial`.",
        )
    if keys.reference and not model.infected:
        checks.warn(("reference",), NO_R0)


def _jumps(schedule: Schedule, change: Change) -> int:
    return replace(schedule, changes=(change,)).event_count()


def warn_of_changes(scenarios: list[Checks]) -> None:
    """This needs the whole study, since the analyses of one scenario may run another."""
    own_keys = {entry.name for entry in fields(schema.ScenarioKeys)}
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
    schedule, sets = checks.scenario.schedule, set[tuple[str, Fraction]]()
    lagged = {lag.args[0].name for lag in checks.model.lags}
    for index, change in enumerate(schedule.changes):
        is_felt = change.lasts_past(schedule.start) or lagged & {*map(base_of, change.parameters)}
        runs = " and in ".join(run for run, end in checks.longer_runs.items() if change.at <= end)
        if not (change.parameters or change.jump):
            yield index, "the change has no `parameters` and no `set`, so it does nothing."
        elif change.at > schedule.end and runs:
            end = float(schedule.end)
            yield (
                index,
                f"the change comes after the scenario's end, {end:g}. It acts only in {runs}.",
            )
        elif change.at > schedule.end or not is_felt:
            yield index, "the change lies outside the scenario's time, so it does nothing here."
        elif change.jump and not _jumps(schedule, change):
            yield index, "the `set` falls outside the scenario's time, so it does nothing here."
        for word, expr in change.jump.items():
            read_by_it = checks.model.needs(expr)
            if (word, change.at) in sets and base_of(word) not in read_by_it:
                yield (
                    index,
                    f"this `set` undoes an earlier one of {word} at the same time. Write it in "
                    f"terms of {base_of(word)}, or remove one.",
                )
            sets -= {(name, change.at) for name in read_by_it}
        sets |= {(word, change.at) for word in change.jump}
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
        formula = changes[later].parameters[word]
        is_read = owner in formula.names and formula.name != base_of(word)  # k: k just goes back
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
            "Let the later one hold the whole effect, and end the earlier one with `until`.",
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
