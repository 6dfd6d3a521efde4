"""Integrals over time as extra counters, so that the solver holds them to its own accuracy."""

from collections.abc import Mapping
from dataclasses import replace

from smokedyn.expressions.tree import ZERO, Expr, internal, name
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values


def integral_name(label: object) -> str:
    return internal("integral", label)


def total(model: Model, output: str) -> Expr:
    return Expr("sum", (name(output),)) if output in model.by else name(output)


def with_integrals(model: Model, values: Values, rates: Mapping[str, Expr]) -> tuple[Model, Values]:
    """The keys of `rates` name the counters. They are `internal` names."""
    counted = replace(
        model,
        roles=model.roles | dict.fromkeys(rates, "counter"),
        equations=model.equations | dict(rates),
    )
    return counted, values.started(dict.fromkeys(rates, ZERO))
