"""A model's rates as loops over its cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

from smokedyn.expressions.code import NUDGE
from smokedyn.expressions.tree import COMPARISONS, Expr
from smokedyn.model.arrays import Layout
from smokedyn.model.strata.levels import PRIME, Cell, Shape, count, sizes
from smokedyn.solve.codegen.llvm import ARRAY, REAL, LlvmFunction, Value, Variable
from smokedyn.solve.codegen.subexpressions import FIXED, TIME, Part, Parts

At = Mapping[str, Any]  # each axis's index: a number, or a loop's Value


@dataclass(frozen=True)
class _Place:
    """Where a term is added, or taken away: in its own cell, but for `fixed` and a step `along`."""

    array: Value
    shape: Shape
    is_taken: bool = False
    fixed: Cell = field(default_factory=dict)
    along: str = ""


_Term = tuple[Callable[[At], Value], list[_Place]]


def write_rates(
    module: Any, layout: Layout, parts: Parts
) -> tuple[LlvmFunction, LlvmFunction, LlvmFunction]:
    """prepare(t, p, work) freezes the switches as they stand at t, and computes all that is fixed.

    switched(t, p, work) is positive if one stands otherwise. rates(t, p, work, x, dx) writes dx.
    """
    prepare, switched, rates = (
        _RatesWriter(LlvmFunction(module, name, REAL, *[ARRAY] * arrays), layout, parts)
        for name, arrays in (("prepare", 2), ("switched", 2), ("rates", 4))
    )
    for part in parts.stored.values():
        writers = {FIXED: [prepare], TIME: [prepare, switched, rates]}.get(part.follows, [rates])
        for writer in writers:
            writer.store(part)
    prepare.code.finish()
    switched.code.finish(switched.any_switched())
    rates.derivatives()
    rates.code.finish()
    return prepare.code, switched.code, rates.code


class _RatesWriter:
    def __init__(self, code: LlvmFunction, layout: Layout, parts: Parts) -> None:
        self.code, self.layout, self.model, self.parts = code, layout, layout.model, parts
        self.time, self.p, self.work, *self.state = code.arguments
        self._written: dict[tuple[object, ...], Value] = {}
        self._ready = 0  # parts from this offset on are not stored yet

    @contextmanager
    def _loops(self, shape: Shape, at: At, short: str = "") -> Iterator[At]:
        """The axis `short` stops before its last level."""
        outer, lengths = self._written, sizes(self.model.strata, shape)
        self._written = dict(outer) if shape else outer
        with ExitStack() as stack:
            pairs = zip(shape, lengths, strict=True)
            yield {
                **at,
                **{a: stack.enter_context(self.code.loop(n - (a == short))) for a, n in pairs},
            }
        self._written = outer

    def _offset(self, shape: Shape, at: At) -> Any:
        pairs = zip(shape, sizes(self.model.strata, shape), strict=True)
        return reduce(lambda offset, pair: offset * pair[1] + at[pair[0]], pairs, 0)

    def value(self, expr: Expr, at: At) -> Value:
        code = self.code
        while expr.name in self.parts.definitions:
            expr = self.parts.definitions[expr.name]
        if expr.op == "number":
            return code.constant(float(expr.value))
        if expr.op == "name":
            return self._named(expr.name, at)
        if (part := self.parts.stored.get(str(expr))) and part.offset < self._ready:
            stored = self.work[part.offset + self._offset(part.shape, at)]
            return stored > 0 if expr.op in COMPARISONS else stored
        key = (str(expr), *at.items())
        return self._written.get(key) or self._written.setdefault(key, self._computed(expr, at))

    def _named(self, name: str, at: At) -> Value:
        model, layout = self.model, self.layout
        if name == "t":
            return self.time
        if name in model.strata:
            # The levels lie in the work space, after the parts.
            earlier = list(layout.levels)[: list(layout.levels).index(name)]
            return self.work[
                self.parts.size + sum(layout.levels[k].size for k in earlier) + at[name]
            ]
        is_state = name in model.roles
        array, slices = (self.state[0], layout.states) if is_state else (self.p, layout.parameters)
        return array[slices[name].start + self._offset(model.by.get(name, ()), at)]

    def _computed(self, expr: Expr, at: At) -> Value:
        code = self.code
        if expr.op == "pick":
            return self.value(expr.args[0], {**at, **self.layout.fact(expr)})
        first, *rest = args = [self.value(arg, at) for arg in expr.args]
        if expr.op == "^" and expr.args[1].op == "number" and expr.args[1].value in range(1, 9):
            return reduce(Value.__mul__, [first] * int(expr.args[1].value))
        pairwise: dict[str, Any] = {
            "+": Value.__add__,
            "*": Value.__mul__,
            "/": Value.__truediv__,
            "<": Value.__lt__,
            "<=": Value.__le__,
            "min": code.smaller,
            "max": code.larger,
        }
        if expr.op in pairwise:
            return reduce(pairwise[expr.op], args)
        match expr.op:
            case "neg":
                return -first
            case "ifelse":
                return code.choose(first, *rest)
            case "floor":
                return code.math("floor", first + NUDGE * abs(first))
            case "hazard":
                # As exact as log1p, and twice as quick: the last term makes up for the rounding.
                spared = 1 - first
                return (first - (1 - spared)) / spared - code.math("log", spared)
        return code.math({"^": "pow", "abs": "fabs"}.get(expr.op, expr.op), *args)

    def _as_real(self, part: Part, at: At) -> Value:
        value = self._computed(part.expr, at)
        return self.code.choose(value, 1.0, 0.0) if part.expr.op in COMPARISONS else value

    def store(self, part: Part) -> None:
        expr, target, self._ready = part.expr, self.work + part.offset, part.offset
        if expr.op not in ("sum", "mix"):
            with self._loops(part.shape, {}) as at:
                target[self._offset(part.shape, at)] = self._as_real(part, at)
            return
        self._clear(target, count(self.model.strata, part.shape))
        fact, places = self.layout.fact(expr), [_Place(target, part.shape)]

        def mixed(at: At) -> Value:
            other = {**at, fact: at[fact + PRIME]}
            return self.value(expr.args[0], at) * self.value(expr.args[1], other)

        def chosen(at: At) -> Value:
            term = self.value(expr.args[0], at)
            for condition in fact.conditions:
                term = self.code.choose(self.value(condition, at), term, 0.0)
            return term

        if expr.op == "mix":
            self._add((*part.shape, fact + PRIME), {}, [(mixed, places)])
        else:
            over = tuple(axis for axis in fact.shape if axis not in fact.cell)
            self._add(over, fact.cell, [(chosen, places)])

    def any_switched(self) -> Value:
        found, self._ready = Variable(self.code, 0.0), self.parts.size
        for part in self.parts.switches:
            with self._loops(part.shape, {}) as at:
                frozen = self.work[part.offset + self._offset(part.shape, at)]
                found.set(self.code.choose(self._as_real(part, at).differs(frozen), 1.0, found()))
        return found()

    def _clear(self, array: Value, size: int) -> None:
        with self.code.loop(size) as index:
            array[index] = 0.0

    def derivatives(self) -> None:
        """Flows over the same cells share one loop."""
        model, layout, change = self.model, self.layout, self.state[1]
        self._ready = self.parts.size
        self._clear(change, model.size(*model.roles))

        def place(key: str, **how: Any) -> _Place:
            return _Place(change + layout.states[key].start, model.by.get(key, ()), **how)

        groups: dict[tuple[Shape, tuple[Any, ...], str], list[_Term]] = {}
        for key, expr in self.parts.equations.items():
            term = partial(self.value, expr), [place(key)]
            groups.setdefault((model.by.get(key, ()), (), ""), []).append(term)
        for flow, route, rate in zip(model.flows, layout.routes, self.parts.rates, strict=True):
            ends = [place(flow.source, is_taken=True)] if flow.source else []
            ends += (
                [place(flow.target, fixed=route.enters, along=route.along)] if flow.target else []
            )
            group = route.over, tuple(route.leaves.items()), route.along
            groups.setdefault(group, []).append((partial(self.value, rate), ends))
        for (over, leaves, along), terms in groups.items():
            self._add(over, dict(leaves), terms, along)

    def _add(self, over: Shape, fixed: Cell, terms: Sequence[_Term], short: str = "") -> None:
        """What the innermost loop adds to a single cell is gathered in a register."""

        def deliver(place: _Place, at: At, amount: Value) -> None:
            moved = {place.along: at[place.along] + 1} if place.along else {}
            offset = self._offset(place.shape, {**at, **place.fixed, **moved})
            old = place.array[offset]
            place.array[offset] = old - amount if place.is_taken else old + amount

        with self._loops(over[:-1], fixed, short) as outer:
            gathered = {
                id(place): (place, Variable(self.code, 0.0))
                for _, places in terms
                for place in places
                if over and (over[-1] not in place.shape or over[-1] in place.fixed)
            }
            with self._loops(over[-1:], outer, short) as at:
                for term, places in terms:
                    amount = term(at)
                    for place in places:
                        if id(place) not in gathered:
                            deliver(place, at, amount)
                            continue
                        total = gathered[id(place)][1]
                        with self.code.in_any_order():
                            total.set(total() + amount)
            for place, total in gathered.values():
                deliver(place, outer, total())
