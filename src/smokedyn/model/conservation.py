"""Totals that never change, and the groups of compartments among which people move."""

import operator
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import Any

import flint
import numpy as np

from smokedyn.expressions.balls import to_fmpq
from smokedyn.expressions.code import array_function
from smokedyn.expressions.tree import Expr, add, name, number
from smokedyn.model.algebra.rings import to_fraction
from smokedyn.model.flow_graph import flow_graph
from smokedyn.model.model import Model

Total = dict[str, Fraction]
_ARITHMETIC = {"+": operator.add, "*": operator.mul, "/": operator.truediv}


def conserved_totals(rhs: Mapping[str, Expr], values: Mapping[str, Fraction]) -> list[Total]:
    """A basis, in echelon form, of the weighted sums whose derivative is identically zero.

    Names without a value are generic. The derivatives are evaluated exactly at large random
    integers, where a sum that is not identically zero vanishes with a probability near 2^-60.
    """
    keys, draw = list(rhs), random.Random(0)
    samples: list[list[flint.fmpq]] = []
    for _ in range(len(keys) + 2):
        drawn: dict[tuple[object, ...], flint.fmpq] = {}
        try:
            samples.append([_generic_value(rhs[key], values, drawn, draw) for key in keys])
        except (ArithmeticError, ValueError):
            return []
    if not keys:
        return []
    whole, _ = flint.fmpq_mat(samples).numer_denom()
    basis, count = whole.nullspace()
    return _reduced(basis.transpose().tolist()[:count], keys)


def _generic_value(
    expr: Expr,
    values: Mapping[str, Fraction],
    drawn: dict[tuple[object, ...], flint.fmpq],
    draw: random.Random,
) -> flint.fmpq:
    """Any function but arithmetic counts as arbitrary, so that no kink can hide between samples."""
    if expr.op == "number" or expr.name in values:
        return to_fmpq(expr.evaluate(values))
    args = [_generic_value(arg, values, drawn, draw) for arg in expr.args]
    if expr.op == "neg":
        return -args[0]
    if expr.op in _ARITHMETIC:
        return reduce(_ARITHMETIC[expr.op], args)
    if expr.op == "^" and args[1].q == 1 and abs(args[1]) <= 8 and args[0].height_bits() < 10**4:
        return args[0] ** int(args[1].p)
    if expr.names <= values.keys():
        return to_fmpq(expr.evaluate(values))
    return drawn.setdefault((expr.op, expr.name, *args), flint.fmpq(draw.getrandbits(64) + 1))


def echelon(totals: Sequence[Total], leading: Sequence[str]) -> list[Total]:
    """The same sums combined so that each starts with one of `leading`, which no other holds.

    Combinations that hold none of `leading` are dropped.
    """
    keys = list(dict.fromkeys([*leading, *(key for total in totals for key in total)]))
    rows = _reduced([[to_fmpq(total.get(key, 0)) for key in keys] for total in totals], keys)
    return [row for row in rows if row and next(iter(row)) in leading]


def _reduced(rows: list[list[Any]], keys: Sequence[str]) -> list[Total]:
    if not (rows and keys):
        return []
    return [
        {key: to_fraction(weight) for key, weight in zip(keys, row, strict=True) if weight}
        for row in flint.fmpq_mat(rows).rref()[0].tolist()
    ]


def total_formula(total: Total, state: Mapping[str, Expr] | None = None) -> Expr:
    """The weighted sum of the compartments, or of their values in `state`."""
    return add(number(w) * (state[key] if state else name(key)) for key, w in total.items())


def sinks(model: Model) -> list[str]:
    """Compartments, other than counters, on which no derivative depends: not even their own."""
    needed = {key for name in model.dynamic for key in model.rhs[name].names}
    return [key for key in model.dynamic if key not in needed and model.rhs[key].terms]


_DRAWS = 24


@dataclass(frozen=True)
class People:
    """`groups` are the sets of compartments among which people move.

    The `guessed` get only some part of a loss, as a mere measure of it could too.
    """

    groups: list[tuple[str, ...]]
    guessed: frozenset[str]


def people(model: Model, known: Mapping[str, Fraction]) -> People:
    """A move that no flow declares must hold both at the `known` values and at generic ones."""
    draw, names = random.Random(0), (*model.parameters, "t")
    # Generic values are small, so that any of them can be a fraction.
    values = np.exp([[draw.uniform(-12, -3) for _ in range(_DRAWS)] for _ in names])
    values[:, 0] = [known.get(key, value) for key, value in zip(names, values[:, 0], strict=True)]
    transfers = flow_graph(model.undelayed).inlined.transfers(
        lambda exprs: array_function(exprs, model.parameters)(values[-1], values[:-1]).tolist()
    )
    links = [(flow.source, flow.target) for flow in model.flows if flow.source and flow.target]
    sure = {key for link in links for key in link}
    sure |= {move.source for move in transfers} | {m.target for m in transfers if m.is_sure}
    links += [(move.source, move.target) for move in transfers]
    group_of = {key: {key} for key in model.population}
    for source, target in links:
        if source in group_of and target in group_of:
            joined = group_of[source] | group_of[target]
            group_of.update(dict.fromkeys(joined, joined))
    ordered = (tuple(key for key in model.population if key in g) for g in group_of.values())
    return People(list(dict.fromkeys(ordered)), frozenset(key for _, key in links) - sure)


def with_counters_marked(model: Model) -> Model:
    """What feeds nothing, and what nobody moves into, is a counter in all but name."""
    while model.infected and (idle := [k for k in sinks(model) if k not in model.infected]):
        linked = {key for group in people(model, {}).groups if len(group) > 1 for key in group}
        if not (counters := [key for key in idle if key not in linked]):
            break
        model = replace(model, roles=model.roles | dict.fromkeys(counters, "tally"))
    return model
