"""A model's lags as quantities of their own."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from smokedyn.config.records import Model
from smokedyn.config.terms import signed_terms, spelling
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


def with_echoes(model: Model, new: Mapping[str, Expr]) -> dict[str, Expr]:
    """The new infections, net of the same people as they move on after a stay of fixed length.

    In E' = b*P*S - b*exp(-m*tau)*lag(P*S, tau), the loss is no exit in proportion to the infected.
    """
    named = model.remembered(with_lag_cells)
    present = {key: lag.args[0] for key, lag in lag_cells(model).items()}
    counted = {key: signed_terms(model, new[key].substitute(model.derived)) for key in new}
    terms = {key: signed_terms(named, named.rhs[key]) for key in new}
    prompt = {spelling(term.size) for own in terms.values() for term in own if term.gain}
    gains = [t for own in counted.values() for t in own if t.gain and spelling(t.size) in prompt]
    found = dict(new)
    for key, late in ((k, t) for k in new for t in terms[k] if t.size.names & present.keys()):
        rest = late.size.substitute(present)
        for term in signed_terms(model, rest if late.gain else -rest):
            is_echo = any(
                g.state == term.state and g.constants <= term.constants
                for g in gains
                if g.constants or g.state[1:]
            )
            known = ((t.gain, spelling(t.size)) for t in counted[key])
            if is_echo and (term.gain, spelling(term.size)) not in known:
                found[key] += term.size if term.gain else -term.size
    return found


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
