"""The system whose equilibria answer a scenario's questions: its own, or that of its shares."""

from collections.abc import Collection

from smokedyn.expressions.tree import add, number
from smokedyn.model.algebra.roots import Point
from smokedyn.model.conservation import conserved_totals
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.system import System
from smokedyn.steady.equilibria.records import IN_SHARES


def in_shares_of(model: Model) -> str:
    return f"{IN_SHARES} {' + '.join(model.population)}, which grows or shrinks"


def keeps_its_shares(system: System, values: Values, state: Point) -> bool:
    """Whether the population only grows or shrinks in proportion from this state."""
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
    return all(abs(shared) <= abs(own) / 10**10 for shared, own in pairs)


def as_analysed(
    system: System, values: Values, varying: Collection[str] = ()
) -> tuple[System, Values]:
    """Shares, unless the population is conserved at every value of the `varying` parameters."""
    if not (shares := system.shares) or values.timed:
        return system, values
    model, start = shares.system.model, values.initial_state()
    fixed = {key: value for key, value in values.parameters.items() if key not in varying}
    change = add(system.model.rhs[key] for key in model.population)
    if conserved_totals({"": change}, fixed) or not any(start[key] for key in model.population):
        return system, values

    size = sum(start[key] for key in model.population)
    initial = {k: number(x / size if k in shares.scaling else x) for k, x in start.items()}
    given = values.reference or {}
    whole = add(x for key, x in given.items() if key in model.population)
    reference = {key: x / whole if key in shares.scaling else x for key, x in given.items()}
    return shares.system, Values(values.parameters, initial, reference or None, values.fitted)
