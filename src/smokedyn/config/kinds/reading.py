"""A model file's `order`, lags and `noise`."""

from collections.abc import Iterator
from dataclasses import replace

from smokedyn import limits
from smokedyn.config import schema
from smokedyn.config.kinds.values import value_fault
from smokedyn.config.records import Model, Values, write_out
from smokedyn.config.validation import can_write_out, formula, formulas
from smokedyn.config.yaml_file import Place, Source
from smokedyn.errors import shorten
from smokedyn.expressions.lags import lags_in, nesting, spread, with_lags_as
from smokedyn.expressions.tree import ONE, Expr


def with_kind(source: Source, keys: schema.ModelFile, model: Model, values: Values) -> Model:
    """In the model that it gives, a lag holds one compartment or parameter."""
    lagged = [(place, lag) for place, expr in _placed(model) for lag in lags_in([expr])]
    order = keys.order and formula(source, ("order",), keys.order, model.parameters)
    kinds: dict[str, Place | None] = {
        "`strata`": ("strata",) if model.strata and not lagged else None,
        "a clock": ("strata",) if model.tick and lagged else None,
        "`order`": ("order",) if order and order != ONE else None,
        "lag(...)": lagged[0][0] if lagged else None,
        "`noise`": ("noise",) if keys.noise else None,
    }
    used = [(text, place) for text, place in kinds.items() if place]
    if used[1:]:
        (first, _), (second, place) = used[:2]
        source.refuse(place, f"{second} does not combine with {first}. Keep one in a model.")
        source.damaged.add(place)
    elif (kinds["`order`"] or lagged) and model.size(*model.roles) > limits.CELLS_WITH_MEMORY:
        source.refuse(
            used[0][1],
            f"{used[0][0]} serves up to {limits.CELLS_WITH_MEMORY} compartments"
            f"{', each cell counting as one' if model.strata else ''}. Use fewer.",
        )
    elif keys.noise:
        return replace(model, noise=tuple(_noise(source, keys, model)))
    elif order and order != ONE:
        if order.names and order.op != "name":
            source.refuse(("order",), "the order is a number or a parameter. Write `order: q`.")
        else:
            model = replace(model, order=order)
    elif lagged:
        model = _with_lags(source, model, lagged)
    if used and source.intact(()) and (fault := value_fault(model, values)):
        source.refuse(used[0][1], fault)
    return model


def _placed(model: Model) -> Iterator[tuple[Place, Expr]]:
    yield from ((("flows", flow.entry), flow.rate) for flow in model.flows)
    for section in ("equations", "definitions", "new_infections"):
        yield from (((section, key), e) for key, e in (getattr(model, section) or {}).items())


def _noise(source: Source, keys: schema.ModelFile, model: Model) -> Iterator[dict[str, Expr]]:
    known = (*model.outputs, *model.parameters, "t")
    for index, entries in enumerate(keys.noise):
        if not entries:
            source.refuse(("noise", index), "this noise moves nothing. Write {S: sigma*S}.")
        yield formulas(source, ("noise", index), entries, model.roles, "compartment", known)


def _with_lags(source: Source, model: Model, lagged: list[tuple[Place, Expr]]) -> Model:
    if not can_write_out(source, ("definitions",), model.definitions):
        return model

    def unless_stratum(lag: Expr) -> Expr:
        return lag.args[0] if lag.args[0].name in model.strata else lag

    written, found = write_out(model.definitions), {}
    for place, lag in lagged:
        whole = lag.substitute(written)
        moving = whole.args[1].names - {*model.parameters}
        # Each level of nesting may double the terms of a delay.
        is_large = whole.size * 2 ** (nesting(whole) - 1) > limits.MODEL_NODES
        faults = {
            f"the delay holds {min(moving, default='')}. Give a number, or a formula of "
            "parameters.": moving,
            "too many lags stand inside one another. Add their delays instead.": is_large,
        }
        if fault := next((text for text, holds in faults.items() if holds), None):
            source.refuse(place, f"in {shorten(str(lag))}, {fault}")
            source.damaged.add(place)
        found[lag] = ONE if fault else with_lags_as(spread(whole), unless_stratum)
    return model.rewritten(lambda expr: with_lags_as(expr, found.__getitem__))
