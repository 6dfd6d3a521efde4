"""Which terms of a model are new infections, and which compartments they leave."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from smokedyn.expressions.tree import ZERO, Expr, add, number
from smokedyn.model.flow_graph import Term, factors, flow_graph, quotient, spelling
from smokedyn.model.infected import aftermath, vanishes
from smokedyn.model.model import Flow, Model


@dataclass(frozen=True)
class Split:
    """`doubts` name what could as well have been counted the other way."""

    new: dict[str, Expr]
    sources: tuple[str, ...]
    doubts: tuple[str, ...]


def split(model: Model) -> Split:
    entering = _entering(model)
    inferred = _inferred(model, has_flows=bool(entering))
    new = {
        key: add([*(flow.rate for flow in entering if flow.target == key), *inferred.get(key, ())])
        for key in model.infected
    }
    if model.new_infections is not None:
        new |= dict.fromkeys(model.equations.keys() & new.keys(), ZERO) | model.new_infections
    gains = _gains(model, new.values())
    healthy = [key for key in model.population if key not in model.infected]
    sources = _sources(model, entering, gains)
    named = [key for key in healthy if any((key, 1) in gain.state for gain in gains)]
    doubts = _doubts(model, new) if model.new_infections is None else ()
    removed = _taken_from_a_remainder(model, new, healthy)
    return Split(new, tuple(key for key in sources or named if key not in removed), doubts)


def is_new_infection(model: Model, flow: Flow) -> bool:
    """With strata, each flow is judged alone."""
    enters = flow.target in model.infected and flow.source not in model.infected
    return enters if flow.new is None else flow.new


def new_infection_model(model: Model) -> tuple[Model, list[str]]:
    """For numerical work: a model whose gains are the new infections, and where they come from."""
    if model.strata:
        flows = [flow for flow in model.flows if is_new_infection(model, flow)]
    else:
        flows = _entering(model)
    equations = model.new_infections
    if equations is None:
        equations = {k: add(parts) for k, parts in _inferred(model, bool(flows)).items() if parts}
    sources = _sources(model, flows, _gains(model, equations.values()))
    flows = [flow for flow in flows if flow.target not in equations]
    return replace(model, flows=tuple(flows), equations=equations), sources


def _gains(model: Model, rates: Iterable[Expr]) -> list[Term]:
    return [term for rate in rates for term in flow_graph(model).split(rate) if term.gain]


def _sources(model: Model, flows: list[Flow], gains: list[Term]) -> list[str]:
    """The uninfected compartments that new infections leave."""
    graph, found = flow_graph(model), {flow.source for flow in flows}
    healthy = [key for key in model.population if key not in model.infected]
    for key in healthy:
        if key in model.equations and any(graph.may_come_from(gain, [key]) for gain in gains):
            found.add(key)
    return [key for key in healthy if key in found]


def _taken_from_a_remainder(model: Model, new: dict[str, Expr], healthy: list[str]) -> list[str]:
    """In b*S*(1 - S - Q) the susceptibles have no compartment, and Q holds former smokers."""
    pieces = [piece for rate in new.values() for piece in rate.substitute(model.derived).terms]
    inside = {key for piece in pieces if not vanishes(piece, healthy, {}) for key in piece.names}
    if inside.isdisjoint(healthy):
        return []
    return [key for key in aftermath(model, healthy, {}) if key in inside]


def _entering(model: Model) -> list[Flow]:
    """The flows of new infections. Those of one rate are a reaction, judged by its net change."""
    rates = {spelling(flow.rate) for flow in model.flows}
    reactions: dict[str, list[tuple[Flow, int, Expr]]] = defaultdict(list)
    for flow in (flow for flow in model.flows if flow.new is None):
        count, rate = _multiple(flow.rate)
        if spelling(rate) not in rates:
            count, rate = 1, flow.rate
        reactions[spelling(rate)].append((flow, count, rate))
    found = [flow for flow in model.flows if flow.new]
    for parts in reactions.values():
        flows, change = [flow for flow, _, _ in parts], Counter[str | None]()
        starts, ends = {flow.source for flow in flows}, {flow.target for flow in flows}
        if not starts & ends and None not in starts | ends:
            found += [flow for flow in flows if is_new_infection(model, flow)]
            continue
        for flow, count, _ in parts:
            change.update({flow.source: -count, flow.target: count})
        losers = [key for key, net in change.items() if key and net < 0]
        healthy = [key for key in losers if key not in model.infected]
        found += [
            Flow(next(iter(healthy), None), key, number(net) * parts[0][2])
            for key, net in change.items()
            if key in model.infected and net > 0 and (healthy or not losers)
        ]
    return found


def _multiple(rate: Expr) -> tuple[int, Expr]:
    """A rate as a whole number times the rest."""
    parts = factors(rate)
    for i, (part, side) in enumerate(parts):
        if side == 1 and part.op == "number" and part.value.denominator == 1:
            return int(part.value), quotient(parts[:i] + parts[i + 1 :])
    return 1, rate


def _doubts(model: Model, new: dict[str, Expr]) -> tuple[str, ...]:
    """Beside infection by contact, a gain that is neither that nor a move: births, or shedding."""
    graph = flow_graph(model)
    declared = [t.size for f in model.flows if f.new is not None for t in graph.split(f.rate)]
    counted = {key: [term.size for term in graph.split(new[key])] for key in new}
    odd = [
        (key, term.size)
        for key in model.infected
        for term in graph.gains(key)
        if term.size not in declared
        and model.needs(term.size) & model.roles.keys() <= {*model.infected}
        and model.needs(term.size) & {*model.infected}
        and not graph.may_come_from(term, {*model.dynamic} - {key})
        and len(term.state) == 1
    ]
    if all((key, size) in odd for key in counted for size in counted[key]):
        return ()
    return tuple(
        f"The gain {size} of {key} is neither an infection by contact nor a move. It is "
        f"{'' if size in counted[key] else 'not '}counted as new infections; the other choice "
        "gives another R0 with the same threshold. Mark its flow with `new`, or give "
        "`new_infections`."
        for key, size in odd
    )


def _inferred(model: Model, has_flows: bool) -> dict[str, list[Expr]]:
    """Gains that no other infected compartment loses; those made by contact, if there are any."""
    graph = flow_graph(model)
    infected, healthy = set(model.infected), set(model.population) - set(model.infected)

    def by_contact(term: Term) -> bool:
        return bool(model.needs(term.size) & healthy)

    def is_unmatched(key: str, term: Term) -> bool:
        is_moved = graph.may_come_from(term, infected - {key})
        return term.gain and (not is_moved or graph.comes_from(term, healthy))

    def is_move(loss: Term, gain: Term) -> bool:
        """Whether the loss arrives somewhere other than where the gain comes from."""
        recipients = graph.recipients(loss)
        return bool(recipients) and not graph.may_come_from(gain, recipients)

    keys = [key for key in model.infected if key in model.equations]
    contact_only = has_flows or any(
        is_unmatched(k, t) and by_contact(t) for k in keys for t in graph.gains(k)
    )
    new: dict[str, list[Expr]] = {key: [] for key in keys}
    for key, summand in ((k, part) for k in keys for part in model.equations[k].terms):
        parts = graph.split(summand)
        gains = [t for t in parts if is_unmatched(key, t) and (by_contact(t) or not contact_only)]
        cuts = [
            t
            for t in parts
            if (by_contact(t) if contact_only else len(t.state) > 1)
            and any(_lowers(t, gain) and not is_move(t, gain) for gain in gains)
        ]
        if gains:
            pieces = [term.signed for term in (*gains, *cuts)]
            new[key] += [summand] if len(pieces) == len(parts) else pieces
            # A reaction written out, as in 2*b*P*S - b*P*S, counts by its net change.
            doubled = {spelling(_multiple(t.size)[1]) for t in gains if by_contact(t)}
            new[key] += [
                -t.size for t in graph.losses(key) if t not in cuts and t.spelling in doubled
            ]
    return new


def _lowers(term: Term, gain: Term) -> bool:
    """Whether a term of the same product only weakens the contact, and is no exit.

    It has the gain's compartments, as in (b1 - b2*M)*P*S, or its constants, as in b*(N - V)*S.
    """
    fewer, more = sorted((gain.constants, term.constants), key=len)
    same_constants = fewer <= more if fewer else not more
    return not term.gain and ({*gain.state} <= {*term.state} or same_constants)
