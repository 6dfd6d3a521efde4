"""Parameter values and initial values, from a number, a value for each level, or a table."""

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
from smokedyn.expressions.lags import without_lags
from smokedyn.expressions.tree import ZERO, Expr, number, rational
from smokedyn.io.config import schema
from smokedyn.io.config.strata import (
    cell_formulas,
    cell_word,
    copies_in_rates,
    copies_in_state,
    numeric,
    warn_of_copies,
)
from smokedyn.io.config.validation import can_write_out, check_sign, checked_value, formula
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.io.tables.by_strata import joined, with_shape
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

_TABLE_KEYS = [f.name for f in fields(schema.Given) if f.name not in ("by", "values", "table")]


@dataclass
class ValueReader:
    """Reads values into `values`. A parameter that gets further strata gets them in `model`.

    Once the model `is_complete`, that must leave its sums and flows as they are.
    """

    source: Source
    folder: Path
    model: Model
    values: Values
    compartments: Collection[str]
    is_complete: bool = False
    given: set[str] = field(default_factory=set)

    def parameter(self, place: Place, word: str, given: schema.Setting) -> None:
        with self.source.errors_at(place):
            table = self._table(word, given, given.value is not None, is_count=False)
            by = table.by if table else _axes(self.model.strata, given.by)
            self.widened(word, by)
            if not (key := self._key(place, word, self.model.parameters, "parameter")):
                return
            numbers = {} if given.value is None else {key: given.value}
            if table and key not in self.model.by:
                numbers[key] = Fraction(0)  # until `read_tables` reads the table
            for name, text, at in self._levels(place, word, given, {}):
                numbers[name] = formula(self.source, at, text, ()).evaluate({})
            for name, value in numbers.items():
                check_sign(self.source, place, name, value, self.model.signed)
            self.values = self.values.filled(key, numbers, {}, table)

    def initial(self, place: Place, word: str, given: schema.Start) -> None:
        model = self.model
        if not (key := self._key(place, word, model.compartments, "compartment")):
            return
        with self.source.errors_at(place):
            shape = model.by.get(base_of(key), ())
            table = self._table(word, given, given.initial is not None, is_count=True)
            by = table.by if table else _axes(model.strata, given.by)
            if extra := [axis for axis in by if axis not in shape]:
                raise SmokedynError(
                    f"the value is by {described(extra)}, and {key} is not. Give one value, or "
                    "choose the table's rows with `where`.",
                    "strata-mismatch",
                )
            first = {axis: 0 for axis in shape if axis not in by}
            if lone := [axis for axis in first if by and not model.strata[axis].is_partial]:
                message = f"{key} is not given by {described(lone)}, so all start in the first "
                self.source.warn(place, message + "level of that.", "first-level")
            texts = [(key, given.initial or "0", (*place, "initial"))]
            known = (*self.compartments, *model.parameters, *numeric(model.strata))
            exprs: dict[str, Expr] = {}
            for name, text, at in (*texts, *self._levels(place, word, given, first)):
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
        model = self.model
        own = shape_of(model, expr)
        owner, cell = model.cell(key)
        lacking = [a for a in model.by.get(owner, ()) if own and a not in (*own, *cell)]
        first = {axis: 0 for axis in lacking if model.strata[axis].is_partial}
        filled = model.cell_name(owner, cell | first)
        warn_of_copies(self.source, place, copies_in_state(model, filled, expr))
        if not first:
            return {key: expr}
        message = f"the formula is not by {described(first)}, so it fills the first level of that."
        self.source.warn(place, message, "first-level")
        return {key: ZERO, filled: expr}

    def warn_of_narrow_tables(self, place: Place) -> None:
        """A scenario's table may lack a stratum that the model's value has."""
        model, tables = self.model, self.values.tables
        for key in sorted(self.given & tables.keys() - model.roles.keys()):
            if not (lost := {*model.by.get(key, ())} - {*tables[key].by}):
                continue
            narrow = with_shapes(model, model.by | {key: tables[key].by})
            with suppress(SmokedynError):  # a formula may pick a level that the table lacks
                found = [copies for _, copies in copies_in_rates(narrow)]
                found += [copies_in_state(narrow, *p) for p in self.values.initial.items()]
                for copy in itertools.chain(*found):
                    if copy.stratum in lost and key in model.needs(copy.term):
                        message = f"with this table, {copy}"
                        self.source.warn((*place, key), message, "copied-to-levels")
                        break

    def _key(self, place: Place, word: str, owners: tuple[str, ...], what: str) -> str | None:
        key = cell_word(self.source, place, self.model, word, owners, what)
        if key:
            self.given.add(key)
        return key

    def widened(self, word: str, by: Shape | Expr) -> Model:
        """The model, in which the parameter has these strata and those that `word` picks from."""
        model = self.model
        owner = base_of(word)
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
            raise SmokedynError(
                f"{owner} passes the limit of {limits.FORMULA_CELLS} cells.", "over-limit"
            )
        if not self.is_complete:
            self.model = replace(model, by=model.by | {owner: shape})
            return self.model
        wider = with_shapes(model, model.by | {owner: shape})
        for key, expr in (*model.equations.items(), *self.values.initial.items()):
            check_within(wider, expr, key)
        if sums_and_routes(wider) != sums_and_routes(model):
            raise SmokedynError(
                f"with {owner} by {described(shape)}, a sum or a flow would cover other cells "
                "than in the model. Give the parameter that `by` in the model.",
                "strata-mismatch",
            )
        self.model = wider
        self.values = replace(self.values, by=wider.by)
        return wider

    def _table(
        self, word: str, given: schema.Given, has_value: bool, is_count: bool
    ) -> TableSource | None:
        ways = [has_value, given.values is not None, bool(given.table)].count(True)
        remedy = "Give it one of: a number, `by` with `values`, or a `table`."
        if ways > 1:
            raise SmokedynError(f"{word} has several values. {remedy}", "conflicting-keys")
        if ways == 0 and (given.by or not is_count):
            raise SmokedynError(f"{word} has no value. {remedy}", "missing-value")
        if "[" in word and not has_value:
            raise SmokedynError(f"{word} is one level. Give it a single value.", "strata-mismatch")
        if not given.table:
            if stray := [key for key in _TABLE_KEYS if getattr(given, key)]:
                raise SmokedynError(
                    f"`{stray[0]}` belongs to a table. Add `table`, or remove it.", "missing-key"
                )
            return None
        if set("{}") & set(given.table):
            raise SmokedynError("the table's path holds a brace. Rename the file.", "bad-name")
        for axis in given.columns:
            _axes(self.model.strata, [axis])
        raw = read_bytes(self.folder / given.table, given.table, limits.TABLE_BYTES)
        asked = TableSource(
            given.table,
            hashlib.sha256(raw).hexdigest(),
            len(raw),
            **{key: getattr(given, key) for key in _TABLE_KEYS if key not in ("scale", "bands")},
            scale=given.scale or Fraction(1),
            is_divided=given.bands == "divide" if given.bands else is_count,
            by=_axes(self.model.strata, given.by),
            folder=self.folder,
        )
        return with_shape(asked, self.model.strata)

    def _levels(
        self, place: Place, word: str, given: schema.Given, also: Cell
    ) -> Iterator[tuple[str, str, Place]]:
        """Each cell's name, its text and its place. Levels nest in the order of `by`."""
        if given.values is None:
            return
        strata = self.model.strata
        axes = _typed_axes(given.by)
        if not axes:
            raise SmokedynError(
                f"{word} has `values` but no `by`. Name their stratum.", "missing-key"
            )

        def walk(values: Any, cell: Cell, at: Place) -> Iterator[tuple[str, str, Place]]:
            if len(cell) == len(axes):
                name = self.model.cell_name(word, cell | also)
                if not isinstance(values, str):
                    raise SmokedynError(
                        f"{name} needs one value. Check `by` and the brackets.", "strata-mismatch"
                    )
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
                    f"{{{levels[0]}: ..., ...}}, or a list of {len(levels)}.",
                    "strata-mismatch",
                )
            if len(steps) < len(values):
                raise SmokedynError(
                    f"{word} has two values for one level. Remove one.", "duplicate"
                )
            for index, level in enumerate(levels):
                if index not in steps:
                    raise SmokedynError(
                        f"{word} has no value for {level}. Give it one.", "missing-value"
                    )
                yield from walk(values[steps[index]], cell | {axis: index}, (*at, steps[index]))

        yield from walk(given.values, {}, (*place, "values"))


def _typed_axes(by: list[str]) -> list[str]:
    return [word + PRIME * by[:index].count(word) for index, word in enumerate(by)]


def _axes(strata: Strata, by: list[str]) -> Shape:
    for word in by:
        if word not in strata:
            raise SmokedynError(
                f"unknown stratum '{shorten(word)}'. {suggest(word, strata)}", "unknown-name"
            )
    if len(by) > len({*by}) + 1:
        raise SmokedynError(
            "only one stratum may stand twice, for a contact matrix. Remove one.", "duplicate"
        )
    return ordered(strata, _typed_axes(by))


def read_tables(
    source: Source, place: Place | None, model: Model, values: Values, schedule: Schedule | None
) -> Values:
    """Checks each table over the schedule. One without strata also gives its first value.

    Faults are reported at `place`, or else at the model's own entries.
    """
    calendar = schedule.calendar if schedule else Calendar()
    firsts = []
    for key, table in values.tables.items():
        is_initial = key in model.roles
        where = place or ("compartments" if is_initial else "parameters", key)
        with source.errors_at(where):
            found = joined(table, model.strata, calendar)
            start = float(schedule.start) if schedule else found.times[0]
            if table.is_timed and model.strata:
                firsts.append(rational(start))
            if schedule or not table.is_timed:
                end = float(schedule.end) if schedule and not is_initial else start
                found.require(key, start, end, key in model.signed)
                source.warnings += [
                    Problem(table.file, 0, note.text, code=note.code)
                    for note in found.warnings(start)
                ]
            if key not in model.by:
                value = rational(found.first_value(start))
                if is_initial:
                    values = values.filled(key, {}, {key: number(value)}, table)
                else:
                    values = values.filled(key, {key: value}, {}, table)
    order = {key: index for index, key in enumerate(model.parameters)}
    ranked = sorted(values.parameters.items(), key=lambda pair: order[base_of(pair[0])])
    return replace(
        values,
        parameters=dict(ranked),
        start=max(firsts, default=Fraction(0)),
        calendar=calendar if firsts else None,
    )


def check_lagged_rows(
    source: Source, place: Place, model: Model, values: Values, schedule: Schedule
) -> None:
    """Checks the rows of tables from before the start, as far back as a lag reads them."""
    start = float(schedule.start)
    for lag in model.lags:
        if (key := lag.args[0].name) not in values.timed:
            continue
        earliest = start
        for begin, _, changed in schedule.stages():
            # A delay that has no value is refused by its own check.
            with suppress(ArithmeticError, ValueError, KeyError):
                delay = without_lags(lag.args[1]).substitute(changed).evaluate(values.parameters)
                earliest = min(earliest, float(begin - delay))
        with source.errors_at(place):
            table = joined(values.tables[key], model.strata, schedule.calendar)
            gaps = []
            for time in table.times[max(table.row_at(earliest), 0) : table.row_at(start)]:
                try:
                    table.require(key, time, time, True)  # as if signed, so only a gap fails
                except SmokedynError as gap:
                    gaps.append(gap)
                else:
                    table.require(key, time, time, key in model.signed)
            if gaps:
                message = f"{gaps[0]} A lag reads that time, and takes the next value in its place."
                source.warn(place, message, "table-gap")


def check_initial(source: Source, place: Place, model: Model, values: Values) -> None:
    owners: dict[str, Expr] = {}
    for key, expr in values.initial.items():
        owners[base_of(key)] = owners.get(base_of(key), ZERO) + expr
        if model.strata and not expr.names:
            check_sign(source, (*place, key), key, expr.evaluate({}), model.signed)
    if not can_write_out(source, place, owners) or model.strata:
        return
    try:
        for key, value in values.initial_state().items():
            check_sign(source, (*place, key), key, value, model.signed)
    except SmokedynError as error:
        source.refuse(place, str(error), "undefined-value")


def check_reference(source: Source, place: Place, model: Model, values: Values) -> None:
    for key, expr in (values.reference or {}).items():
        value = checked_value(source, (*place, key), expr, values)
        check_sign(source, (*place, key), key, value, model.signed)
        if value and base_of(key) in model.infected:
            source.refuse(
                (*place, key),
                f"{key} is infected, so its reference value is 0. Remove it.",
                "conflicting-keys",
            )
