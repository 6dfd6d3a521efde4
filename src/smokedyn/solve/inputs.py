"""A scenario's parameters and initial state as arrays, for draws that differ in some of them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO, Expr, add, build, number
from smokedyn.io.tables.by_strata import Joined, joined
from smokedyn.model.arrays import Evaluation, Layout
from smokedyn.model.dates import Calendar
from smokedyn.model.model import in_order
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import narrowness

Arrays = dict[str, Array]


def without_rounding(expr: Expr) -> Expr:
    """1 - 0.7 - 0.3 must be nobody: what rounding leaves of it would seed an epidemic."""
    if expr.op not in ("+", "*", "/", "neg"):
        return expr
    whole = build(expr.op, [*map(without_rounding, expr.args)])
    if expr.op != "+" or all(term.op != "neg" for term in expr.args):
        return whole
    noise = number(Fraction(1, 2**50)) * add(Expr("abs", (term,)) for term in expr.args)
    return Expr("ifelse", (Expr("<", (Expr("abs", (expr,)), noise)), ZERO, whole))


class Inputs:
    """`draws` is always (varied, draw). Arrays that no draw changes have one draw."""

    def __init__(
        self, layout: Layout, values: Values, calendar: Calendar, varied: Sequence[str] = ()
    ) -> None:
        self.layout, self.values = layout, values
        self.varied = sorted(enumerate(varied), key=lambda pair: narrowness(pair[1]))
        self.tables: dict[str, Joined] = {
            key: joined(table, layout.model.strata, calendar)
            for key, table in values.tables.items()
            if key not in varied
        }
        self._initial = {word: without_rounding(expr) for word, expr in values.initial.items()}
        self._rows = {key: np.array(table.rows) for key, table in self.tables.items()}
        numbers = {key: np.array(float(value)) for key, value in values.parameters.items()}
        owner = layout.model.owner
        self._typed = {
            key: x for key, x in numbers.items() if key != owner(key) and owner(key) in self.tables
        }
        self._fixed = self.overlaid(
            {}, {k: x for k, x in numbers.items() if owner(k) not in self.tables}
        )

    def overlaid(self, arrays: Arrays, entries: Mapping[str, Array]) -> Arrays:
        """Each entry, a whole name or some of its cells, goes over what is there."""
        layout, found, own = self.layout, dict(arrays), set()
        for word, value in entries.items():
            owner, cell = layout.cell(word)
            shape = layout.model.by.get(owner, ())
            if not cell:
                found[owner] = layout.spread(value, shape)
                own.discard(owner)
                continue
            old = found[owner] if owner in found else layout.spread(np.float64(0), shape)
            draws = max(old.shape[-1], *np.shape(value)[-1:], 1)
            if owner not in own or draws > old.shape[-1]:
                found[owner] = np.array(np.broadcast_to(old, (*old.shape[:-1], draws)))
                own.add(owner)
            found[owner][layout.index(cell)] = layout.take(value, cell)
        return found

    def _row(self, key: str, time: float) -> Array:
        table = self.tables[key]
        row = max(table.row_at(time), 0)  # a lag may look back past the first
        return self._rows[key][row].reshape(*self.layout.dims(table.asked.by), 1, 1)

    def _of_draws(self, draws: Array, owners: Mapping[str, slice]) -> Arrays:
        shape = (*self.layout.dims(()), 1, -1)
        return {
            key: draws[i].reshape(shape)
            for i, key in self.varied
            if self.layout.model.owner(key) in owners
        }

    def parameters(self, draws: Array, time: float, changed: Mapping[str, Expr]) -> Arrays:
        rows = {key: self._row(key, time) for key in self.tables if key in self.layout.parameters}
        own = self.overlaid(self._fixed, rows | self._typed)
        own = self.overlaid(own, self._of_draws(draws, self.layout.parameters))
        value = Evaluation(self.layout, own)
        return self.overlaid(own, {key: value(expr) for key, expr in changed.items()})

    def initial(self, draws: Array, parameters: Arrays, time: float) -> Arrays:
        layout, entries = self.layout, dict[str, dict[str, Expr]]()
        for word, expr in self._initial.items():
            entries.setdefault(self.layout.model.owner(word), {})[word] = expr
        varied = self._of_draws(draws, layout.states)
        value = Evaluation(layout, parameters)
        for owner in in_order({key: sum(own.values(), ZERO) for key, own in entries.items()}):
            found = {word: value(expr) for word, expr in entries[owner].items()}
            if owner in self.tables:
                by = self.tables[owner].asked.by
                first = {axis: 0 for axis in layout.model.by.get(owner, ()) if axis not in by}
                found[owner] = np.zeros((*layout.dims_of(owner), 1, 1))
                found[owner][layout.index(first)] = self._row(owner, time)
            own = {word: x for word, x in varied.items() if self.layout.model.owner(word) == owner}
            value.known |= self.overlaid(self.overlaid({}, found), own)
        return {key: value.known[key] for key in layout.states}

    def flat(self, arrays: Arrays, slices: Mapping[str, slice], draws: int) -> Array:
        """As (cell, draw). With strata, a draw's cells lie together."""
        size = max((part.stop for part in slices.values()), default=0)
        flat = np.empty((size, draws), order="F" if self.layout.axes else "C")
        for key, view in self.layout.split(flat, slices).items():
            view[...] = arrays[key]
        return flat
