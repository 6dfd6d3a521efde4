"""An equation as a list of gains and losses, and the flows that equations imply."""

import itertools
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from smokedyn.config.expression import ONE, Expr, add, multiply
from smokedyn.config.records import Flow, Model
from smokedyn.model.algebra import identical

_MOST_TERMS = 500


@dataclass(frozen=True)
class Term:
    """`state` holds the factors that depend on compartments; `constants` the names in the rest."""

    gain: bool
    size: Expr
    state: tuple[tuple[str, int], ...]
    constants: frozenset[str]


def signed_terms(model: Model, expr: Expr) -> list[Term]:
    constant = {k: v for k, v in model.derived.items() if not v.names & model.roles.keys()}
    moving = {*model.outputs} - constant.keys()
    signed = {
        k: v
        for k, v in model.derived.items()
        if any(n.op == "neg" for n in v.walk()) and not _is_remainder(v, moving)
    }
    terms = []
    for product in _expanded(expr.substitute(constant | signed), moving):
        size = product.args[0] if product.op == "neg" else product
        factors = _factors(size)
        state = sorted((str(factor), side) for factor, side in factors if factor.names & moving)
        constants = frozenset(
            n for factor, _ in factors if not factor.names & moving for n in factor.names
        )
        terms.append(Term(product.op != "neg", size, tuple(state), constants))
    return terms


def _factors(expr: Expr, side: int = 1) -> list[tuple[Expr, int]]:
    if expr.op == "*":
        return [pair for factor in expr.args for pair in _factors(factor, side)]
    if expr.op == "/":
        return _factors(expr.args[0], side) + _factors(expr.args[1], -side)
    return [(expr, side)]


def _is_remainder(expr: Expr, moving: Collection[str]) -> bool:
    """A total less some compartments, such as N - I - R: susceptibles by another name."""
    total, *rest = expr.terms or (expr,)
    fixed = total.op != "neg" and not any(key in moving for key in total.names)
    return fixed and bool(rest) and all(t.op == "neg" and t.args[0].name in moving for t in rest)


def _expanded(expr: Expr, moving: Collection[str]) -> list[Expr]:
    """Multiply out, but leave whole a share such as 1 - sigma, and a remainder."""
    if expr.op == "neg":
        return [-term for term in _expanded(expr.args[0], moving)]
    if expr.op == "/":
        return [term / expr.args[1] for term in _expanded(expr.args[0], moving)]
    if expr.op == "*":
        options = [_expanded(factor, moving) for factor in expr.args]
        products = list(itertools.islice(itertools.product(*options), _MOST_TERMS + 1))
        return [expr] if len(products) > _MOST_TERMS else [multiply(parts) for parts in products]
    if expr.op == "+":
        is_share = ONE in expr.args and not any(key in moving for key in expr.names)
        if not (is_share or _is_remainder(expr, moving)):
            return [term for part in expr.args for term in _expanded(part, moving)]
    return [expr]


def _shares(source: str, loss: Term, gains: list[tuple[str, Term]]) -> list[tuple[str, Term]]:
    """The gains that a loss is split among, as k*L is into q*k*L and (1 - q)*k*L."""
    parts = [
        (key, term)
        for key, term in gains
        if key != source and Counter(_factors(term.size)) > Counter(_factors(loss.size))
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
    gains = [(key, term) for key, term in terms if term.gain]
    flows = []
    for source, loss in ((key, term) for key, term in terms if not term.gain):
        match = next(
            (
                pair
                for pair in gains
                if pair[0] != source
                and Counter(_factors(pair[1].size)) == Counter(_factors(loss.size))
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
    drivers = {key: model.rhs[key].names for key in model.equations if key not in model.population}
    for flow in (flow for flow in flows if flow.target and not flow.source):
        # Births depend on everybody, which is not worth an arrow from each.
        if len(names := flow.rate.substitute(model.derived).names & model.roles.keys()) == 1:
            drivers[str(flow.target)] = drivers.get(str(flow.target), frozenset()) | names
    joined = {(flow.source, flow.target) for flow in flows}
    return [
        (other, key)
        for key, names in drivers.items()
        for other in model.compartments
        if other != key and other in names and (other, key) not in joined
    ]
