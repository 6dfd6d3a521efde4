"""A model's lags as quantities of their own."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

from smokedyn.expressions.lags import with_lags_as
from smokedyn.expressions.tree import Expr, name
from smokedyn.model.conservation import conserved_totals
from smokedyn.model.flow_graph import flow_graph
from smokedyn.model.model import Flow, Model, write_out
from smokedyn.model.strata.shapes import shape_of


def with_lags_named(model: Model, changing: Collection[str] = ()) -> tuple[Model, dict[str, Expr]]:
    """The lag of a compartment becomes a further one, which no rate moves.

    That of a `changing` parameter becomes a further parameter, and that of any other is itself.
    A new name is the lag's own text, which no other name can be, and which messages may show.
    Also gives what each stands for, after those that its delay reads.
    """
    if not model.lags:
        return model, {}
    names: dict[Expr, str] = {}

    def named(lag: Expr) -> Expr:
        source, delay = lag.args
        if source.name not in model.roles and source.name not in changing:
            return source
        own = Expr("lag", (source, with_lags_as(delay, named)))
        return name(names.setdefault(own, str(own)))

    found = replace(model, new_infections=None).rewritten(lambda expr: with_lags_as(expr, named))
    cells = [key for lag, key in names.items() if lag.args[0].name in model.roles]
    return replace(
        found,
        roles=model.roles | dict.fromkeys(cells, "auxiliary"),
        parameters=(*model.parameters, *(key for key in names.values() if key not in cells)),
        signed=(*model.signed, *names.values()),
        by=model.by | {key: by for lag, key in names.items() if (by := shape_of(model, lag))},
    ), {key: lag for lag, key in names.items()}


def lag_cells(model: Model) -> dict[str, Expr]:
    return model.remembered(with_lags_named)[1]


def with_lag_cells(model: Model) -> Model:
    return model.remembered(with_lags_named)[0]


def implied_with_lags(model: Model) -> list[Flow]:
    """The flows that equations imply, where a delayed term is not the present one."""
    named, lags = with_lags_named(model, model.parameters)
    written = write_out(lags)
    return [replace(f, rate=f.rate.substitute(written)) for f in flow_graph(named).implied]


def with_echoes(model: Model, new: Mapping[str, Expr]) -> dict[str, Expr]:
    """The new infections, net of the same people as they move on after a stay of fixed length.

    In E' = b*P*S - b*exp(-m*tau)*lag(P*S, tau), the loss is no exit in proportion to the infected.
    """
    graph, named = flow_graph(model).inlined, flow_graph(with_lag_cells(model)).inlined
    present = {key: lag.args[0] for key, lag in lag_cells(model).items()}
    counted = {key: graph.split(new[key]) for key in new}
    prompt = {term.spelling for key in new for term in named.gains(key)}
    gains = [t for own in counted.values() for t in own if t.gain and t.spelling in prompt]
    found = dict(new)
    for key, late in ((k, t) for k in new for t in named.terms(k) if t.size.names & {*present}):
        for term in graph.split(late.signed.substitute(present)):
            is_echo = any(
                g.state == term.state and g.constants <= term.constants
                for g in gains
                if g.constants or g.state[1:]
            )
            known = ((t.gain, t.spelling) for t in counted[key])
            if is_echo and (term.gain, term.spelling) not in known:
                found[key] += term.signed
    return found


def why_history_counts(model: Model, values: Mapping[str, Fraction]) -> str:
    """As with Q' = g*S - g*lag(S, tau): at equilibrium Q seems conserved, and it is not."""
    if model.why_numerical or not model.lags:
        return ""
    named = with_lag_cells(model)
    at_equilibrium, always = (
        conserved_totals({key: m.rhs[key] for key in model.dynamic}, values) for m in (model, named)
    )
    if at_equilibrium == always:
        return ""
    return (
        "delayed terms cancel others at rest, so that where the model rests hangs on its history "
        "(births and deaths would prevent that)"
    )
