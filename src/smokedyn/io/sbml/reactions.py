"""A reaction as flows, by its net change: P + S -> 2 S moves one from P to S."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

from smokedyn.expressions.tree import ONE, Expr, number
from smokedyn.model.model import Flow


@dataclass(frozen=True)
class Side:
    """A reactant or a product, whose state changes by `count` times `rate`."""

    state: str
    count: Expr
    rate: Expr


def net_flows(reactants: list[Side], products: list[Side]) -> list[Flow]:
    """What the reactants lose goes to the products, in their order, as far as the rates agree."""
    net: dict[Expr, dict[str, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for sign, sides in ((-1, reactants), (1, products)):
        for side in sides:
            count, rate = (
                (ONE, side.count * side.rate) if side.count.names else (side.count, side.rate)
            )
            net[rate][side.state] += sign * count.evaluate({})
    flows = []
    for rate, change in net.items():
        for source in (key for key in change if change[key] < 0):
            for target in (key for key in change if change[key] > 0 > change[source]):
                moved = min(-change[source], change[target])
                flows.append(Flow(source, target, number(moved) * rate))
                change[source] += moved
                change[target] -= moved
        for key, rest in ((key, rest) for key, rest in change.items() if rest):
            size = number(abs(rest)) * rate
            flows.append(Flow(key, None, size) if rest < 0 else Flow(None, key, size))
    return flows
