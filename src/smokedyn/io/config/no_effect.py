"""Warnings of keys that have no effect, or whose effect another key overwrites."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from fractions import Fraction

from smokedyn.errors import Note, shorten
from smokedyn.expressions.tree import Expr
from smokedyn.io.config import schema
from smokedyn.io.config.options import Checks
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario
from smokedyn.model.schedule import Change, Schedule
from smokedyn.model.strata.levels import base_of, cells


@dataclass(frozen=True)
class _Replacement:
    """From `at`, a change gives `word` a value that does not depend on the scenario's own."""

    word: str
    at: Fraction
    value: Expr
    is_throughout: bool

    def __str__(self) -> str:
        new = shorten(str(self.value))
        return f"the change at {float(self.at):g} replaces {self.word} by {new}"


def _replacements(model: Model, scenario: Scenario) -> list[_Replacement]:
    """The first of each parameter, and those of initial values by a `set` at the start."""
    schedule = scenario.schedule
    changes = schedule.changes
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
        _Replacement(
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
        _Replacement(word, schedule.start, expr, True)
        for word, expr in sets
        if base_of(word) not in read
    ]


def warn_of_replaced(
    checks: Checks, places: dict[str, Place], what: str, even_in_part: bool = False
) -> None:
    """For parameters and initial values that a key sets or varies, each given with its place.

    `even_in_part` adds the changes that hold for some levels, or for part of the run, unless the
    new value is itself among those that are varied.
    """
    if not places:
        return
    model = checks.model
    owners = {*map(base_of, places)}
    for found in _replacements(model, checks.scenario):
        if not found.is_throughout and (not even_in_part or found.value.names & owners):
            continue
        owner = base_of(found.word)
        for word, place in places.items():
            is_covered = _is_covered(model, word, [found.word])
            if is_covered or (even_in_part and model.overlap(word, found.word)):
                where = "the trajectories" if is_covered else "that level"
                when = "" if found.is_throughout else " while that holds"
                checks.warn(
                    place,
                    f"{found}, so {what} has no effect on {where}{when}. Write the change in "
                    f"terms of {owner}, or give the new value a parameter of its own.",
                    "overwritten",
                )


def _is_covered(model: Model, word: str, others: Iterable[str]) -> bool:
    """Whether each cell of `word` belongs to one of the `others`."""
    picks = [model.cell(other)[1] for other in others if base_of(other) == base_of(word)]
    if not picks:
        return False
    own = model.cell(word)[1]
    axes = tuple({axis for pick in picks for axis in pick} - own.keys())
    return all(
        any(pick.items() <= (own | cell).items() for pick in picks)
        for cell in cells(model.strata, axes)
    )


def warn_of_varied(
    checks: Checks, place: Place, words: Collection[str], what: str, even_in_part: bool = True
) -> None:
    """For a key that runs the scenario, without any noise, at other values of `words`."""
    model, values, schedule = checks.model, checks.scenario.values, checks.scenario.schedule
    states = (*values.initial.values(), *(values.reference or {}).values())
    reach = max([float(schedule.end), *checks.longer_runs.values()])
    changed = (x for c in schedule.changes if c.at <= reach for x in c.parameters.values())
    read = _read_in_a_run(replace(model, noise=()) if model.noise else model, schedule)
    read.update(model.roles, *(expr.names for expr in (*states, *changed)))
    for word in words:
        if base_of(word) in read:
            continue
        if base_of(word) in _read_in_a_run(model, schedule):
            cause = f"only the `noise` uses {word}, and only `stochastic` simulates that"
        else:
            cause = f"no rate, definition, initial value or change in the run uses {word}"
        checks.warn((*place, word), f"{cause}, so {what} has no effect. Remove it.", "no-effect")
    warn_of_flattened(checks, place, words, what)
    warn_of_replaced(checks, {word: (*place, word) for word in words}, what, even_in_part)


def warn_of_flattened(checks: Checks, place: Place, words: Collection[str], what: str) -> None:
    """For a key that gives each of `words` a single number, in all its cells and at all times."""
    model, values = checks.model, checks.scenario.values
    entries: dict[str, object] = {**values.parameters, **values.initial}
    for word in words:
        owner, cell = model.cell(word)
        table = values.tables.get(owner)
        is_split = len(cell) < len(model.by.get(owner, ()))
        levels = {x for key, x in entries.items() if model.overlap(word, key)}
        if table and (owner in values.timed or {*table.by} - cell.keys()):
            loss = f"replaces the table of {word} by one number. To keep the table"
        elif is_split and (len(levels) > 1 or (table and owner in model.roles)):
            loss = f"gives all levels of {word} one number. To keep their differences"
        else:
            continue
        remedy = "vary a factor that multiplies it"
        if owner in model.roles:
            remedy = "name single levels"
        checks.warn((*place, word), f"{what} {loss}, {remedy}.", "flattened")


def _read_in_a_run(model: Model, schedule: Schedule) -> set[str]:
    """The names whose changed values count. Initial values and changes read the scenario's own."""
    sets = (expr for change in schedule.changes for expr in change.jump.values())
    return set().union(*(expr.names for expr in (*model.formulas, *sets)))


def warn_of_reference(source: Source, place: Place, model: Model) -> None:
    if not model.infected:
        message = (
            "`reference` is for R0, and the model lists no `infected`. Add them, or remove it."
        )
        source.warn(place, message, "no-effect")


def warn_of_values(checks: Checks, keys: schema.ScenarioKeys, base: Scenario) -> None:
    """For what a scenario sets itself, over the `base` that it inherits."""
    model, scenario = checks.model, checks.scenario
    given: dict[str, Place] = {
        word: ("initial" if base_of(word) in model.roles else "parameters", word)
        for word in checks.given
    }
    warn_of_replaced(checks, given, "this value")
    if keys.starts:
        for label, state in scenario.starts.items():
            places: dict[str, Place] = {word: ("starts", label, word) for word in state}
            warn_of_replaced(checks, places, "this start")
    elif starts := scenario.starts.values():
        read = {name for state in starts for expr in state.values() for name in expr.names}
        for word, place in given.items():
            if base_of(word) not in read and all(_is_covered(model, word, s) for s in starts):
                checks.warn(
                    place,
                    f"each of the inherited `starts` sets {word}, so no trajectory starts from "
                    "this value. To drop them, write `starts: {}`.",
                    "overwritten",
                )
    if base.schedule.changes and checks.source.data[checks.name].get("changes") == []:
        checks.warn(
            ("changes",),
            f"`changes` adds to those of {keys.extends}, so an empty list drops none. To run "
            "without them, extend a scenario that has none.",
            "no-effect",
        )
    inherited = zip(base.schedule.changes, scenario.schedule.changes, strict=False)
    passed = ((old, new) for old, new in inherited if new.at < scenario.schedule.start)
    if any(
        _event_count(base.schedule, old) and not _event_count(scenario.schedule, new)
        for old, new in passed
    ):
        checks.warn(
            ("time",),
            "an inherited `set` comes before this start, so it does nothing here. If it has "
            "happened, put its effect into `initial`.",
            "no-effect",
        )
    if keys.reference:
        warn_of_reference(checks.source, (checks.name, "reference"), model)


def _event_count(schedule: Schedule, change: Change) -> int:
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
    for checks in scenarios:
        if not checks.source.intact((checks.name,)):
            continue
        schedule = checks.scenario.schedule
        read = in_analyses | _read_in_a_run(checks.model, schedule)
        notes: dict[int, Note] = {}
        for index, change in enumerate(schedule.changes):
            if reason := _why_no_effect(checks, change, read):
                notes[index] = Note("no-effect", reason)
        for index, text in (*_overwritten_sets(checks), *_overlaps(checks)):
            notes.setdefault(index, Note("overwritten", text))
        for index, note in notes.items():
            if index >= checks.inherited_changes:
                checks.warn(("changes", index - checks.inherited_changes), note.text, note.code)


def _why_no_effect(checks: Checks, change: Change, read: set[str]) -> str:
    schedule = checks.scenario.schedule
    owners = [base_of(word) for word in change.parameters]
    is_lagged = any(lag.args[0].name in owners for lag in checks.model.lags)
    runs = " and in ".join(run for run, end in checks.longer_runs.items() if change.at <= end)
    if not (change.parameters or change.jump):
        return "the change has no `parameters` and no `set`, so it does nothing."
    if change.at > schedule.end and runs:
        end = float(schedule.end)
        return f"the change comes after the scenario's end, {end:g}. It acts only in {runs}."
    if change.at > schedule.end or not (change.lasts_past(schedule.start) or is_lagged):
        return "the change lies outside the scenario's time, so it does nothing here."
    if change.jump and not _event_count(schedule, change):
        return "the `set` falls outside the scenario's time, so it does nothing here."
    if unused := [owner for owner in owners if owner not in read]:
        return (
            f"no rate or definition uses {unused[0]}, so changing it does nothing. Initial values "
            "and other changes read the scenario's own value. Set it under `parameters`."
        )
    return ""


def _overwritten_sets(checks: Checks) -> Iterator[tuple[int, str]]:
    """For each entry of a `set` that, whenever it happens, later ones overwrite unread."""
    model, schedule = checks.model, checks.scenario.schedule
    changes = schedule.changes
    uses = Counter(base_of(word) for change in changes for word in change.jump)
    entries = (entry for change in changes for entry in change.jump.items())
    if all(uses[base_of(w)] == 1 or base_of(w) in model.needs(expr) for w, expr in entries):
        return  # which spares listing the events
    together: dict[Fraction, list[int]] = {}
    for index, change in enumerate(changes):
        for time in replace(schedule, changes=(change,)).events():
            together.setdefault(time, []).append(index)
    felt = set()
    overwritten = {}
    for indices in dict.fromkeys(map(tuple, together.values())):
        later: dict[str, int] = {}  # what is set next before it is read, and by which change
        for index in reversed(indices):
            for word in changes[index].jump:
                if _is_covered(model, word, later):
                    by = max(i for other, i in later.items() if model.overlap(word, other))
                    overwritten[index, word] = by
                else:
                    felt.add((index, word))
            later |= dict.fromkeys(changes[index].jump, index)
            read = {name for expr in changes[index].jump.values() for name in model.needs(expr)}
            later = {word: i for word, i in later.items() if base_of(word) not in read}
    for (index, word), by in overwritten.items():
        if (index, word) not in felt:
            yield (
                by,
                f"this `set` undoes an earlier one of {word} at the same time. Write it in "
                f"terms of {base_of(word)}, or remove one.",
            )


def _felt_entries(model: Model, schedule: Schedule) -> set[tuple[str, int]]:
    """Each parameter of a change that holds in some cell at some time, with the change's index."""
    felt = set()
    for holders in schedule.in_force().values():
        entries = list(holders.items())
        for position, (word, index) in enumerate(entries):
            later = (other for other, i in entries[position:] if i != index)
            if (word, index) not in felt and not _is_covered(model, word, later):
                felt.add((word, index))
    return felt


def _overlaps(checks: Checks) -> Iterator[tuple[int, str]]:
    """Once for each parameter: the later of two changes wins, and they do not compound."""
    schedule = checks.scenario.schedule
    changes = schedule.changes
    felt = _felt_entries(checks.model, schedule)
    warned = set()
    for (word, later), (other, earlier) in _pairs(schedule):
        owner = base_of(other)
        formula = changes[later].parameters[word]
        is_read = owner in formula.names and formula.name != base_of(word)  # k: k just goes back
        if owner in warned or max(earlier, later) < checks.inherited_changes:
            continue
        if checks.model.overlap(word, other) and (is_read or (other, earlier) not in felt):
            verb = "replaces"
        elif is_read and owner != base_of(word):
            verb = f"reads the scenario's own {owner}, and not"
        else:
            continue
        warned.add(owner)
        yield (
            max(earlier, later),
            f"the change at {float(changes[later].at):g} {verb} the value that the change at "
            f"{float(changes[earlier].at):g} gives to {other}, so their effects do not combine. "
            "Let the later one hold the whole effect, and end the earlier one with `until`.",
        )


def _pairs(schedule: Schedule) -> Iterator[tuple[tuple[str, int], tuple[str, int]]]:
    """Each entry of a change, with the last entry for each name that still holds when it starts."""
    changes = schedule.changes
    latest: dict[str, int] = {}
    for index in sorted(range(len(changes)), key=lambda index: changes[index].at):
        change = changes[index]
        time = max(change.at, schedule.start)
        if time <= schedule.end and change.lasts_past(time):
            held = [pair for pair in latest.items() if changes[pair[1]].lasts_past(time)]
            yield from (((word, index), pair) for word in change.parameters for pair in held)
            latest |= dict.fromkeys(change.parameters, index)
