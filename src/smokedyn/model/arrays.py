"""A model's formulas on NumPy arrays, with strata as axes and shared parts computed once."""

import itertools
import operator
from collections.abc import Iterable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from smokedyn.expressions.code import ON_ARRAYS, Array
from smokedyn.expressions.tree import Expr
from smokedyn.model.model import Model
from smokedyn.model.strata import shapes
from smokedyn.model.strata.levels import PRIME, Cell, Shape, ordered, sizes

_OPERATIONS: dict[str, Any] = ON_ARRAYS | {
    "neg": operator.neg,
    "/": operator.truediv,
    "^": np.power,
    "<": lambda a, b: a.real < b.real,
    "<=": lambda a, b: a.real <= b.real,
    "ifelse": np.where,
}


class Layout:
    """Where each name's cells lie in the flat vectors of states and of parameters.

    A name's own array has every one of `axes`, of length 1 where it lacks the stratum, and then
    one for time and one for draws.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        used = (axis for shape in model.by.values() for axis in shape)
        self.axes = ordered(model.strata, {*model.strata, *used})
        self._lengths = dict(zip(self.axes, sizes(model.strata, self.axes), strict=True))
        self.dims = cache(self._dims)
        self.cell = cache(model.cell)
        self.states = self.slices(model.compartments)
        self.parameters = self.slices(model.parameters)
        self.routes = [shapes.route(model, flow) for flow in model.flows]
        self.levels = {
            axis: np.reshape(stratum.numbers, (*self.dims((axis,)), 1, 1))
            for axis, stratum in model.strata.items()
            if stratum.is_numeric
        }
        self._facts: dict[str, Any] = {}

    def slices(self, names: tuple[str, ...]) -> dict[str, slice]:
        ends = itertools.accumulate(map(self.model.size, names), initial=0)
        return {
            key: slice(*pair) for key, pair in zip(names, itertools.pairwise(ends), strict=True)
        }

    def _dims(self, shape: Shape) -> tuple[int, ...]:
        return tuple(length if axis in shape else 1 for axis, length in self._lengths.items())

    def dims_of(self, name: str) -> tuple[int, ...]:
        return self.dims(self.model.by.get(name, ()))

    def split(self, flat: Array, slices: Mapping[str, slice]) -> dict[str, Array]:
        """Views of a flat array (cell, draw) or (cell, time, draw)."""
        batch = flat.shape[1:] if flat.ndim == 3 else (1, flat.shape[1])
        return {key: flat[part].reshape(*self.dims_of(key), *batch) for key, part in slices.items()}

    def index(self, cell: Cell) -> tuple[slice, ...]:
        return tuple(slice(cell[a], cell[a] + 1) if a in cell else slice(None) for a in self.axes)

    def take(self, array: Array, cell: Cell) -> Array:
        """An array that lacks a stratum is the same at each of its levels."""
        if not cell or not (lengths := dict(zip(self.axes, np.shape(array), strict=False))):
            return array
        return array[self.index({a: i for a, i in cell.items() if lengths.get(a, 1) > 1})]

    def total(self, array: Array, kept: Iterable[str] = ()) -> Array:
        away = {*self.axes} - {*kept}
        axes = tuple(i for i, axis in enumerate(self.axes) if axis in away and array.shape[i] > 1)
        return array.sum(axis=axes, keepdims=True) if axes else array

    def spread(self, value: Any, shape: Shape) -> Array:
        """A read-only view with every cell of the shape."""
        return np.broadcast_to(value, (*self.dims(shape), *(np.shape(value)[-2:] or (1, 1))))

    def positions(self, word: str, slices: Mapping[str, slice]) -> Array:
        """Those of a name's cells, or of the cells that it picks."""
        owner, cell = self.cell(word)
        whole = np.arange(slices[owner].start, slices[owner].stop).reshape(self.dims_of(owner))
        return np.ravel(whole[self.index(cell)])

    def fact(self, expr: Expr) -> Any:
        """What a pick, a sum or a mix is over."""
        if (text := str(expr)) not in self._facts:
            find = {"pick": shapes.picked, "sum": shapes.summed, "mix": shapes.partner}[expr.op]
            self._facts[text] = find(self.model, expr)
        return self._facts[text]


class Evaluation:
    """Formulas at the `known` values. Off their domain they give NaN, if NumPy is told to be quiet.

    `shared` holds the value of each larger part by its text.
    """

    def __init__(self, layout: Layout, known: Mapping[str, Any]) -> None:
        self.layout, self.known = layout, layout.levels | dict(known)
        self.shared: dict[str, Any] = {}

    def named(self, name: str) -> Array:
        if name not in self.known:
            self.known[name] = self(self.layout.model.definitions[name])
        return self.known[name]

    def __call__(self, expr: Expr) -> Any:
        if not expr.args:
            return self.named(expr.name) if expr.name else np.float64(expr.value)
        if len(expr.args) < 4 and expr.op not in ("sum", "mix", "<", "<=", "floor"):
            return self._computed(expr)
        if (text := str(expr)) not in self.shared:
            self.shared[text] = self._computed(expr)
        return self.shared[text]

    def _computed(self, expr: Expr) -> Any:
        layout = self.layout
        if expr.op == "pick":
            return layout.take(self(expr.args[0]), layout.fact(expr))
        if expr.op == "sum":
            summed, term = layout.fact(expr), self(expr.args[0])
            for condition in summed.conditions:
                term = np.where(self(condition), term, 0.0)
            return layout.total(
                layout.take(layout.spread(term, summed.shape), summed.cell), summed.kept
            )
        args = [self(arg) for arg in expr.args]
        if expr.op in ("+", "*"):
            return reduce(operator.add if expr.op == "+" else operator.mul, args)
        if expr.op == "mix":
            return self._mixed(layout.fact(expr), *args)
        return _OPERATIONS[expr.op](*args)

    def _mixed(self, axis: str, matrix: Array, term: Array) -> Array:
        own, other = (self.layout.axes.index(key) for key in (axis, axis + PRIME))
        term = term if np.ndim(term) else self.layout.spread(term, ())
        labels = list(range(matrix.ndim))
        kept = [label for label in labels if label != other]
        return np.expand_dims(
            np.einsum(matrix, labels, term.swapaxes(own, other), labels, kept), other
        )

    def output(self, word: str) -> Array:
        """As (time, draw): a compartment's total over some cells, or a definition's cell."""
        layout = self.layout
        owner, cell = layout.cell(word)
        whole = layout.spread(self.named(owner), layout.model.by.get(owner, ()))
        return layout.total(layout.take(whole, cell)).reshape(whole.shape[-2:])

    def rates(self, into: Mapping[str, Array], gains_only: bool = False) -> None:
        """Adds each compartment's derivative to its array."""
        layout, model = self.layout, self.layout.model
        for key, expr in model.equations.items():
            into[key][...] += self(expr)
        for flow, route in zip(model.flows, layout.routes, strict=True):
            rate = layout.take(self(flow.rate), route.leaves)
            rate = layout.spread(rate, route.over) if model.strata else rate
            for end, cell, sign in (
                (flow.source, route.leaves, -1),
                (flow.target, route.enters, 1),
            ):
                if end and (sign > 0 or not gains_only):
                    part, moved = into[end][layout.index(cell)], rate
                    if route.along:
                        before = (slice(None),) * layout.axes.index(route.along)
                        moved = rate[(*before, slice(-1))]
                        part = part[(*before, slice(-1) if sign < 0 else slice(1, None))]
                    part += sign * layout.total(moved, {*model.by.get(end, ())} - cell.keys())
