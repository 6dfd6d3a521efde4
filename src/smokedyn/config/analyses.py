"""The optional analyses that a scenario asks for, checked against its model."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from smokedyn.config import limits, schema
from smokedyn.config.closure import vanishes
from smokedyn.config.errors import SmokedynError, shorten
from smokedyn.config.models import checked_value
from smokedyn.config.records import (
    Control,
    Distribution,
    Fit,
    Model,
    Range,
    RegimeMap,
    Scenario,
    Series,
    Uncertainty,
)
from smokedyn.config.validation import (
    check_name,
    check_sign,
    formula,
    formulas,
    is_known,
    known_entries,
    moment,
)
from smokedyn.config.yaml_file import Place, Source

_SAMPLES_PER_JOB = 2**16


def with_analyses(
    scenario: Scenario, name: str, source: Source, keys: schema.Scenario, model: Model, folder: Path
) -> Scenario:
    reader = _Reader(name, source, model, scenario)
    if keys.targets and not keys.compare_to:
        reader.refuse(("targets",), "`targets` belong to a comparison. Add `compare_to`.")
    if keys.fit:
        fit = reader.fit(keys.fit, folder)
        values = replace(scenario.values, fitted=tuple(fit.free))
        scenario = replace(scenario, fit=fit, fitted_by=name, values=values)
        reader = replace(reader, scenario=scenario)
    return replace(
        scenario,
        sweeps=reader.sweeps(keys.sweeps),
        bifurcation=reader.ranges(("bifurcation",), keys.bifurcation),
        phase_planes=reader.phase_planes(keys.phase_planes),
        regime_map=None
        if keys.regime_map is None
        else reader.regime_map(keys.regime_map, keys.regime_map_cells),
        uncertainty=reader.uncertainty(keys.uncertainty) if keys.uncertainty else None,
        compare_to=keys.compare_to,
        targets=dict(sorted(keys.targets.items())),
        control=reader.control(keys.control) if keys.control else None,
    )


@dataclass(frozen=True)
class _Reader:
    name: str
    source: Source
    model: Model
    scenario: Scenario

    def refuse(self, place: Place, message: str) -> None:
        if self.source.intact((self.name, *place)):
            self.source.refuse((self.name, *place), message)

    def lists(
        self, place: Place, entries: Mapping[str, list[Fraction]], also: tuple[str, ...] = ()
    ) -> dict[str, list[Fraction]]:
        """Lists of values for parameters, or for the names in `also`."""
        place = (self.name, *place)
        kept = known_entries(self.source, place, entries, self.model.parameters + also, "parameter")
        for key, numbers in kept.items():
            check_sign(
                self.source,
                (*place, key),
                key,
                min(numbers, default=Fraction(0)),
                self.model.signed,
            )
        return kept

    def ranges(
        self, place: Place, entries: Mapping[str, list[Fraction]], also: tuple[str, ...] = ()
    ) -> dict[str, Range]:
        return {key: (low, high) for key, (low, high) in self.lists(place, entries, also).items()}

    def sweeps(self, entries: dict[str, list[Fraction]]) -> dict[str, tuple[Fraction, ...]]:
        sweeps = self.lists(("sweeps",), entries)
        for key, numbers in sweeps.items():
            if not numbers:
                self.refuse(("sweeps", key), f"the sweep of {key} is empty. List its values.")
            if not any(key in e.names for e in self.scenario.values.initial.values()):
                continue
            for value in numbers:
                try:
                    state = self.scenario.values.overridden({key: value}).initial_state()
                except (SmokedynError, ValueError) as error:
                    self.refuse(("sweeps", key), str(error))
                    break
                for word, size in state.items():
                    check_sign(
                        self.source, (self.name, "sweeps", key), word, size, self.model.signed
                    )
        return {key: tuple(dict.fromkeys(numbers)) for key, numbers in sweeps.items()}

    def phase_planes(self, pairs: list[list[str]] | None) -> tuple[tuple[str, str], ...]:
        model = self.model
        if pairs is None:
            values, changes = self.scenario.values, self.scenario.schedule.changes
            open_ = {*values.fitted, *(key for change in changes for key in change.parameters)}
            known = {key: value for key, value in values.parameters.items() if key not in open_}
            moving = [key for key in model.dynamic if not vanishes(model.rhs[key], (), known)]
            upright = ([key for key in moving if key in model.infected] or moving[::-1])[:1]
            level = [key for key in moving if key not in upright]
            return ((level[0], upright[0]),) if level else ()
        place = (self.name, "phase_planes")
        for pair in pairs:
            for word in pair:
                is_known(self.source, place, word, model.outputs, "compartment or definition")
            if len(set(pair)) != 2 or len(pair) != 2:
                self.refuse(("phase_planes",), "a phase plane has two axes. Write [[P, S]].")
        return tuple((pair[0], pair[1]) for pair in pairs if len(pair) == 2)

    def regime_map(self, entries: dict[str, list[Fraction]], cells: int) -> RegimeMap:
        if len(entries) != 2:
            self.refuse(("regime_map",), "a regime map is over two parameters. Give two ranges.")
        return RegimeMap(self.ranges(("regime_map",), entries), cells)

    def uncertainty(self, keys: schema.Uncertainty) -> Uncertainty:
        model, place = self.model, ("uncertainty", "ranges")
        if keys.spread and keys.spread > 1:
            self.refuse(
                ("uncertainty", "spread"),
                "a spread above 1 makes parameters negative. For 25 %, write 0.25.",
            )
        self.lists(place, {key: entry.range or [] for key, entry in keys.ranges.items()})
        ranges = {
            key: self.distribution((*place, key), keys.ranges[key])
            for key in model.parameters
            if key in keys.ranges
        }
        for word in keys.outputs:
            is_known(
                self.source,
                (self.name, "uncertainty", "outputs"),
                word,
                ("r0", *model.outputs),
                "output",
            )
        usual = ("r0", *model.infected) if model.infected else model.compartments
        samples = 1 << (keys.samples - 1).bit_length()
        jobs = min(keys.jobs or samples // _SAMPLES_PER_JOB, samples // limits.SAMPLE_BLOCK)
        spread = keys.spread or (None if ranges else Fraction(1, 4))
        return Uncertainty(
            spread, ranges, tuple(dict.fromkeys(keys.outputs)) or usual, samples, max(jobs, 1)
        )

    def distribution(self, place: Place, keys: schema.Distribution) -> Distribution:
        if keys.distribution == "log-normal":
            if keys.range or not (keys.median and keys.sigma):
                self.refuse(place, "a log-normal input has `median` and `sigma`, and no `range`.")
            return Distribution(
                keys.distribution, (keys.median or Fraction(1), keys.sigma or Fraction(1))
            )
        low, high = keys.range or (Fraction(1), Fraction(2))
        if not keys.range or keys.median or keys.sigma:
            self.refuse(
                place, f"a {keys.distribution} input has `range: [low, high]` and nothing else."
            )
        elif keys.distribution == "log-uniform" and low <= 0:
            self.refuse(place, "a log-uniform range cannot reach zero. Give a positive lower end.")
        return Distribution(keys.distribution, (low, high))

    def fit(self, keys: schema.Fit, folder: Path) -> Fit:
        if self.scenario.fitted_by:
            self.refuse(
                ("fit",),
                f"the scenario takes the estimates of {self.scenario.fitted_by} and cannot refit. "
                "Use `model` in place of `extends`.",
            )
        try:
            found = (folder / keys.data).is_file() and not set("{}") & set(keys.data)
        except (OSError, ValueError):
            found = False
        if not found:
            self.refuse(
                ("fit", "data"),
                f"the data file '{shorten(keys.data, 200)}' is not found. Give its path, without "
                "braces, from the folder that holds config/.",
            )
        if not (keys.free and keys.observe):
            self.refuse(("fit",), "a fit needs at least one entry in `free` and in `observe`.")
        if len({entry.se is None for entry in keys.observe.values()}) > 1:
            self.refuse(("fit", "observe"), "only some series have `se`. Give it to all or none.")
        place = (self.name, "fit", "observe")
        observe = {
            key: Series(entry.column, entry.scale, entry.se, keys.where | entry.where)
            for key, entry in known_entries(
                self.source, place, keys.observe, self.model.outputs, "output"
            ).items()
        }
        free = self.ranges(("fit", "free"), keys.free, self.model.compartments)
        place, calendar = (self.name, "fit", "until"), self.scenario.schedule.calendar
        until = None if keys.until is None else moment(self.source, place, keys.until, calendar)
        return Fit(keys.data, keys.sheet, keys.time, observe, free, until, keys.decimal, keys.dates)

    def control(self, keys: schema.Control) -> Control:
        model, place = self.model, (self.name, "control")
        names = (*model.outputs, *model.parameters)
        for word in keys.controls:
            check_name(self.source, (*place, "controls", word), word, names)
        known = (*names, *keys.controls, "t")
        parameters = formulas(
            self.source,
            (*place, "parameters"),
            keys.parameters,
            model.parameters,
            "parameter",
            known,
        )
        acting = {word for expr in parameters.values() for word in expr.names}
        if not keys.controls or keys.controls.keys() - acting:
            idle = ", ".join(key for key in keys.controls if key not in acting) or "a control"
            self.refuse(("control",), f"no parameter depends on {idle}. Use it under `parameters`.")
        values = self.scenario.values
        for key, expr in parameters.items():
            used = {word: ends for word, ends in keys.controls.items() if word in expr.names}
            if expr.names <= {*used, *values.parameters} - {*values.fitted} and len(used) <= 8:
                corners = [
                    dict(zip(used, ends, strict=True)) for ends in itertools.product(*used.values())
                ]
                where = (*place, "parameters", key)
                lowest = min(
                    checked_value(
                        self.source,
                        where,
                        expr,
                        replace(values, parameters=values.parameters | corner),
                    )
                    for corner in corners
                )
                check_sign(self.source, where, key, lowest, model.signed)
        cost = formula(self.source, (*place, "cost"), keys.cost, known)
        return Control(
            {key: (low, high) for key, (low, high) in keys.controls.items()}, parameters, cost
        )
