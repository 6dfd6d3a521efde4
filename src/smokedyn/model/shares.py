"""A model whose rates scale with its population, rewritten for shares of that population."""

import math
import random
from dataclasses import replace
from fractions import Fraction

from smokedyn.config.records import Model
from smokedyn.config.terms import signed_terms
from smokedyn.expressions.tree import Expr, add, name
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.conservation import sinks
from smokedyn.model.system import Matrix

_FACTORS = (Fraction(1, 10**12), Fraction(7, 3), Fraction(10**12))


def share_model(model: Model, jacobian: Matrix) -> tuple[Model, tuple[str, ...], Expr] | None:
    """With x' = f(x) and N' = gN, shares obey s' = f(s) - gs. Terminal boxes hold no share.

    Gives that model, the compartments that are divided by N, and g.
    """
    is_linear = not any(entry.names & {*model.dynamic} for row in jacobian for entry in row)
    idle = [key for key in sinks(model) if key not in model.infected]
    model = replace(model, roles=model.roles | dict.fromkeys(idle, "tally"))
    options = (model.population, model.dynamic) if model.population[1:] else ()
    if not (scaling := next((keys for keys in options if scales_with(model, keys)), ())):
        return None
    change = add(model.rhs[key] for key in model.population)
    change = tidy(change, (*model.parameters, *model.dynamic))
    if is_linear and not any(term.gain for term in signed_terms(model, change)):
        return None  # a cohort, which is followed until it is gone
    growth = change / add(map(name, model.population))
    return replace(model, dilution={key: name(key) * growth for key in scaling}), scaling, growth


def scales_with(model: Model, keys: tuple[str, ...]) -> bool:
    draw = random.Random(0)
    for factor in _FACTORS * 4:
        point = {
            key: Fraction(draw.randrange(1, 2**20), 2**20)
            for key in (*model.parameters, *model.dynamic)
        }
        scaled = point | {key: factor * point[key] for key in keys}
        for key in model.dynamic:
            try:
                before, after = (model.rhs[key].evaluate(x) for x in (point, scaled))
                if not math.isclose(after, before * factor ** (key in keys), rel_tol=1e-11):
                    return False
            except (ArithmeticError, ValueError):
                return False
    return True
