"""What fills a parameter or an initial value: a number, a value for each level, or a table."""

import hashlib
import itertools
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from smokedyn import limits
from smokedyn.errors import Problem, SmokedynError, shorten, suggest
from smokedyn.expressions.tree import ZERO, Expr, number, rational
from smokedyn.io.config import schema
from smokedyn.io.config.strata import (
    cell_formulas,
    cell_word,
    copies_in_rates,
    copies_in_state,
    numeric,
    told_at,
)
from smokedyn.io.config.validation import check_sign, formula
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.io.tables.joined import joined, with_shape
from smokedyn.io.text_file import read_bytes
from smokedyn.model.dates import Calendar
from smokedyn.model.model import Model
from smokedyn.model.scenario import TableSource, Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import (
    PRIME,
    Cell,
    Shape,
    Strata,
    base_of,
    count,
    described,
    find_cell,
    levels_in,
    ordered,
    stratum_of,
)
from smokedyn.model.strata.shapes import check_within, shape_of, sums_and_routes, with_shapes

_OF_TABLES = [f.name for f in fields(schema.Given) if f.name not in ("by", "values", "table")]


@dataclass
class Filler:
    """Reads values into `values`. A parameter that gets further strata gets them in `model`.

    Once the model `is_whole`, that must leave its sums and flows as they are.
    """

    source: Source
    folder: Path
    model: Model
    values: Values
    compartments: Collection[str]
    is_whole: bool = False
    given: set[str] = field(default_factory=set)

    def parameter(self, place: Place, word: str, given: schema.Setting) -> None:
        with told_at(self.source, place):
            table = self._table(word, given, given.value is not None, is_count=False)
            by = table.by if table else _axes(self.model.strata, given.by)
            self.widened(word, by)
            key = self._key(place, word, self.model.parameters, "parameter")
            numbers = {key: given.value} if key and given.value is not None else {}
            if key and table and key not in self.model.by:
                numbers[key] = Fraction(0)  # until `at_start` reads the table
            for name, text, at in self._levels(place, word, given, by, {}) if key else ():
                numbers[name] = formula(self.source, at, text, ()).evaluate({})
            for name, value in numbers.items():
                check_sign(self.source, place, name, value, self.model.signed)
            if key:
                self.values = self.values.filled(key, numbers, {}, table)

    def initial(self, place: Place, word: str, given: schema.Start) -> None:
        model = self.model
        if not (key := self._key(place, word, model.compartments, "compartment")):
            return
        with told_at(self.source, place):
            shape = model.by.get(base_of(key), ())
            table = self._table(word, given, given.initial is not None, is_count=True)
            by = table.by if table else _axes(model.strata, given.by)
            if extra := [axis for axis in by if axis not in shape]:
                raise SmokedynError(
                    f"the value is by {described(extra)}, and {key} is not. Give one value, or "
                    "choose the table's rows with `where`."
                )
            first = {axis: 0 for axis in shape if axis not in by}
            if lone := [axis for axis in first if by and not model.strata[axis].is_partial]:
                message = f"{key} is not given by {described(lone)}, so all start in the first "
                self._warn(place, message + "level of that.")
            texts = [(key, given.initial or "0", (*place, "initial"))]
            known = (*self.compartments, *model.parameters, *numeric(model.strata))
            exprs: dict[str, Expr] = {}
            for name, text, at in (*texts, *self._levels(place, word, given, by, first)):
                expr = formula(self.source, at, text, known, bool(model.strata))
                check_within(model, expr, name)
                exprs |= self._in_cells(at, name, expr)
            self.values = self.values.filled(key, {}, exprs, table)

    def state(
        self, place: Place, entries: Mapping[str, str], known: Collection[str]
    ) -> dict[str, Expr]:
        """For `starts` and `reference`, whose formulas fill the cells as those of `initial` do."""
        found = cell_formulas(self.source, place, self.model, entries, "compartment", known)
        parts = (self._in_cells((*place, key), key, expr) for key, expr in found.items())
        return {key: expr for part in parts for key, expr in part.items()}

    def _in_cells(self, place: Place, key: str, expr: Expr) -> dict[str, Expr]:
        """A formula by age alone fills the first of the years since quitting, as a table would."""
        model, own = self.model, shape_of(self.model, expr)
        owner, cell = model.cell(key)
        lacking = [a for a in model.by.get(owner, ()) if own and a not in (*own, *cell)]
        first = {axis: 0 for axis in lacking if model.strata[axis].is_partial}
        filled = model.cell_name(owner, cell | first)
        for copy in copies_in_state(model, filled, expr)[:1]:
            self._warn(place, str(copy))
        if not first:
            return {key: expr}
        self._warn(
            place, f"the formula is not by {described(first)}, so it fills the first level of that."
        )
        return {key: ZERO, filled: expr}

    def warn_of_narrow_tables(self, place: Place) -> None:
        """A scenario's table may lack a stratum that the model's value has."""
        model, tables = self.model, self.values.tables
        for key in sorted(self.given & tables.keys() - model.roles.keys()):
            if lost := {*model.by.get(key, ())} - {*tables[key].by}:
                narrow = with_shapes(model, model.by | {key: tables[key].by})
                with suppress(SmokedynError):  # a formula may pick a level that the table lacks
                    found = [copies for _, copies in copies_in_rates(narrow)]
                    found += [copies_in_state(narrow, *p) for p in self.values.initial.items()]
                    for copy in itertools.chain(*found):
                        if copy.stratum in lost and key in model.needs(copy.term):
                            self._warn((*place, key), f"with this table, {copy}")
                            break

    def _warn(self, place: Place, message: str) -> None:
        self.source.warnings.append(self.source.at(place, message))

    def _key(self, place: Place, word: str, owners: tuple[str, ...], what: str) -> str | None:
        key = cell_word(self.source, place, self.model, word, owners, what)
        self.given |= {key} if key else set()
        return key

    def widened(self, word: str, by: Shape | Expr) -> Model:
        """The model, in which the parameter has these strata and those that `word` picks from."""
        model, owner = self.model, base_of(word)
        own = model.by.get(owner, ())
        axes = {*own}
        # Where the formula or the word is wrong, its own check tells why.
        with suppress(SmokedynError):
            axes.update(shape_of(model, by) if isinstance(by, Expr) else by)
        for among in (own, ordered(model.strata, {*model.strata, *own})):
            with suppress(SmokedynError):
                axes.update(find_cell(model.strata, owner, among, levels_in(word)))
                break
        shape = ordered(model.strata, axes)
        if owner not in model.parameters or shape == own:
            return model
        if count(model.strata, shape) > limits.FORMULA_CELLS:
            raise SmokedynError(f"{owner} passes the limit of {limits.FORMULA_CELLS} cells.")
        if not self.is_whole:
            self.model = replace(model, by=model.by | {owner: shape})
            return self.model
        wider = with_shapes(model, model.by | {owner: shape})
        for key, expr in (*model.equations.items(), *self.values.initial.items()):
            check_within(wider, expr, key)
        if sums_and_routes(wider) != sums_and_routes(model):
            raise SmokedynError(
                f"with {owner} by {described(shape)}, a sum or a flow would cover other cells "
                "than in the model. Give the parameter that `by` in the model."
            )
        self.model, self.values = wider, replace(self.values, by=wider.by)
        return wider

    def _table(
        self, word: str, given: schema.Given, has_value: bool, is_count: bool
    ) -> TableSource | None:
        ways = has_value + (given.values is not None) + bool(given.table)
        if ways > 1 or (ways == 0 and (given.by or not is_count)):
            raise SmokedynError(
                f"{word} has {'several values' if ways else 'no value'}. Give it one of: a "
                "number, `by` with `values`, or a `table`."
            )
        if "[" in word and not has_value:
            raise SmokedynError(f"{word} is one level. Give it a single value.")
        if not given.table:
            if stray := [key for key in _OF_TABLES if getattr(given, key)]:
                raise SmokedynError(f"`{stray[0]}` belongs to a table. Add `table`, or remove it.")
            return None
        if set("{}") & set(given.table):
            raise SmokedynError("the table's path holds a brace. Rename the file.")
        for axis in given.columns:
            _axes(self.model.strata, [axis])
        raw = read_bytes(self.folder / given.table, given.table, limits.TABLE_BYTES)
        asked = TableSource(
            given.table,
            hashlib.sha256(raw).hexdigest(),
            len(raw),
            **{key: getattr(given, key) for key in _OF_TABLES if key not in ("scale", "bands")},
            scale=given.scale or Fraction(1),
            is_divided=given.bands == "divide" if given.bands else is_count,
            by=_axes(self.model.strata, given.by),
            folder=self.folder,
        )
        return with_shape(asked, self.model.strata)

    def _levels(
        self, place: Place, word: str, given: schema.Given, by: Shape, also: Cell
    ) -> Iterator[tuple[str, str, Place]]:
        """Each cell's name, its text and its place. Levels nest in the order of `by`."""
        if given.values is None:
            return
        strata, axes = self.model.strata, _typed_axes(given.by)
        if not axes:
            raise SmokedynError(f"{word} has `values` but no `by`. Name their stratum.")

        def walk(values: Any, cell: Cell, at: Place) -> Iterator[tuple[str, str, Place]]:
            if len(cell) == len(axes):
                name = self.model.cell_name(word, cell | also)
                if not isinstance(values, str):
                    raise SmokedynError(f"{name} needs one value. Check `by` and the brackets.")
                yield name, values, at
                return
            axis = axes[len(cell)]
            levels = stratum_of(strata, axis).levels
            if isinstance(values, list) and len(values) == len(levels):
                steps: dict[int, Any] = {i: i for i in range(len(levels))}
            elif isinstance(values, dict):
                steps = {find_cell(strata, word, (axis,), [k])[axis]: k for k in values}
            else:
                raise SmokedynError(
                    f"{word} needs a value for each level of {described([axis])}. Write "
                    f"{{{levels[0]}: ..., ...}}, or a list of {len(levels)}."
                )
            if len(steps) < len(values):
                raise SmokedynError(f"{word} has two values for one level. Remove one.")
            for index, level in enumerate(levels):
                if index not in steps:
                    raise SmokedynError(f"{word} has no value for {level}. Give it one.")
                yield from walk(values[steps[index]], cell | {axis: index}, (*at, steps[index]))

        yield from walk(given.values, {}, (*place, "values"))


def _typed_axes(by: list[str]) -> list[str]:
    return [word + PRIME * by[:index].count(word) for index, word in enumerate(by)]


def _axes(strata: Strata, by: list[str]) -> Shape:
    for word in (word for word in by if word not in strata):
        raise SmokedynError(f"unknown stratum '{shorten(word)}'. {suggest(word, strata)}")
    if len(by) > len({*by}) + 1:
        raise SmokedynError("only one stratum may stand twice, for a contact matrix. Remove one.")
    return ordered(strata, _typed_axes(by))


def at_start(
    source: Source, place: Place | None, model: Model, values: Values, schedule: Schedule | None
) -> Values:
    """Checks each table over the schedule. One without strata also gives its first value.

    Faults are told at `place`, or else at the model's own entries.
    """
    calendar, firsts = schedule.calendar if schedule else Calendar(), []
    for key, table in values.tables.items():
        is_initial = key in model.roles
        where = place or ("compartments" if is_initial else "parameters", key)
        with told_at(source, where):
            found = joined(table, model.strata, calendar)
            start = float(schedule.start) if schedule else found.times[0]
            firsts += [rational(start)] if table.is_timed and model.strata else []
            if schedule or not table.is_timed:
                end = float(schedule.end) if schedule and not is_initial else start
                found.require(key, start, end, key in model.signed)
                source.warnings += [Problem(table.file, 0, loss) for loss in found.losses]
            if key not in model.by:
                value = rational(found.first_value(start))
                entries = ({}, {key: number(value)}) if is_initial else ({key: value}, {})
                values = values.filled(key, *entries, table)
    order = {key: index for index, key in enumerate(model.parameters)}
    ranked = sorted(values.parameters.items(), key=lambda pair: order[base_of(pair[0])])
    return replace(
        values,
        parameters=dict(ranked),
        start=max(firsts, default=Fraction(0)),
        calendar=calendar if firsts else None,
    )
