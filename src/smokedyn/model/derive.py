"""From a model to its symbolic system."""

import itertools
from collections.abc import Mapping

from smokedyn.config.errors import Undecided
from smokedyn.config.expression import ZERO, Expr, name
from smokedyn.config.records import Model
from smokedyn.model import new_infections
from smokedyn.model.algebra import Ring
from smokedyn.model.conservation import conserved_totals, sinks, total_formula
from smokedyn.model.generic import generic_solutions
from smokedyn.model.readable import readable, tidy
from smokedyn.model.spectral_radius import spectral_radius
from smokedyn.model.symbolic import derivative
from smokedyn.model.system import Generation, Matrix, System


def derive(model: Model) -> System:
    rhs = {key: model.rhs[key] for key in model.dynamic}
    order = (*model.parameters, *model.dynamic)
    jacobian = tuple(tuple(tidy(derivative(f, x), order) for x in rhs) for f in rhs.values())
    taken = (*model.outputs, *model.parameters)
    labels = (f"total{i or ''}" for i in itertools.count() if f"total{i or ''}" not in taken)
    totals = {next(labels): total_formula(total) for total in conserved_totals(rhs, {})}
    has_r0 = model.infected and not model.depends_on_time
    return System(model, jacobian, totals, _generation(model, totals) if has_r0 else None)


def _generation(model: Model, totals: dict[str, Expr]) -> Generation:
    new, sources = new_infections.split(model)
    gains = [new[key].substitute(model.derived) for key in model.infected]
    losses = [gain - model.rhs[key] for gain, key in zip(gains, model.infected, strict=True)]
    f, v = (
        tuple(tuple(derivative(e, x) for x in model.infected) for e in side)
        for side in (gains, losses)
    )
    order = (*model.parameters, *totals, *model.dynamic)
    absent = dict.fromkeys(model.infected, ZERO)
    f, v = _at(f, absent, order), _at(v, absent, order)
    free_state = _free_state(model, totals, sources)
    at_free_state = free_state and spectral_radius(
        _at(f, free_state, order), _at(v, free_state, order), order
    )
    return Generation(
        new, sources, f, v, spectral_radius(f, v, order), free_state, at_free_state or None
    )


def _at(matrix: Matrix, state: Mapping[str, Expr], order: tuple[str, ...]) -> Matrix:
    return tuple(
        tuple(_factored(entry.substitute(state), order) for entry in row) for row in matrix
    )


def _factored(expr: Expr, order: tuple[str, ...]) -> Expr:
    try:
        ring = Ring([expr], [key for key in order if key in expr.names], budget=3_000_000)
        return readable(ring.ratio(expr))
    except Undecided:
        return expr


def _free_state(
    model: Model, totals: dict[str, Expr], sources: tuple[str, ...]
) -> dict[str, Expr] | None:
    """The one infection-free equilibrium with somebody to infect, for generic parameters."""
    absent = dict.fromkeys([*model.infected, *sinks(model)], ZERO)
    unknowns = [key for key in model.dynamic if key not in absent]
    equations = [model.rhs[key] for key in unknowns]
    equations += [
        total - name(label) for label, total in totals.items() if total.names & {*unknowns}
    ]
    solutions = generic_solutions(model, [e.substitute(absent) for e in equations], unknowns)
    states = [absent | state for state in solutions]
    if sources:
        states = [state for state in states if any(state[key] != ZERO for key in model.population)]
        states = [s for s in states if any(s[key] != ZERO for key in sources)] or states
    return {key: states[0][key] for key in model.dynamic} if len(states) == 1 else None
