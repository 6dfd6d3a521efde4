"""A model whose rates scale with its population, rewritten for proportions of that population."""

from dataclasses import replace
from fractions import Fraction

from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.tree import COMPARISONS, ZERO, Expr, add, name
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.conservation import conserved_totals, sinks
from smokedyn.model.flow_graph import flow_graph
from smokedyn.model.model import Model
from smokedyn.model.symbolic_system import Matrix


def in_proportions(model: Model, jacobian: Matrix) -> tuple[Model, tuple[str, ...], Expr] | None:
    """With x' = f(x) and N' = gN, proportions obey s' = f(s) - gs. Absorbing states have none.

    Gives that model, the compartments that are divided by N, and g.
    """
    is_linear = not any(entry.names & {*model.dynamic} for row in jacobian for entry in row)
    idle = [key for key in sinks(model) if key not in model.infected]
    if not is_linear:
        idle += _downstream(model)
    whole, model = model, replace(model, roles=model.roles | dict.fromkeys(idle, "tally"))
    options = (model.population, model.dynamic)
    scaling = next((keys for keys in options if scales_with(model, keys)), ())
    if len(model.population) < 2 or not scaling:
        return None
    if conserved_totals({key: model.rhs[key] for key in model.dynamic}, {}):
        return None
    change = add(model.rhs[key] for key in model.population)
    change = tidy(change, (*model.parameters, *model.dynamic))
    may_all_quit = model.population != whole.population and not _has_births(whole)
    has_gains = any(term.gain for term in flow_graph(model).split(change))
    if (is_linear or may_all_quit) and not has_gains:
        return None  # a cohort, which is followed until it is gone or has quit
    growth = change / add(map(name, model.population))
    return replace(model, dilution={key: name(key) * growth for key in scaling}), scaling, growth


def _has_births(model: Model) -> bool:
    """Whether a class gains in proportion to itself, even if deaths cancel that, as with mu*N."""
    graph = flow_graph(model).inlined
    rates = (derivative(gain.size, key) for key in model.population for gain in graph.gains(key))
    return any(rate != ZERO and not rate.names & {*model.dynamic} for rate in rates)


def _downstream(model: Model) -> list[str]:
    """Classes that the model's own N leaves out: no other part of it depends on them."""
    unused = {*model.population} - {*model.infected}
    used = {*model.dynamic} - unused
    while used := unused & {word for key in used for word in model.rhs[key].names}:
        unused -= used
    return [key for key in model.population if key in unused]


def scales_with(model: Model, keys: tuple[str, ...]) -> bool:
    """Whether the form of the rates shows it, for all parameters and on each side of a switch."""
    try:
        return all(_degree(model.rhs[k], keys) in (None, int(k in keys)) for k in model.dynamic)
    except ValueError:
        return False


def _degree(expr: Expr, keys: tuple[str, ...]) -> Fraction | None:
    """None for 0, which has every degree. Raises ValueError if it has none."""
    if not expr.args:
        return None if expr == ZERO else Fraction(expr.name in keys)
    degrees = [_degree(arg, keys) for arg in expr.args]
    first, *others = (degree or Fraction(0) for degree in degrees)
    if expr.op in ("*", "/"):
        return first + sum(others) * (1 if expr.op == "*" else -1)
    if expr.op == "sqrt":
        return first / 2
    if expr.op == "^" and not expr.args[1].names:
        return first * expr.args[1].evaluate({})
    alike = set(degrees[1:] if expr.op == "ifelse" else degrees) - {None}
    keeps_degree = expr.op in ("+", "neg", "abs", "min", "max", "ifelse", *COMPARISONS)
    if len(alike) > 1 or (any(alike) and not keeps_degree):
        raise ValueError
    return next(iter(alike), None) if keeps_degree else Fraction(0)
