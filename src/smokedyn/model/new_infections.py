"""Which terms of a model are new infections, and which compartments they leave."""

from smokedyn.config.expression import ZERO, Expr, add
from smokedyn.config.records import Model
from smokedyn.model.signed_terms import Term, signed_terms


def split(model: Model) -> tuple[dict[str, Expr], tuple[str, ...]]:
    """The new infections of each infected compartment, and their sources."""
    entering = [
        flow
        for flow in model.flows
        if flow.target in model.infected
        and (flow.source not in model.infected if flow.new is None else flow.new)
    ]
    terms = {key: signed_terms(model, model.typed_rhs[key]) for key in model.dynamic}
    inferred = _inferred(model, terms, has_flows=bool(entering))
    new = {
        key: add([*(flow.rate for flow in entering if flow.target == key), *inferred.get(key, ())])
        for key in model.infected
    }
    if model.new_infections is not None:
        new |= dict.fromkeys(model.equations.keys() & new.keys(), ZERO) | model.new_infections
    gains = [term for rate in new.values() for term in signed_terms(model, rate) if term.gain]
    healthy = [key for key in model.population if key not in model.infected]
    sources = [
        key
        for key in healthy
        if any(flow.source == key for flow in entering)
        or (key in model.equations and any(_is_lost(gain, terms[key]) for gain in gains))
    ]
    named = [key for key in healthy if any((key, 1) in gain.state for gain in gains)]
    return new, tuple(sources or named)


def _inferred(model: Model, terms: dict[str, list[Term]], has_flows: bool) -> dict[str, list[Expr]]:
    """Gains that no other infected compartment loses; those made by contact, if there are any."""
    infected, healthy = set(model.infected), set(model.population) - set(model.infected)

    def by_contact(term: Term) -> bool:
        return bool(term.size.substitute(model.derived).names & healthy)

    def is_unmatched(key: str, term: Term) -> bool:
        return term.gain and not any(_is_lost(term, terms[other]) for other in infected - {key})

    keys = [key for key in model.infected if key in model.equations]
    contact_only = has_flows or any(
        is_unmatched(k, t) and by_contact(t) for k in keys for t in terms[k]
    )
    new: dict[str, list[Expr]] = {key: [] for key in keys}
    for key, summand in ((k, part) for k in keys for part in model.equations[k].terms):
        parts = signed_terms(model, summand)
        gains = [t for t in parts if is_unmatched(key, t) and (by_contact(t) or not contact_only)]
        cuts = [
            t
            for t in parts
            if (by_contact(t) if contact_only else len(t.state) > 1)
            and any(_lowers(t, gain) for gain in gains)
        ]
        if gains:
            pieces = [*(term.size for term in gains), *(-term.size for term in cuts)]
            new[key] += [summand] if len(pieces) == len(parts) else pieces
    return new


def _lowers(term: Term, gain: Term) -> bool:
    """Whether a term of the same product only weakens the contact, and is no exit.

    It has the gain's compartments, as in (b1 - b2*M)*P*S, or its constants, as in b*(N - V)*S.
    """
    fewer, more = sorted((gain.constants, term.constants), key=len)
    same_constants = fewer <= more if fewer else not more
    return not term.gain and ({*gain.state} <= {*term.state} or same_constants)


def _is_lost(gain: Term, terms: list[Term]) -> bool:
    return any(
        not term.gain
        and term.state == gain.state
        and (term.constants & gain.constants or not (term.constants or gain.constants))
        for term in terms
    )
