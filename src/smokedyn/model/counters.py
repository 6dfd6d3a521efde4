"""Counters: compartments that add up over time, declared or not, and those added for integrals."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

from smokedyn.expressions.lags import lags_in, without_lags
from smokedyn.expressions.tree import ZERO, Expr, build, internal, name
from smokedyn.model.model import Model, in_order
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import levels_in


def without_feedback(model: Model) -> list[str]:
    """Those that are no flow's source, on which no rate depends, and that are no declared counter.

    One that loses a delayed term is not among them: it holds people for a fixed time.
    """
    needed = {*model.infected, *(flow.source for flow in model.flows)}
    needed.update(*map(model.needs, model.typed_rhs.values()))
    return [
        key
        for key, role in model.roles.items()
        if role in ("population", "auxiliary")
        and key not in needed
        and not _looks_back(model, losses(model.typed_rhs[key]))
    ]


def accumulating(model: Model) -> list[str]:
    """Of those, the ones with no declared role that only grow."""
    rates = {
        key: model.typed_rhs[key] for key in without_feedback(model) if key in model.population
    }
    return [key for key, rate in rates.items() if rate != ZERO and not losses(rate)]


def losses(rate: Expr) -> list[Expr]:
    """The terms that it subtracts."""
    if rate.op in ("+", "ifelse"):
        return [loss for term in rate.args for loss in losses(term)]
    return [rate] if rate.op == "neg" else []


def counters(model: Model) -> set[str]:
    """The declared ones, and those that only flows without a source fill, as people do things."""
    found = {key for key, role in model.roles.items() if role == "counter"}
    for key in without_feedback(model):
        flows = [flow for flow in model.flows if flow.target == key and flow.rate != ZERO]
        if flows and all(not f.source and model.needs(f.rate) & model.roles.keys() for f in flows):
            found.add(key)
    return found


def is_cumulative(model: Model, output: str) -> bool:
    """Whether it is a counter, or a definition that reads counters and no other compartment."""
    read = model.needs(name(output)) & model.roles.keys()
    return (
        bool(read) and read <= model.remembered(counters) and not is_increment(model, output, read)
    )


def is_increment(model: Model, output: str, counts: Collection[str]) -> bool:
    """Whether it reads only how far the `counts` have risen, as D - lag(D, 1) does.

    Then it is the same in every constant state, whatever their levels are.
    """
    if not _looks_back(model, [name(output)]):
        return False
    definitions = _definitions_in(model, [name(output)])
    found = []
    for factor in (1, 10**4):
        names = enumerate(sorted(model.needs(name(output))))
        known = {k: Fraction(i + 2, i + 7) * (factor if k in counts else 1) for i, k in names}
        try:
            for key in in_order(definitions):
                known[key] = _in_one_cell(without_lags(definitions[key])).evaluate(known)
            found.append(float(known[output]))
        except (ArithmeticError, ValueError):
            return True  # as where it divides by the rise
    return math.isclose(*found, abs_tol=1e-9)


def _in_one_cell(expr: Expr) -> Expr:
    if expr.op in ("sum", "pick"):
        return _in_one_cell(expr.args[0])
    op = "*" if expr.op == "mix" else expr.op
    return build(op, [*map(_in_one_cell, expr.args)]) if expr.args else expr


def _looks_back(model: Model, formulas: list[Expr]) -> bool:
    return bool(model.lags and lags_in([*formulas, *_definitions_in(model, formulas).values()]))


def _definitions_in(model: Model, formulas: list[Expr]) -> dict[str, Expr]:
    found, pending = dict[str, Expr](), [*formulas]
    while pending:
        new = {k: model.definitions[k] for k in pending.pop().names & model.definitions.keys()}
        pending += [expr for key, expr in new.items() if key not in found]
        found |= new
    return found


def integral_name(label: object) -> str:
    return internal("integral", label)


def total(model: Model, output: str) -> Expr:
    """An output such as S or S[male], summed over the strata of which it picks no level."""
    owner = model.owner(output)
    if owner not in model.by:
        return name(output)
    picked = (Expr("level", name=text) for text in levels_in(output))
    return Expr("sum", (name(owner), *picked))


def with_integrals(model: Model, values: Values, rates: Mapping[str, Expr]) -> tuple[Model, Values]:
    """The keys of `rates` name the counters. They are `internal` names."""
    counted = replace(
        model,
        roles=model.roles | dict.fromkeys(rates, "counter"),
        equations=model.equations | dict(rates),
    )
    return counted, values.started(dict.fromkeys(rates, ZERO))
