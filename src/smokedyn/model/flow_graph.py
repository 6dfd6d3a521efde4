"""The flows that equations imply."""

from collections import Counter

from smokedyn.expressions.tree import add
from smokedyn.model.algebra.rings import identical
from smokedyn.model.model import Flow, Model
from smokedyn.model.terms import Term, factors, signed_terms


def _shares(source: str, loss: Term, gains: list[tuple[str, Term]]) -> list[tuple[str, Term]]:
    """The gains that a loss is split among, as k*L is into q*k*L and (1 - q)*k*L."""
    parts = [
        (key, term)
        for key, term in gains
        if key != source and Counter(factors(term.size)) > Counter(factors(loss.size))
    ]
    return parts if parts and identical(add(term.size for _, term in parts), loss.size) else []


def implied_flows(model: Model) -> list[Flow]:
    """For the people that `equations` describe: what one loses and another gains is a flow."""
    terms = [
        (key, term)
        for key in model.population
        if key in model.equations
        for term in signed_terms(model, model.equations[key])
    ]
    # A compartment that nobody leaves may only count the people who enter another.
    left = {key for key, term in terms if not term.gain}
    gains = sorted(
        ((key, term) for key, term in terms if term.gain), key=lambda g: g[0] not in left
    )
    flows = []
    for source, loss in ((key, term) for key, term in terms if not term.gain):
        match = next(
            (
                pair
                for pair in gains
                if pair[0] != source
                and Counter(factors(pair[1].size)) == Counter(factors(loss.size))
            ),
            None,
        )
        shares = [match] if match else _shares(source, loss, gains)
        for key, term in shares:
            gains.remove((key, term))
            flows.append(Flow(source, key, term.size))
        flows += [] if shares else [Flow(source, None, loss.size)]
    return flows + [Flow(None, key, term.size) for key, term in gains]


def influences(model: Model) -> list[tuple[str, str]]:
    """Pairs with no flow from one to the other, in which the first feeds or steers the second."""
    flows = (*model.flows, *implied_flows(model))
    drivers = {key: model.needed_by(key) for key in model.equations if key not in model.population}
    for flow in (flow for flow in flows if flow.target and not flow.source):
        # Births depend on everybody, which is not worth an arrow from each.
        if len(names := model.needs(flow.rate) & model.roles.keys()) == 1:
            drivers[str(flow.target)] = drivers.get(str(flow.target), frozenset()) | names
    joined = {(flow.source, flow.target) for flow in flows}
    return [
        (other, key)
        for key, names in drivers.items()
        for other in model.compartments
        if other != key and other in names and (other, key) not in joined
    ]
