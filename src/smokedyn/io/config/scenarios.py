"""Scenario files: inheritance, values and time."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

from smokedyn.errors import shorten
from smokedyn.io.config import schema
from smokedyn.io.config.keys import Keys
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.config.no_effect import warn_of_changes, warn_of_values
from smokedyn.io.config.options import Checks, Options, Others, scenario_keys
from smokedyn.io.config.settings import Settings
from smokedyn.io.config.strata import cell_formulas, copies_in_state, warn_of_copies
from smokedyn.io.config.validation import (
    checked_value,
    file_name_fault,
    is_known,
    moment,
    needs_no_keys,
    validated,
)
from smokedyn.io.config.values import (
    ValueReader,
    check_initial,
    check_lagged_rows,
    check_reference,
    read_tables,
)
from smokedyn.io.config.yaml_file import Source
from smokedyn.model.dates import Calendar
from smokedyn.model.scenario import Scenario, Values, value_fault
from smokedyn.model.schedule import Change, Schedule
from smokedyn.model.strata.levels import base_of, narrowness


@dataclass(frozen=True)
class _Declared:
    source: Source
    keys: schema.ScenarioKeys | None
    blank: set[str]  # the keys that were left blank, and so stand for their defaults


def read_scenarios(
    sources: list[Source],
    models: Mapping[str, LoadedModel | None],
    folder: Path,
    options: tuple[Options, ...],
) -> dict[str, Scenario | None]:
    """Every declared scenario, in file order; None for one that errors keep from being built."""
    entries = _entries(sources, scenario_keys(options))
    done: dict[str, Scenario | None] = {}
    read: list[Checks] = []
    for name in entries:
        for link in reversed(_unresolved_ancestors(name, entries, done)):
            checks = _resolve(link, entries[link], done, models, folder, options)
            done[link] = checks.scenario if checks else None
            if checks:
                read.append(checks)
    others: Others = dict.fromkeys(entries) | {checks.name: checks for checks in read}
    for checks, entry in itertools.product(read, options):
        if entry.relate:
            entry.relate(checks, others)
    warn_of_changes(read)
    return {name: done[name] for name in entries}


def _entries(sources: list[Source], kind: type[schema.ScenarioKeys]) -> dict[str, _Declared]:
    entries: dict[str, _Declared] = {}
    taken: dict[str, str] = {}
    for source in sources:
        if not isinstance(source.data, dict | None):
            source.refuse(
                (), "a scenario file maps names to scenarios. Start with `my_name:`.", "wrong-type"
            )
            continue
        for name, data in (source.data or {}).items():
            if name == "format":
                validated(Settings, {name: data}, source)
            elif fault := file_name_fault(name, taken, "scenario"):
                source.refuse((name,), fault, "bad-name")
            else:
                taken[name.casefold()] = f"'{name}' ({source.file}:{source.lines.get((name,), 1)})"
                blank = _fill_blank_keys(kind, data, source, name)
                entries[name] = _Declared(source, validated(kind, data, source, (name,)), blank)
    return entries


def _fill_blank_keys(
    kind: type[schema.ScenarioKeys], data: Any, source: Source, name: str
) -> set[str]:
    """`stochastic:` asks for that analysis with its defaults. Other blank keys ask for nothing."""
    filled: set[str] = set()
    if not isinstance(data, dict):
        return filled
    for entry in fields(kind):
        if data.get(entry.name, "") is not None or entry.default == "":
            continue
        if entry.default is None and needs_no_keys(entry.type):
            data[entry.name] = {}
            filled.add(entry.name)
        else:
            message = f"`{entry.name}` is blank, so it has no effect. Fill it in, or remove it."
            source.warn((name, entry.name), message, "blank-key")
    return filled


def _unresolved_ancestors(
    name: str, entries: dict[str, _Declared], done: dict[str, Scenario | None]
) -> list[str]:
    chain: dict[str, None] = {}
    while name not in done:
        entry = entries[name]
        if name in chain:
            loop = [*list(chain)[list(chain).index(name) :], name]
            entry.source.refuse(
                (name, "extends"),
                f"`extends` forms a circular loop: {shorten(' -> '.join(loop), 200)}. "
                "Give one of them a `model` instead.",
                "circular",
            )
            break
        chain[name] = None
        parent = entry.keys and entry.keys.extends
        if not parent or not is_known(entry.source, (name, "extends"), parent, entries, "scenario"):
            break
        name = parent
    return list(chain)


def _resolve(
    name: str,
    entry: _Declared,
    done: dict[str, Scenario | None],
    models: Mapping[str, LoadedModel | None],
    folder: Path,
    options: tuple[Options, ...],
) -> Checks | None:
    source, keys = entry.source, entry.keys
    if keys is None:
        return None
    if not (base := _base(name, source, keys, done, models)):
        # What does not depend on the model is still checked.
        if not keys.extends:
            _span(name, source, keys, Schedule(), "year")
        return None
    loaded = models[base.model]
    assert loaded
    reader = ValueReader(
        source, folder, loaded.model.under(base.values), base.values, loaded.model.roles, True
    )
    _read_values(name, keys, reader)
    schedule = _schedule(name, keys, reader, base)
    model, values, starts = reader.model, reader.values, base.starts
    if source.intact((name,)):
        values = _on_the_same_dates(name, reader, base, schedule)
        values = read_tables(source, (name,), model, values, schedule)
        with source.errors_at((name, "changes" if keys.changes else "time"), "over-limit"):
            schedule.require_few_events(model.ageing_step)
    if keys.starts is not None:
        known = (*model.roles, *model.parameters)
        starts = {
            label: reader.state((name, "starts", label), state, known)
            for label, state in keys.starts.items()
        }
    if source.intact((name,)) and (fault := value_fault(model, values)):
        source.refuse((name, "parameters"), fault, "out-of-range")
    if source.intact((name,)):
        check_lagged_rows(source, (name,), model, values, schedule)
    problems = len(source.problems)
    check_initial(source, (name, "initial"), model, values)
    if len(source.problems) == problems:
        for label, state in starts.items():
            check_initial(source, (name, "starts", label), model, values.started(state))
    stale = [key for key in values.fitted if base_of(key) in model.roles]
    if stale and not schedule.starts_with(base.schedule):
        source.refuse(
            (name, "time"),
            f"the initial {stale[0]} is fitted for the start {float(base.schedule.start):g} "
            f"of {keys.extends}. Keep that start, or set `initial`.",
            "conflicting-keys",
        )
    unit = keys.time_unit or base.time_unit
    scenario = Scenario(
        base.model, keys.description, unit, values, schedule, starts, base.fitted_by
    )
    given = sorted(reader.given)
    inherited = len(base.schedule.changes)
    checks = Checks(name, source, model, loaded.labels, scenario, folder, given, inherited)
    checked: dict[str, Any] = {}
    for option in options:
        result = _checked_option(checks, option, keys, entry.blank)
        checked |= {key.name: getattr(result, key.name) for key in fields(option.keys)}
    checks.scenario = replace(checks.scenario, options=checked)
    warn_of_values(checks, keys, base)
    _check_changed_values(checks)
    return checks


def _checked_option(
    checks: Checks, option: Options, keys: schema.ScenarioKeys, blank: set[str]
) -> Keys:
    """If a blank key asks for an analysis whose defaults cannot run, the scenario goes without."""
    own = [entry.name for entry in fields(option.keys) if entry.name in blank]
    if not own:
        return option.check(checks, keys)
    source = checks.source
    trial = replace(source, problems=[], warnings=[], damaged={*source.damaged})
    option.check(replace(checks, source=trial), keys)
    if trial.problems:
        cause = trial.problems[0].message
        message = f"`{own[0]}` is blank and its defaults cannot run, so it is left out: {cause}"
        checks.warn((own[0],), message, "blank-key")
        without: dict[str, Any] = dict.fromkeys(own)
        keys = replace(keys, **without)
    return option.check(checks, keys)


def _check_changed_values(checks: Checks) -> None:
    values, schedule = checks.scenario.values, checks.scenario.schedule
    order = checks.model.order
    for index, change in enumerate(schedule.changes[checks.inherited_changes :]):
        for key, expr in change.parameters.items():
            place = ("changes", index, "parameters", key)
            value = checked_value(checks.source, (checks.name, *place), expr, values)
            if not expr.names & {*values.fitted}:
                checks.check_sign(place, key, value)
            if order and key == order.name:
                message = f"the order {key} cannot change within a run. Sweep it."
                checks.refuse(place, message, "conflicting-keys")


def _base(
    name: str,
    source: Source,
    keys: schema.ScenarioKeys,
    done: dict[str, Scenario | None],
    models: Mapping[str, LoadedModel | None],
) -> Scenario | None:
    """What the scenario starts from: its parent, or its model's own values."""
    if keys.extends:
        parent = done.get(keys.extends)
        if parent and keys.model not in (None, parent.model):
            source.refuse(
                (name, "model"),
                f"{keys.extends} already fixes the model as {parent.model}. Remove `model`.",
                "conflicting-keys",
            )
        return parent
    if not keys.model:
        if source.intact((name,)):
            source.refuse(
                (name,),
                f"the scenario {name} has no model. Add `model` or `extends`.",
                "missing-key",
            )
        return None
    if not is_known(source, (name, "model"), keys.model, models, "model"):
        return None
    loaded = models[keys.model]
    if loaded is None:
        return None
    return Scenario(keys.model, "", loaded.labels.time_unit, loaded.values, Schedule(), {})


def _read_values(name: str, keys: schema.ScenarioKeys, reader: ValueReader) -> None:
    """Whole names come first, so that a level beside one goes over it."""
    for word in sorted(keys.parameters, key=narrowness):
        reader.parameter((name, "parameters", word), word, keys.parameters[word])
    for word in sorted(keys.initial, key=narrowness):
        reader.initial((name, "initial", word), word, keys.initial[word])
    reader.warn_of_narrow_tables((name, "parameters"))
    source, model, values = reader.source, reader.model, reader.values
    fitted = tuple(key for key in values.fitted if not {key, base_of(key)} & reader.given)
    for key in sorted(reader.given):
        if "[" in key and base_of(key) in fitted:
            source.refuse(
                (name,),
                f"{base_of(key)} is fitted as a whole, so {key} cannot be set beside it. Set it in "
                "`changes`, or fit its levels.",
                "conflicting-keys",
            )
    values = replace(values, fitted=fitted)
    if keys.reference is not None:
        place = (name, "reference")
        values = replace(values, reference=reader.state(place, keys.reference, model.parameters))
        check_reference(source, place, model, values)
    reader.values = values


def _span(
    name: str, source: Source, keys: schema.ScenarioKeys, base: Schedule, unit: str
) -> tuple[Schedule, list[Change]]:
    """The scenario's time with the changes that it inherits, and the times of its own changes."""
    time = keys.time or schema.Time()
    calendar = Calendar.starting(unit, time.start if isinstance(time.start, datetime) else None)
    inherits = keys.extends and calendar.origin and (base.changes or time.end is None)
    if (base.calendar.origin or inherits) and calendar.unit != base.calendar.unit:
        source.refuse(
            (name, "time_unit"),
            f"the times of {keys.extends} are in another unit, so its dates would be lost. Keep "
            "that unit, or use `model` in place of `extends`.",
            "unit-mismatch",
        )
    elif base.calendar.origin and calendar.origin:
        base = _shifted(base, calendar.time(datetime.fromisoformat(base.calendar.origin)))
    elif base.calendar.origin:
        calendar = base.calendar

    def read(typed: Fraction | datetime, *place: str | int) -> Fraction:
        return moment(source, (name, *place), typed, calendar)

    start = base.start if time.start is None else read(time.start, "time", "start")
    usual_end = base.end if keys.extends else start + base.end
    end = usual_end if time.end is None else read(time.end, "time", "end")
    if float(start) >= float(end) and source.intact((name, "time")):
        source.refuse(
            (name, "time"),
            f"the time range is reversed or empty: {float(start):g} to {float(end):g}. "
            "Let `end` come after `start`.",
            "reversed-range",
        )
    changes = []
    for index, change in enumerate(keys.changes):
        place = (name, "changes", index)
        at = read(change.at, *place[1:], "at")
        until = None if change.until is None else read(change.until, *place[1:], "until")
        if until is not None and until <= at and source.intact(place):
            source.refuse(
                place,
                "the change's range is reversed. Let `until` come after `at`.",
                "reversed-range",
            )
        changes.append(Change(at, until, {}))
    return Schedule(start, end, time.points or base.points, base.changes, calendar), changes


def _shifted(schedule: Schedule, by: Fraction) -> Schedule:
    """The same dates, counted from another start."""
    changes = tuple(
        replace(
            change, at=change.at + by, until=None if change.until is None else change.until + by
        )
        for change in schedule.changes
    )
    return replace(schedule, start=schedule.start + by, end=schedule.end + by, changes=changes)


def _on_the_same_dates(
    name: str, reader: ValueReader, base: Scenario, schedule: Schedule
) -> Values:
    """Inherited tables keep their dates if the scenario starts on another day than its parent."""
    before = base.schedule.calendar.origin
    values = reader.values
    if not (before and schedule.calendar.origin) or before == schedule.calendar.origin:
        return values
    shift = schedule.calendar.time(datetime.fromisoformat(before))
    sets = (expr for change in base.schedule.changes for expr in change.jump.values())
    if any("t" in expr.names for expr in (*reader.model.formulas, *sets)):
        message = (
            f"t counts from this start, so the formulas that hold t no longer fall on the dates "
            f"that they have in the scenario that starts on {before}. To keep those, add a "
            f"parameter to t and set it to {float(-shift):g} here."
        )
        reader.source.warn((name, "time", "start"), message, "ambiguous-date")
    tables = {
        key: replace(table, shift=table.shift + shift)
        for key, table in values.tables.items()
        if table.is_timed and key not in reader.given
    }
    return replace(values, tables=values.tables | tables)


def _schedule(
    name: str, keys: schema.ScenarioKeys, reader: ValueReader, base: Scenario
) -> Schedule:
    source = reader.source
    span, own = _span(name, source, keys, base.schedule, keys.time_unit or base.time_unit)
    changes = list(span.changes)
    known = reader.model.parameters
    for index, (change, timing) in enumerate(zip(keys.changes, own, strict=True)):
        place = (name, "changes", index)
        new = cell_formulas(
            source,
            (*place, "parameters"),
            reader.model,
            change.parameters,
            "parameter",
            known,
            reader.widened,
        )
        model = reader.model
        names = (*model.roles, *known, *model.definitions, "t")
        jump = cell_formulas(source, (*place, "set"), model, change.set, "compartment", names)
        for word, expr in jump.items():
            warn_of_copies(source, (*place, "set", word), copies_in_state(model, word, expr))
        changes.append(replace(timing, parameters=new, jump=jump, every=change.every))
        if change.every and not change.set:
            message = "`every` repeats a `set`, and nothing else. Add one, or remove it."
            source.reject(place, message, "missing-key")
        elif change.set and timing.until is not None and not (change.every or change.parameters):
            message = "a `set` happens once. Remove `until`, or add `every`."
            source.reject(place, message, "conflicting-keys")
    return replace(span, changes=tuple(changes))
