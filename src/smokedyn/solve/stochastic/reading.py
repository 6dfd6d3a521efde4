"""A model as jumps of one person."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from smokedyn.expressions.tree import ONE, ZERO, Expr, add, build, internal, name
from smokedyn.model.flow_graph import implied_flows
from smokedyn.model.model import Flow, Model
from smokedyn.model.terms import factors, signed_terms, spelling

_SWINGING = ("sin", "cos", "tanh", "log")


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


def _is_course(model: Model, part: Expr) -> bool:
    """A difference that moves with time alone. A share such as 1 - exp(-t) stays whole anyway."""
    needs = model.needs(part)
    is_difference = part.op == "+" and ONE not in part.args and "neg" in {a.op for a in part.args}
    return is_difference and "t" in needs and not needs & model.roles.keys()


def _implied(model: Model) -> list[Flow]:
    """A bracket that weakens a move, as in (beta - u)*P*S, is no jump backwards. It stays whole."""
    signed = {k: v for k, v in model.derived.items() if any(n.op == "neg" for n in v.walk())}
    equations = {
        k: e.substitute(signed) for k, e in model.equations.items() if k in model.population
    }
    uses = defaultdict[str, list[tuple[str, Expr, set[str]]]](list)
    for key, product in ((k, n) for k, e in equations.items() for n in e.walk() if n.op == "*"):
        for part in product.args:
            if part.op == "+" and any(term.op == "neg" for term in part.args):
                uses[spelling(part)].append((key, part, {other.name for other in product.args}))
    whole: dict[str, Expr] = {}
    for text, found in uses.items():
        ends, (_, part, beside) = {key for key, _, _ in found}, found[0]
        inside = model.needs(part) & model.roles.keys()
        # S*(gamma - beta*P) holds two moves. A share such as 1 - q is never multiplied out.
        if len(ends) > 1 and (inside if ONE in part.args else inside & ends <= beside):
            whole[text] = part

    # Nor is a course in time that a constant scales, as in b*(t - 2000)*S.
    for product in (n for e in equations.values() for n in e.walk() if n.op in ("*", "/")):
        fixed = [part for part, _ in factors(product) if not model.needs(part) & model.roles.keys()]
        for part in (part for part in fixed if fixed[1:] and _is_course(model, part)):
            whole.setdefault(spelling(part), part)
    names = {text: internal("bracket", index) for index, text in enumerate(whole)}

    def hidden(expr: Expr) -> Expr:
        if expr.op == "+" and spelling(expr) in names:
            return name(names[spelling(expr)])
        return build(expr.op, [*map(hidden, expr.args)]) if expr.args else expr

    roles = model.roles | dict.fromkeys(names.values(), "auxiliary")
    flows = implied_flows(
        replace(model, roles=roles, equations={k: hidden(e) for k, e in equations.items()})
    )
    brackets = {key: whole[text] for text, key in names.items()}
    flows = [replace(flow, rate=flow.rate.substitute(brackets)) for flow in flows]
    return _with_swings_joined(model, flows)


def _with_swings_joined(model: Model, flows: list[Flow]) -> list[Flow]:
    """A term that changes its sign in time, as in a*S + b*sin(t)*S, joins those like it."""

    def parts(flow: Flow) -> list[Expr]:
        return [part for part, _ in factors(flow.rate.substitute(model.derived))]

    def swings(flow: Flow) -> bool:
        return any(part.op in _SWINGING and "t" in part.names for part in parts(flow))

    def kind(flow: Flow) -> object:
        return flow.source, flow.target, *(t.state for t in signed_terms(model, flow.rate)[:1])

    steady = {kind(flow) for flow in flows if not swings(flow)}
    turned = list(flows)
    for index, flow in enumerate(flows):
        back = Flow(flow.target, flow.source, -flow.rate)
        if kind(flow) not in steady and kind(back) in steady:
            turned[index] = back
    swinging = {kind(new) for new, old in zip(turned, flows, strict=True) if swings(old)}
    # A trend such as b*(t - 2005)*S may change its sign too, but is no wave to be turned round.
    swinging |= {kind(flow) for flow in turned if any(_is_course(model, p) for p in parts(flow))}
    groups = defaultdict[object, list[Flow]](list)
    for index, flow in enumerate(turned):
        groups[kind(flow) if kind(flow) in swinging else index].append(flow)
    return [replace(own[0], rate=add(flow.rate for flow in own)) for own in groups.values()]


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
    implied = _implied(replace(model, equations=equations))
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
