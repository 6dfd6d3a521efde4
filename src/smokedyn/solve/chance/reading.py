"""A model as jumps of one person."""

from collections import Counter
from dataclasses import dataclass, replace

from smokedyn.config.records import Flow, Model
from smokedyn.config.terms import signed_terms, spelling
from smokedyn.expressions.tree import ZERO, Expr, add
from smokedyn.model.implied_flows import implied_flows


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
    # Beside equations, a flow with one end may be half of a move, so it is read as a term too.
    loose = {"counter", "population" if model.equations.keys() & {*model.population} else ""}
    equations, flows = dict(model.equations), list[Flow]()
    for flow in model.flows:
        key = str(flow.source or flow.target)
        if (flow.source and flow.target) or model.roles[key] not in loose:
            flows.append(flow)
        else:
            equations[key] = equations.get(key, ZERO) + (flow.rate if flow.target else -flow.rate)
    implied = implied_flows(replace(model, equations=equations))
    jumps = [Jump(f.source, f.target, f.rate, f not in flows) for f in (*flows, *implied)]

    def terms(expr: Expr) -> list[Expr]:
        found = signed_terms(model, expr.substitute(model.derived))
        return [term.size if term.gain else -term.size for term in found]

    accruing = {}
    for key in (key for key in equations if model.roles[key] == "counter"):
        spelt = {spelling(term): term for term in terms(equations[key])}
        left = Counter(map(spelling, terms(equations[key])))
        for index, jump in enumerate(jumps):
            if jump.target != key and (own := Counter(map(spelling, terms(jump.rate)))) <= left:
                jumps[index], left = replace(jump, counters=(*jump.counters, key)), left - own
        if left:
            accruing[key] = add(spelt[text] for text in left.elements())
    return jumps, accruing
