"""A model as a Markov jump process: its flow graph, with one person moving at a time."""

from collections import Counter
from dataclasses import dataclass, replace

from smokedyn.expressions.tree import ZERO, Expr, add
from smokedyn.model.flow_graph import flow_graph, spelling
from smokedyn.model.model import Model


@dataclass(frozen=True)
class Jump:
    """`rate` is in the model's units. A missing end is outside. The `counters` rise with it."""

    source: str | None
    target: str | None
    rate: Expr
    is_implied: bool
    counters: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"from {self.source or 'outside'} to {self.target or 'outside'} at {self.rate}"

    def change(self, key: str) -> int:
        return (key in (self.target, *self.counters)) - (key == self.source)


def jumps_of(model: Model) -> tuple[list[Jump], dict[str, Expr]]:
    """The jumps, and the rates at which counters grow between them."""
    graph = flow_graph(model)
    jumps, counted = list[Jump](), dict(model.equations)
    for flow in graph.declared:
        key = str(flow.source or flow.target)
        if (flow.source and flow.target) or model.roles[key] != "counter":
            jumps.append(Jump(flow.source, flow.target, flow.rate, is_implied=False))
        else:
            counted[key] = counted.get(key, ZERO) + (flow.rate if flow.target else -flow.rate)
    jumps += [Jump(f.source, f.target, f.rate, is_implied=True) for f in graph.implied]

    def terms(rate: Expr) -> list[Expr]:
        return [term.signed for term in graph.inlined.split(rate)]

    accruing = {}
    for key in (key for key in counted if model.roles[key] == "counter"):
        spelt = {spelling(term): term for term in terms(counted[key])}
        left = Counter(map(spelling, terms(counted[key])))
        for index, jump in enumerate(jumps):
            if jump.target != key and (own := Counter(map(spelling, terms(jump.rate)))) <= left:
                jumps[index] = replace(jump, counters=(*jump.counters, key))
                left -= own
        if left:
            accruing[key] = add(spelt[text] for text in left.elements())
    return _merged(jumps), accruing


def _merged(jumps: list[Jump]) -> list[Jump]:
    """Implied jumps with one effect are one, so only the sum of their rates must be positive."""
    found: dict[object, Jump] = {}
    for index, jump in enumerate(jumps):
        effect = (jump.source, jump.target, jump.counters) if jump.is_implied else index
        if effect in found:
            jump = replace(jump, rate=found[effect].rate + jump.rate)
        found[effect] = jump
    return list(found.values())
