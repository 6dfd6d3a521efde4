"""Which compartments hold the same people, and which only count something."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from smokedyn.expressions.code import array_function
from smokedyn.model.conservation import sinks
from smokedyn.model.flow_graph import flow_graph
from smokedyn.model.model import Model

_DRAWS = 24


@dataclass(frozen=True)
class People:
    """`groups` are the sets of compartments among which people move.

    The `guessed` get only some part of a loss, as a mere measure of it could too.
    """

    groups: list[tuple[str, ...]]
    guessed: frozenset[str]


def people(model: Model, known: Mapping[str, Fraction]) -> People:
    """A move that no flow declares must hold both at the `known` values and at generic ones."""
    draw, names = random.Random(0), (*model.parameters, "t")
    # Generic values are small, so that any of them can be a fraction.
    values = np.exp([[draw.uniform(-12, -3) for _ in range(_DRAWS)] for _ in names])
    values[:, 0] = [known.get(key, value) for key, value in zip(names, values[:, 0], strict=True)]
    transfers = flow_graph(model.undelayed).inlined.transfers(
        lambda exprs: array_function(exprs, model.parameters)(values[-1], values[:-1]).tolist()
    )
    links = [(flow.source, flow.target) for flow in model.flows if flow.source and flow.target]
    sure = {key for link in links for key in link}
    sure |= {move.source for move in transfers} | {m.target for m in transfers if m.is_sure}
    links += [(move.source, move.target) for move in transfers]
    group_of = {key: {key} for key in model.population}
    for source, target in links:
        if source in group_of and target in group_of:
            joined = group_of[source] | group_of[target]
            group_of.update(dict.fromkeys(joined, joined))
    ordered = (tuple(key for key in model.population if key in g) for g in group_of.values())
    return People(list(dict.fromkeys(ordered)), frozenset(key for _, key in links) - sure)


def with_counters_marked(model: Model) -> Model:
    """What feeds nothing, and what nobody moves into, is a counter in all but name."""
    while model.infected and (idle := [k for k in sinks(model) if k not in model.infected]):
        linked = {key for group in people(model, {}).groups if len(group) > 1 for key in group}
        if not (counters := [key for key in idle if key not in linked]):
            break
        model = replace(model, roles=model.roles | dict.fromkeys(counters, "tally"))
    return model
