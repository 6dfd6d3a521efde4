"""A model's rates as gains and losses, and which of those are the two ends of one movement.

R0, the reference state, the diagram and Gillespie simulation all ask here. This is read with the
config, so it imports no NumPy.
"""

import itertools
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from smokedyn.expressions.tree import ONE, ZERO, Expr, add, apply, multiply
from smokedyn.model.model import Flow, Model

_MOST_TERMS = 500


@dataclass(frozen=True)
class Term:
    """`state` spells the factors that depend on compartments; `coefficient` is the rest.

    `depth` counts the minus signs that it stood behind within brackets: 1 for u in (b - u)*S.
    """

    gain: bool
    size: Expr
    state: tuple[tuple[str, int], ...]
    coefficient: Expr
    depth: int = field(compare=False)

    @property
    def constants(self) -> frozenset[str]:
        return self.coefficient.names

    @property
    def signed(self) -> Expr:
        return self.size if self.gain else -self.size

    @cached_property
    def spelling(self) -> str:
        return spelling(self.size)

    @cached_property
    def factors(self) -> Counter[tuple[str, int]]:
        return Counter((spelling(part), side) for part, side in factors(self.size))

    def resembles(self, other: "Term") -> bool:
        """Whether both may be one movement, or fractions of it, as k*L and q*k*L are."""
        if self.state != other.state:
            return False
        mine, theirs = self.constants, other.constants
        return bool(mine & theirs or not (mine or theirs))


@dataclass(frozen=True)
class Transfer:
    """Unless it `is_sure`, the target gets only part of a loss, as a measure of it could too."""

    source: str
    target: str
    is_sure: bool


@dataclass(eq=False)
class _Edge:
    """One term of a movement. If it `is_turned`, it is subtracted from the rate."""

    source: str | None
    target: str | None
    term: Term
    depth: int
    state: tuple[tuple[str, int], ...]
    is_turned: bool = False

    @property
    def movement(self) -> tuple[object, ...]:
        return self.source, self.target, self.state

    def turn(self, state: tuple[tuple[str, int], ...]) -> None:
        self.source, self.target = self.target, self.source
        self.state, self.is_turned = state, True


@dataclass
class _Net:
    """A compartment's like terms together; `sizes` is their coefficient at each draw."""

    key: str
    terms: list[Term]
    sizes: list[float]

    def covers(self, other: "_Net") -> bool:
        is_alike = any(a.resembles(b) for a in self.terms for b in other.terms)
        pairs = zip(self.sizes, other.sizes, strict=True)
        return is_alike and not any(theirs > mine + 1e-9 * theirs for mine, theirs in pairs)


class FlowGraph:
    """Get it from `flow_graph`. In a graph that `is_inlined`, no term holds a definition."""

    def __init__(self, model: Model, is_inlined: bool = False) -> None:
        self.model, self.is_inlined = model, is_inlined
        self._terms: dict[str, list[Term]] = {}

    @cached_property
    def inlined(self) -> "FlowGraph":
        return FlowGraph(self.model, is_inlined=True)

    @cached_property
    def _variables(self) -> set[str]:
        """The compartments, and the definitions that hold any."""
        roles, derived = self.model.roles, self.model.derived
        return {*roles, *(key for key, expr in derived.items() if expr.names & roles.keys())}

    @cached_property
    def _opened(self) -> dict[str, Expr]:
        """The definitions that terms are read through: constants, and those with a minus sign."""
        return {
            key: expr
            for key, expr in self.model.derived.items()
            if self.is_inlined
            or key not in self._variables
            or (_has_minus(expr) and not _is_remainder(expr, self._variables))
        }

    def split(self, rate: Expr) -> list[Term]:
        variables, terms = self._variables, []
        for product, depth in _expanded(rate.substitute(self._opened), variables):
            if product == ZERO:
                continue
            size = product.args[0] if product.op == "neg" else product
            parts = factors(size)
            state = sorted((spelling(part), side) for part, side in parts if part.names & variables)
            coefficient = quotient([pair for pair in parts if not pair[0].names & variables])
            terms.append(Term(product.op != "neg", size, tuple(state), coefficient, depth))
        return terms

    def terms(self, key: str) -> list[Term]:
        """Those of a compartment's derivative."""
        if key not in self._terms:
            rates = self.model.rhs if self.is_inlined else self.model.typed_rhs
            self._terms[key] = self.split(rates[key])
        return self._terms[key]

    def gains(self, key: str) -> list[Term]:
        return [term for term in self.terms(key) if term.gain]

    def losses(self, key: str) -> list[Term]:
        return [term for term in self.terms(key) if not term.gain]

    def may_come_from(self, gain: Term, keys: Iterable[str]) -> bool:
        """Whether one of the compartments has a loss that resembles it."""
        return any(loss.resembles(gain) for key in keys for loss in self.losses(key))

    def comes_from(self, gain: Term, keys: Iterable[str]) -> bool:
        """Whether one of the compartments loses it, or all that it is a fraction of."""
        losses = (loss for key in keys for loss in self.losses(key))
        return any(loss.resembles(gain) and loss.constants <= gain.constants for loss in losses)

    def recipients(self, loss: Term) -> list[str]:
        """The compartments that gain just what is lost."""
        keys = self.model.dynamic
        return [k for k in keys if any(gain.spelling == loss.spelling for gain in self.gains(k))]

    def _is_open(self, flow: Flow) -> bool:
        """Whether it has one end, among people, and so may be half of a movement."""
        is_placed = flow.leaves or flow.enters or flow.along
        ends = [end for end in (flow.source, flow.target) if end]
        return len(ends) == 1 and ends[0] in self.model.population and not is_placed

    def _open_rate(self, key: str) -> Expr:
        """The part of a derivative whose other ends are not declared."""
        return self.model.equations.get(key) or add(
            flow.rate if flow.target else -flow.rate
            for flow in self.model.flows
            if key in (flow.source, flow.target) and self._is_open(flow)
        )

    @cached_property
    def _has_equations(self) -> bool:
        return any(key in self.model.equations for key in self.model.population)

    @cached_property
    def declared(self) -> list[Flow]:
        """The flows that stand as written. Beside equations, an open one is read as a term."""
        return [f for f in self.model.flows if not (self._has_equations and self._is_open(f))]

    @cached_property
    def implied(self) -> list[Flow]:
        """The other flows of people: what one compartment loses and another gains is a move.

        A term that is no rate by itself belongs to the movement that it modifies.
        """
        if not self._has_equations:
            return []
        edges = self._edges()
        for back in sorted(edges, key=lambda edge: edge.depth):
            opposed = (e for e in edges if (e.target, e.source) == (back.source, back.target))
            if forth := next((edge for edge in opposed if self._weakens(back, edge)), None):
                back.turn(forth.state)
        waves = [e for e in edges if not e.is_turned and self._changes_sign(e.term)]
        steady = {edge.movement for edge in edges if edge not in waves}
        for wave in waves:
            if wave.movement not in steady and (wave.target, wave.source, wave.state) in steady:
                wave.turn(wave.state)
        whole = {edge.movement for edge in edges if edge.is_turned or edge in waves}
        groups = defaultdict[object, list[_Edge]](list)
        for index, edge in enumerate(edges):
            groups[edge.movement if edge.movement in whole else index].append(edge)
        return [Flow(own[0].source, own[0].target, self._rate(own)) for own in groups.values()]

    def _rate(self, edges: list[_Edge]) -> Expr:
        """Their sum, and as it was written if some equation has it in one piece."""
        kept = add(edge.term.size for edge in edges if not edge.is_turned)
        rate = add([kept, *(-edge.term.size for edge in edges if edge.is_turned)])
        return self._written.get(self._spelt(rate), rate) if edges[1:] else rate

    def _spelt(self, rate: Expr) -> str:
        return spelling(add(term.signed for term in self.split(rate)))

    @cached_property
    def _written(self) -> dict[str, Expr]:
        summands = (s for key in self.model.population for s in self._open_rate(key).terms)
        return {self._spelt(size): size for size in (-s if s.op == "neg" else s for s in summands)}

    def _edges(self) -> list[_Edge]:
        """Each loss with the gain that equals it, or with those that it is divided among."""
        terms = [
            (key, term)
            for key in self.model.population
            for summand in self._open_rate(key).terms
            for term in self.split(summand)
        ]
        # A compartment that nobody leaves may only count the people who enter another.
        left = {k for k, t in terms if not t.gain and (not t.depth or self._vanishes_with(t, k))}
        free = dict(sorted(enumerate(terms), key=lambda item: item[1][0] not in left))
        edges: list[tuple[int, _Edge]] = []

        def opposites(index: int) -> dict[int, Term]:
            key, term = terms[index]
            return {i: t for i, (k, t) in free.items() if k != key and t.gain != term.gain}

        def join(whole: int, parts: Iterable[int]) -> None:
            depth = free.pop(whole)[1].depth
            for part in parts:
                term = free.pop(part)[1]
                loss, gain = (whole, part) if term.gain else (part, whole)
                ends = terms[loss][0], terms[gain][0]
                edges.append((loss, _Edge(*ends, term, min(depth, term.depth), term.state)))

        for index in [index for index, (_, term) in free.items() if not term.gain]:
            text = terms[index][1].spelling
            if equal := [i for i, gain in opposites(index).items() if gain.spelling == text]:
                join(index, equal[:1])
        # Longer terms go first, since their fractions are multiples of shorter ones too.
        for index in sorted(free, key=lambda index: -terms[index][1].factors.total()):
            term = terms[index][1]
            parts = {i: t for i, t in opposites(index).items() if t.factors > term.factors}
            if index in free and parts and _add_up(parts.values(), term):
                join(index, parts)
        for index, (key, term) in free.items():
            if term.gain:
                edges.append((len(terms), _Edge(None, key, term, term.depth, term.state)))
            else:
                edges.append((index, _Edge(key, None, term, term.depth, term.state)))
        return [edge for _, edge in sorted(edges, key=lambda pair: pair[0])]

    def _weakens(self, back: _Edge, forth: _Edge) -> bool:
        """Whether a term that points the other way only lowers the rate, as u in (b - u)*P*S."""
        mine, theirs = back.term, forth.term
        is_bracketed, is_alike = back.depth > forth.depth, mine.state == theirs.state
        ends = [end for end in (back.source, back.target) if end]
        needed, needed_forth = (
            [end for end in ends if self._vanishes_with(term, end)] for term in (mine, theirs)
        )
        # People cannot leave a compartment at a rate that goes on when it is empty.
        if is_alike and is_bracketed and back.source and back.source not in needed:
            return True
        if len(ends) == 2:
            # S*(g - b*P) holds two moves, but g*S*(1 - P/K) holds one.
            return is_bracketed and (needed == needed_forth or mine.factors > theirs.factors)
        # (b - d)*S holds a birth and a death, but b*(t - 2000)*S has one rate constant.
        fewer, more = sorted((mine.constants - {"t"}, theirs.constants - {"t"}), key=len)
        shares_a_factor = (mine.factors & theirs.factors).total() > len(mine.state)
        return is_bracketed and is_alike and shares_a_factor and fewer <= more

    def _vanishes_with(self, term: Term, key: str) -> bool:
        return term.size.substitute(self.model.derived).substitute({key: ZERO}) == ZERO

    def _changes_sign(self, term: Term) -> bool:
        parts = factors(term.size.substitute(self.model.derived))
        return any("t" in part.names and _may_be_negative(part) for part, _ in parts)

    @cached_property
    def _like_terms(self) -> list[tuple[str, list[Term], list[Term]]]:
        """Open gains and losses with one dependence on the state, those of the uninfected first."""
        found = []
        for key in sorted(self.model.population, key=lambda key: key in self.model.infected):
            alike = defaultdict(list)
            for term in self.split(self._open_rate(key)):
                alike[term.state].append(term)
            for terms in alike.values():
                found.append((key, [t for t in terms if t.gain], [t for t in terms if not t.gain]))
        return found

    def transfers(self, evaluate: Callable[[list[Expr]], list[list[float]]]) -> list[Transfer]:
        """The open gains that another compartment loses at least as much for, to no other place.

        `evaluate` gives coefficients at several draws of the parameters, the actual values first.
        """
        model, gains, losses = self.model, list[_Net](), list[_Net]()
        for key, *sides in self._like_terms:
            up, down = evaluate([add(term.coefficient for term in side) for side in sides])
            net = [a - b for a, b in zip(up, down, strict=True)]
            if all(x >= 0 for x in net) or all(x <= 0 for x in net):
                up, down = [max(x, 0) for x in net], [max(-x, 0) for x in net]
            if any(up):
                gains.append(_Net(key, sides[0], up))
            if any(down):
                losses.append(_Net(key, sides[1], down))
        left = {*model.infected, *(flow.source for flow in model.flows), *(n.key for n in losses)}
        whole = {term.spelling for loss in losses for term in loss.terms}

        def is_fraction(gain: _Net) -> bool:
            return not all(term.spelling in whole for term in gain.terms)

        def precedence(gain: _Net) -> tuple[object, ...]:
            size = -gain.sizes[0] if is_fraction(gain) else 0
            return is_fraction(gain), size, gain.key not in left, gain.key not in model.infected

        def can_feed(loss: _Net, gain: _Net) -> bool:
            # Beside flows, people would reach an absorbing state by a flow with a source.
            is_possible = gain.key in left or {gain.key, loss.key} <= model.equations.keys()
            return is_possible and loss.key != gain.key and loss.covers(gain)

        moves, counters = [], set()
        for gain in sorted(gains, key=precedence):
            if loss := next((loss for loss in losses if can_feed(loss, gain)), None):
                loss.sizes = [a - b for a, b in zip(loss.sizes, gain.sizes, strict=True)]
                moves.append((loss, gain))
            elif gain.key not in left:
                counters.add(gain.key)
        found = []
        for loss, gain in moves:
            if gain.key not in counters:
                is_used_up = abs(loss.sizes[0]) <= 1e-9 * gain.sizes[0]
                found.append(Transfer(loss.key, gain.key, is_used_up or not is_fraction(gain)))
        return found


def flow_graph(model: Model) -> FlowGraph:
    return model.remembered(FlowGraph)


def implied_flows(model: Model) -> list[Flow]:
    return flow_graph(model).implied


def influences(model: Model) -> list[tuple[str, str]]:
    """Pairs with no flow from one to the other, in which the first feeds or steers the second."""
    flows = (*flow_graph(model).declared, *implied_flows(model))
    drivers = {key: model.needed_by(key) for key in model.equations if key not in model.population}
    for flow in flows:
        names = model.needs(flow.rate) & model.roles.keys()
        # Births depend on everybody, which is not worth an arrow from each.
        if flow.target and not flow.source and len(names) == 1:
            drivers[flow.target] = drivers.get(flow.target, frozenset()) | names
    joined = {(flow.source, flow.target) for flow in flows}
    return [
        (other, key)
        for key, names in drivers.items()
        for other in model.compartments
        if other != key and other in names and (other, key) not in joined
    ]


def factors(expr: Expr, side: int = 1) -> list[tuple[Expr, int]]:
    """Each with 1 if it stands above the line, and -1 if below."""
    if expr.op == "*":
        return [pair for factor in expr.args for pair in factors(factor, side)]
    if expr.op == "/":
        return factors(expr.args[0], side) + factors(expr.args[1], -side)
    return [(expr, side)]


def quotient(parts: list[tuple[Expr, int]]) -> Expr:
    """The inverse of `factors`."""
    above, below = (multiply(part for part, at in parts if at == side) for side in (1, -1))
    return above / below


def spelling(expr: Expr) -> str:
    """The same for sums and products that differ only in their order."""
    if expr.op in ("*", "/"):
        return "".join(sorted(f"{' */'[side]}({spelling(part)})" for part, side in factors(expr)))
    if not expr.args:
        return str(expr)
    parts = [spelling(arg) for arg in expr.args]
    return f"{expr.op}({','.join(sorted(parts) if expr.op == '+' else parts)})"


def _has_minus(expr: Expr) -> bool:
    return any(node.op == "neg" for node in expr.walk())


def _is_remainder(expr: Expr, variables: Collection[str]) -> bool:
    """A total less some compartments, such as N - I - R: susceptibles by another name."""
    total, *others = expr.terms or (expr,)
    if not others or total.op == "neg" or any(key in variables for key in total.names):
        return False
    return all(term.op == "neg" and term.args[0].name in variables for term in others)


def _expanded(expr: Expr, variables: Collection[str], level: int = 0) -> list[tuple[Expr, int]]:
    """Products with their depths. A fraction such as 1 - q stays whole, and so does N - I - R."""
    if expr.op == "neg":
        return [(-term, depth + level) for term, depth in _expanded(expr.args[0], variables, level)]
    if expr.op == "/":
        above, below = expr.args
        return [(term / below, depth) for term, depth in _expanded(above, variables, 1)]
    if expr.op == "*":
        options = [_expanded(factor, variables, 1) for factor in expr.args]
        products = list(itertools.islice(itertools.product(*options), _MOST_TERMS + 1))
        if len(products) <= _MOST_TERMS:
            return [(multiply(e for e, _ in parts), sum(d for _, d in parts)) for parts in products]
    if expr.op == "+":
        is_fraction = ONE in expr.args and not any(key in variables for key in expr.names)
        if not (is_fraction or _is_remainder(expr, variables)):
            return [pair for part in expr.args for pair in _expanded(part, variables, level)]
    return [(expr, 0)]


def _may_be_negative(expr: Expr) -> bool:
    """A sum, such as 1 + a*cos(t), is taken to be meant as a rate."""
    if expr.op == "ifelse":
        return any(map(_may_be_negative, expr.args[1:]))
    if expr.op == "^":
        return expr.args[1].value % 2 == 1 and _may_be_negative(expr.args[0])
    if expr.op in ("*", "/", "min"):
        return any(map(_may_be_negative, expr.args))
    return expr.op in ("neg", "sin", "cos", "tanh", "log")


def _add_up(parts: Iterable[Term], whole: Term) -> bool:
    """Judged exactly, with a large random number for each name and function."""

    def value(expr: Expr) -> Fraction:
        if expr.op == "number":
            return expr.value
        is_power = expr.op == "^" and expr.args[1].value in range(1, 9)
        if is_power or expr.op in ("+", "*", "/", "neg"):
            return apply(expr.op, [value(arg) for arg in expr.args])
        return Fraction(random.Random(spelling(expr)).getrandbits(64))

    try:
        return sum(value(part.size) for part in parts) == value(whole.size)
    except ArithmeticError:
        return False
