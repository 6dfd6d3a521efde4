"""Which compartments hold the same people, and which only count something."""

import random
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import Expr, add
from smokedyn.model.conservation import sinks
from smokedyn.model.model import Model
from smokedyn.model.terms import Term, signed_terms, spelling

_DRAWS = 24


@dataclass
class _Movement:
    """A compartment's like terms together; `size` is their coefficient at each set of values."""

    key: str
    terms: list[Term]
    size: Array

    def covers(self, other: "_Movement") -> bool:
        alike = any(a.resembles(b) for a in self.terms for b in other.terms)
        return alike and not (other.size > self.size + 1e-9 * other.size).any()


@dataclass(frozen=True)
class People:
    """`groups` are the sets of compartments among which people move.

    The `guessed` get only some share of a loss, as a mere measure of it could too.
    """

    groups: list[tuple[str, ...]]
    guessed: frozenset[str]


def people(model: Model, known: Mapping[str, Fraction]) -> People:
    """A gain that no flow gives a source is a move, if another compartment loses as much to no
    other place, both at the `known` values and at generic ones."""
    gains, losses = _movements(model.undelayed, known)
    left = {*model.infected, *(flow.source for flow in model.flows), *(loss.key for loss in losses)}
    whole = {spelling(term.size) for loss in losses for term in loss.terms}

    def is_share(gain: _Movement) -> bool:
        return not all(spelling(term.size) in whole for term in gain.terms)

    moves, tallies = [], set()
    for gain in sorted(
        gains,
        key=lambda g: (
            is_share(g),
            -g.size[0] * is_share(g),
            g.key not in left,
            g.key not in model.infected,
        ),
    ):
        # Beside flows, people would reach a terminal box by a flow with a source.
        donors = (
            loss
            for loss in losses
            if gain.key in left or {gain.key, loss.key} <= model.equations.keys()
        )
        if loss := next(
            (loss for loss in donors if loss.key != gain.key and loss.covers(gain)), None
        ):
            loss.size = loss.size - gain.size
            moves.append((loss, gain))
        elif gain.key not in left:
            tallies.add(gain.key)
    links = [(flow.source, flow.target) for flow in model.flows if flow.source and flow.target]
    sure = {key for link in links for key in link}
    for loss, gain in ((loss, gain) for loss, gain in moves if gain.key not in tallies):
        links.append((loss.key, gain.key))
        is_used_up = abs(loss.size[0]) <= 1e-9 * gain.size[0]
        sure |= {loss.key, gain.key} if is_used_up or not is_share(gain) else {loss.key}
    group_of: dict[str, set[str]] = {key: {key} for key in model.population}
    for a, b in (link for link in links if {*link} <= group_of.keys()):
        joined = group_of[a] | group_of[b]
        group_of.update(dict.fromkeys(joined, joined))
    ordered = (tuple(key for key in model.population if key in g) for g in group_of.values())
    return People(list(dict.fromkeys(ordered)), frozenset(key for _, key in links) - sure)


def _movements(
    model: Model, known: Mapping[str, Fraction]
) -> tuple[list[_Movement], list[_Movement]]:
    """The net gains and losses that have no declared other end, those of the uninfected first."""
    draw = random.Random(0)
    # Generic values are small, so that any of them can be a share.
    names = (*model.parameters, "t")
    values = np.exp([[draw.uniform(-12, -3) for _ in range(_DRAWS)] for _ in names])
    values[:, 0] = [known.get(key, value) for key, value in zip(names, values[:, 0], strict=True)]
    gains, losses = [], []
    for key in sorted(model.population, key=lambda key: key in model.infected):
        alike = defaultdict(list)
        for term in signed_terms(model, _open_ends(model, key).substitute(model.derived)):
            alike[term.state].append(term)
        for terms in alike.values():
            sides = [[term for term in terms if term.gain == side] for side in (True, False)]
            sums = [add(term.coefficient for term in side) for side in sides]
            up, down = array_function(sums, model.parameters)(values[-1], values[:-1])
            if (up >= down).all() or (up <= down).all():
                up, down = np.maximum(up - down, 0), np.maximum(down - up, 0)
            gains += [_Movement(key, sides[0], up)] if up.any() else []
            losses += [_Movement(key, sides[1], down)] if down.any() else []
    return gains, losses


def _open_ends(model: Model, key: str) -> Expr:
    return model.equations.get(key) or add(
        flow.rate if flow.target else -flow.rate
        for flow in model.flows
        if {flow.source, flow.target} == {key, None}
    )


def with_counters_marked(model: Model) -> Model:
    """A tally feeds nothing, and nobody moves into it, so it is a counter in all but name."""
    while model.infected and (idle := [k for k in sinks(model) if k not in model.infected]):
        linked = {key for group in people(model, {}).groups if len(group) > 1 for key in group}
        if not (tallies := [key for key in idle if key not in linked]):
            break
        model = replace(model, roles=model.roles | dict.fromkeys(tallies, "tally"))
    return model
