"""Compartments that add up over time, whether or not they are declared as counters."""

from smokedyn.expressions.tree import ZERO, Expr
from smokedyn.model.model import Model


def accumulating(model: Model) -> list[str]:
    """Those with no declared role that nothing leaves, and on which no rate depends."""
    needed = {*model.infected, *(flow.source for flow in model.flows)}
    needed.update(*map(model.needs, model.typed_rhs.values()))
    return [
        key
        for key in model.population
        if key not in needed
        and model.typed_rhs[key] != ZERO
        and not _has_loss(model.typed_rhs[key])
    ]


def _has_loss(rate: Expr) -> bool:
    return rate.op == "neg" or (rate.op in ("+", "ifelse") and any(map(_has_loss, rate.args)))


def counters(model: Model) -> set[str]:
    """The declared ones, and those that only flows without a source fill, as people do things."""
    found = {key for key, role in model.roles.items() if role == "counter"}
    for key in accumulating(model):
        flows = [flow for flow in model.flows if flow.target == key]
        if flows and all(not f.source and model.needs(f.rate) & model.roles.keys() for f in flows):
            found.add(key)
    return found
