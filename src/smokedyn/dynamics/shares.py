"""The system whose equilibria answer a scenario's questions: its own, or that of its shares."""

from collections.abc import Collection

from smokedyn.config.records import Values
from smokedyn.expressions.tree import add, number
from smokedyn.model.conservation import conserved_totals
from smokedyn.model.system import System

IN_SHARES = "in shares of the population, which grows or shrinks"


def as_analysed(
    system: System, values: Values, varying: Collection[str] = ()
) -> tuple[System, Values]:
    """Shares, unless the population is conserved at every value of the `varying` parameters."""
    if not (shares := system.shares):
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
