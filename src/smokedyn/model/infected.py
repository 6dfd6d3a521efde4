"""What happens where nobody is infected: who stays absent, and who takes up smoking even so."""

import random
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from fractions import Fraction

from smokedyn.expressions.tree import ZERO, Expr
from smokedyn.model.flow_graph import flow_graph
from smokedyn.model.model import Model

Known = Mapping[str, Fraction]


def vanishes(expr: Expr, absent: Collection[str], known: Known) -> bool:
    """Judged at seeded points of several sizes. A name that is not `known` is generic."""
    expr = expr.substitute(dict.fromkeys(absent, ZERO))
    if expr == ZERO:
        return True
    draw, unknown = random.Random(0), sorted(expr.names - known.keys())
    for scale in (Fraction(10) ** power for power in (0, -3, 3, -1, 6)):
        point = {key: scale * draw.randrange(1, 10**6) / 10**6 for key in unknown}
        with suppress(ArithmeticError, ValueError):
            if expr.evaluate({**known, **point}):
                return False
    return True


def uptake_without_contact(model: Model, known: Known) -> list[str]:
    """The infected compartments that change even when all of them are empty."""
    return [key for key in model.infected if not vanishes(model.rhs[key], model.infected, known)]


def openers(model: Model, known: Known) -> list[str]:
    """The parameters that would let people in without contact, if they moved at all."""
    if not uptake_without_contact(model, {}) or uptake_without_contact(model, known):
        return []
    others = {key: {k: v for k, v in known.items() if k != key} for key in known}
    return [key for key in known if uptake_without_contact(model, others[key])]


def aftermath(model: Model, candidates: Iterable[str], known: Known) -> list[str]:
    """The candidates that only the infected feed, directly or through each other."""
    graph, empty = flow_graph(model).inlined, list(candidates)
    while True:
        fed: list[str] = []
        absent = [*model.infected, *empty]
        quiet = [key for key in empty if vanishes(model.rhs[key], absent, known)]
        gains = {key: [term.size for term in graph.gains(key)] for key in quiet}
        while more := [
            key
            for key in quiet
            if key not in fed and any(vanishes(g, [*model.infected, *fed], {}) for g in gains[key])
        ]:
            fed += more
        if len(fed) == len(empty):
            return empty
        empty = [key for key in empty if key in fed]


def forgotten_classes(model: Model, known: Known) -> list[str]:
    """Relapsing classes: only the infected feed them, and they feed the infected by no contact."""
    if not uptake_without_contact(model, known):
        return []
    graph, infected = flow_graph(model).inlined, model.infected
    gains = [term for key in infected for term in graph.gains(key)]
    by_contact = [term for term in gains if vanishes(term.size, infected, {})]
    unexposed = [
        key
        for key in model.dynamic
        if key not in infected and not any(graph.may_come_from(g, [key]) for g in by_contact)
    ]
    after = aftermath(model, unexposed, known)
    # Where there is no other way in, those who return are simply the susceptibles.
    if all(vanishes(g.size, after, {}) or graph.may_come_from(g, infected) for g in gains):
        return []
    entries = [term.size for term in gains if not vanishes(term.size, infected, known)]
    return [key for key in after if any(vanishes(size, [key], {}) for size in entries)]
