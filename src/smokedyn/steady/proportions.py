"""A population that grows or shrinks has equilibria only in its proportions."""

from collections.abc import Collection

from smokedyn.expressions.tree import add, number
from smokedyn.model.algebra.roots import Point
from smokedyn.model.conservation import conserved_totals
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.symbolic_system import System
from smokedyn.steady.result import IN_PROPORTIONS


def in_proportions_of(model: Model) -> str:
    return f"{IN_PROPORTIONS} {' + '.join(model.population)}, which grows or shrinks"


def keeps_its_proportions(system: System, values: Values, state: Point) -> bool:
    """Whether the population only grows or shrinks as a whole from this state."""
    if not system.shares:
        return False
    model, known = system.shares.system.model, values.parameters | state
    try:
        pairs = [
            (model.rhs[key].evaluate(known), system.model.rhs[key].evaluate(known))
            for key in model.dynamic
        ]
    except (ArithmeticError, ValueError):
        return False
    return all(abs(relative) <= abs(absolute) / 10**10 for relative, absolute in pairs)


def proportion_values(
    system: System, values: Values, varying: Collection[str] = ()
) -> Values | None:
    """None if the population is conserved at every value of the `varying` parameters."""
    if not system.shares or values.timed:
        return None
    scaling, population = system.shares.scaling, system.shares.system.model.population
    start = values.initial_state()
    fixed = {key: value for key, value in values.parameters.items() if key not in varying}
    change = add(system.model.rhs[key] for key in population)
    if conserved_totals({"": change}, fixed) or not any(start[key] for key in population):
        return None

    size = sum(start[key] for key in population)
    initial = {key: number(x / size if key in scaling else x) for key, x in start.items()}
    given = values.reference or {}
    whole = add(x for key, x in given.items() if key in population)
    reference = {key: x / whole if key in scaling else x for key, x in given.items()}
    return Values(
        values.parameters,
        initial,
        reference or None,
        values.fitted,
        is_written_out=values.is_written_out,
    )
