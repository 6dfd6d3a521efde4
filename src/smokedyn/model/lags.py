"""A model's lags as quantities of their own."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from smokedyn.config.records import Model
from smokedyn.expressions.lags import with_lags_as
from smokedyn.expressions.tree import Expr, name
from smokedyn.model.conservation import conserved_totals


def lag_cells(model: Model) -> dict[str, Expr]:
    return {f"_lag{index}": lag for index, lag in enumerate(model.lags)}


def with_lag_cells(model: Model) -> Model:
    """Each lag becomes a further compartment, which no rate moves."""
    if not model.lags:
        return model
    cells = {lag: name(key) for key, lag in lag_cells(model).items()}
    named = replace(model, new_infections=None).rewritten(
        lambda expr: with_lags_as(expr, cells.__getitem__)
    )
    added = dict.fromkeys(lag_cells(model), "auxiliary")
    return replace(named, roles=model.roles | added, signed=(*model.signed, *added))


def why_history_counts(model: Model, values: Mapping[str, Fraction]) -> str:
    """As with Q' = g*S - g*lag(S, tau): at rest Q seems conserved, and it is not."""
    if not model.lags:
        return ""
    named = model.remembered(with_lag_cells)
    at_rest, always = (
        conserved_totals({key: m.rhs[key] for key in model.dynamic}, values) for m in (model, named)
    )
    return (
        "delayed terms cancel others at rest, so that where the model rests hangs on its history "
        "(births and deaths would prevent that)"
    ) * (at_rest != always)
