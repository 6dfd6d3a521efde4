"""Scenario files: inheritance, values and time."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

from smokedyn.config import schema
from smokedyn.config.dates import Calendar
from smokedyn.config.models import LoadedModel, check_initial, check_reference, checked_value
from smokedyn.config.options import Checks, Options, Others, scenario_keys
from smokedyn.config.records import Change, Model, Scenario, Schedule, Values
from smokedyn.config.settings import Settings
from smokedyn.config.validation import (
    check_sign,
    file_name_fault,
    formulas,
    is_known,
    known_entries,
    moment,
    validated,
)
from smokedyn.config.yaml_file import Source
from smokedyn.errors import shorten


@dataclass(frozen=True)
class _Entry:
    source: Source
    keys: schema.Scenario | None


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
            read += [checks] if checks else []
    others: Others = dict.fromkeys(entries) | {c.name: (c.scenario, c.model) for c in read}
    for checks, entry in itertools.product(read, options):
        if entry.relate:
            entry.relate(checks, others)
    return {name: done[name] for name in entries}


def _entries(sources: list[Source], kind: type[schema.Scenario]) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    taken: dict[str, str] = {}
    for source in sources:
        if not isinstance(source.data, dict | None):
            source.refuse((), "a scenario file maps names to scenarios. Start with `my_name:`.")
            continue
        for name, data in (source.data or {}).items():
            if name == "format":
                validated(Settings, {name: data}, source)
            elif fault := file_name_fault(name, taken, "scenario"):
                source.refuse((name,), fault)
            else:
                taken[name.casefold()] = f"'{name}' ({source.file}:{source.lines.get((name,), 1)})"
                entries[name] = _Entry(source, validated(kind, data, source, (name,)))
    return entries


def _unresolved_ancestors(
    name: str, entries: dict[str, _Entry], done: dict[str, Scenario | None]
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
    entry: _Entry,
    done: dict[str, Scenario | None],
    models: Mapping[str, LoadedModel | None],
    folder: Path,
    options: tuple[Options, ...],
) -> Checks | None:
    source, keys = entry.source, entry.keys
    if keys is None:
        return None
    if not (base := _base(name, source, keys, done, models)):
        # What does not rest on the model is still checked.
        if not keys.extends:
            _span(name, source, keys, Schedule(), "year")
        return None
    loaded = models[base.model]
    assert loaded
    model = loaded.model
    values = _values(name, source, keys, model, base.values)
    starts = base.starts
    if keys.starts is not None:
        known = (*model.roles, *model.parameters)
        starts = {
            label: formulas(
                source, (name, "starts", label), state, model.roles, "compartment", known
            )
            for label, state in keys.starts.items()
        }
    problems = len(source.problems)
    check_initial(source, (name, "initial"), model, values)
    for label, state in starts.items() if problems == len(source.problems) else ():
        check_initial(source, (name, "starts", label), model, values.started(state))
    schedule = _schedule(name, source, keys, model, base)
    if not schedule.starts_with(base.schedule) and (
        stale := [k for k in values.fitted if k in model.roles]
    ):
        source.refuse(
            (name, "time"),
            f"the initial {stale[0]} is fitted for the start {float(base.schedule.start):g} "
            f"of {keys.extends}. "
            "Keep that start, or set `initial`.",
        )
    unit = keys.time_unit or base.time_unit
    scenario = Scenario(
        base.model, keys.description, unit, values, schedule, starts, base.fitted_by
    )
    checks, checked = Checks(name, source, model, scenario, folder), dict[str, Any]()
    for option in options:
        result = option.check(checks, keys)
        checked |= {entry.name: getattr(result, entry.name) for entry in fields(option.keys)}
    checks.scenario = replace(checks.scenario, options=checked)
    own = schedule.changes[len(schedule.changes) - len(keys.changes) :]
    for index, change in enumerate(own):
        for key, expr in change.parameters.items():
            place = ("changes", index, "parameters", key)
            value = checked_value(source, (name, *place), expr, values)
            if not expr.names & {*checks.scenario.values.fitted}:
                checks.check_sign(place, key, value)
    return checks


def _base(
    name: str,
    source: Source,
    keys: schema.Scenario,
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
            )
        return parent
    if not keys.model:
        if source.intact((name,)):
            source.refuse((name,), f"the scenario {name} has no model. Add `model` or `extends`.")
        return None
    if not is_known(source, (name, "model"), keys.model, models, "model"):
        return None
    loaded = models[keys.model]
    if loaded is None:
        return None
    return Scenario(keys.model, "", loaded.labels.time_unit, loaded.values, Schedule(), {})


def _values(name: str, source: Source, keys: schema.Scenario, model: Model, base: Values) -> Values:
    place = (name, "parameters")
    parameters = known_entries(source, place, keys.parameters, model.parameters, "parameter")
    for key, value in parameters.items():
        check_sign(source, (*place, key), key, value, model.signed)
    known = (*model.roles, *model.parameters)
    initial = formulas(source, (name, "initial"), keys.initial, model.roles, "compartment", known)
    values = Values(
        base.parameters | parameters,
        base.initial | initial,
        base.reference,
        tuple(key for key in base.fitted if key not in parameters and key not in initial),
    )
    if keys.reference is not None:
        place = (name, "reference")
        state = formulas(
            source, place, keys.reference, model.roles, "compartment", model.parameters
        )
        values = replace(values, reference=state)
        check_reference(source, place, model, values)
    return values


def _span(
    name: str, source: Source, keys: schema.Scenario, base: Schedule, unit: str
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
        )
    changes = []
    for index, change in enumerate(keys.changes):
        place = (name, "changes", index)
        at = read(change.at, *place[1:], "at")
        until = None if change.until is None else read(change.until, *place[1:], "until")
        if until is not None and until <= at and source.intact(place):
            source.refuse(place, "the change's range is reversed. Let `until` come after `at`.")
        elif at > end or (until is not None and until <= start):
            message = "the change lies outside the scenario's time, so it does nothing."
            source.warnings.append(source.at(place, message))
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


def _schedule(
    name: str, source: Source, keys: schema.Scenario, model: Model, base: Scenario
) -> Schedule:
    span, own = _span(name, source, keys, base.schedule, keys.time_unit or base.time_unit)
    changes = list(span.changes)
    for index, (change, timing) in enumerate(zip(keys.changes, own, strict=True)):
        inner = (name, "changes", index, "parameters")
        new = formulas(
            source, inner, change.parameters, model.parameters, "parameter", model.parameters
        )
        changes.append(replace(timing, parameters=new))
    return replace(span, changes=tuple(changes))
