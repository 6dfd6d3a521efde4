"""Integrals over time as extra counters, so that the solver holds them to its own accuracy."""

from collections.abc import Mapping
from dataclasses import replace

from smokedyn.expressions.tree import ZERO, Expr, internal, name
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import levels_in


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
