"""From a model to its symbolic system."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from smokedyn.errors import Undecided
from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.tree import ZERO, Expr, add, build, name, number
from smokedyn.model import new_infections
from smokedyn.model.algebra.elimination import generic_solutions
from smokedyn.model.algebra.readable import readable, tidy
from smokedyn.model.algebra.rings import Ring
from smokedyn.model.algebra.spectral_radius import spectral_radius
from smokedyn.model.conservation import (
    Total,
    conserved_totals,
    echelon,
    people,
    total_formula,
    with_counters_marked,
)
from smokedyn.model.infected import uptake_without_contact
from smokedyn.model.lags import why_history_counts, with_echoes
from smokedyn.model.model import Model
from smokedyn.model.proportions import in_proportions
from smokedyn.model.smoking_free import smoking_free_face
from smokedyn.model.strata.expansion import can_expand, expansion_of
from smokedyn.model.symbolic_system import Generation, Matrix, Proportions, System

_SEED = number(Fraction(1, 10**200))


def derive(model: Model) -> System:
    if can_expand(model):
        return System(model, (), {}, None, written_out=derive(expansion_of(model).model))
    if model.why_numerical:
        return System(model, (), {}, None)
    model = with_counters_marked(model)
    rhs = {key: model.rhs[key] for key in model.dynamic}
    order = (*model.parameters, *model.dynamic)
    jacobian = tuple(tuple(tidy(derivative(f, x), order) for x in rhs) for f in rhs.values())
    conserved = conserved_totals(rhs, {})
    if why_history_counts(model, {}):
        return System(model, jacobian, {}, None)
    if not model.infected or model.depends_on_time:
        return System(model, jacobian, _named(model, conserved), None)
    split = new_infections.split(model.undelayed)
    if model.lags:
        split = replace(split, new=with_echoes(model, split.new))
    face = smoking_free_face(model, split.sources, {})
    # The totals that fix the smoking-free equilibrium come first, so that its formulas name them.
    fixing = [t for t in face.totals if len(echelon([*conserved, t], list(rhs))) == len(conserved)]
    leads = {next(iter(total)) for total in echelon(fixing, list(rhs))}
    totals = _named(model, fixing + [t for t in conserved if next(iter(t)) not in leads])
    is_fixed = len(fixing) == len(face.totals) and not uptake_without_contact(model, {})
    levels = dict(list(totals.items())[: len(fixing)])
    free_state = _free_state(model, face.absent, levels, split.sources) if is_fixed else None
    generation = _generation(model, split, totals, free_state)
    # The equations in proportions rest on the chain rule, and on a population of one time.
    proportions = (
        None if model.dilution or model.why_not_ordinary else _proportions(model, jacobian)
    )
    return System(model, jacobian, totals, generation, proportions)


def _proportions(model: Model, jacobian: Matrix) -> Proportions | None:
    """Only if they have a smoking-free equilibrium of their own, with somebody of each group."""
    if not (found := in_proportions(model, jacobian)):
        return None
    scaled, scaling, growth = found
    if not conserved_totals({"": add(scaled.rhs[key] for key in scaled.population)}, {}):
        return None
    absent = dict.fromkeys(scaled.infected, ZERO)
    rates = {key: scaled.rhs[key].substitute(absent) for key in scaled.dynamic if key not in absent}
    if len(conserved_totals(rates, {})) > 1:
        return None
    system, groups = derive(scaled), people(scaled, {}).groups
    free = (system.generation and system.generation.free_state) or {}
    has_all = all(any(free.get(key, ZERO) != ZERO for key in group) for group in groups)
    return Proportions(system, scaling, growth) if len(groups) == 1 or has_all else None


def _named(model: Model, totals: list[Total]) -> dict[str, Expr]:
    taken = (*model.outputs, *model.parameters)
    labels = (f"total{i or ''}" for i in itertools.count() if f"total{i or ''}" not in taken)
    return {next(labels): total_formula(total) for total in totals}


def _generation(
    model: Model,
    split: new_infections.Split,
    totals: dict[str, Expr],
    free_state: dict[str, Expr] | None,
) -> Generation:
    gains = [split.new[key].substitute(model.derived) for key in model.infected]
    losses = [gain - model.rhs[key] for gain, key in zip(gains, model.infected, strict=True)]
    f, v = (
        tuple(tuple(_just_inside(derivative(e, x), model) for x in model.infected) for e in side)
        for side in (gains, losses)
    )
    order = (*model.parameters, *totals, *model.dynamic)
    absent = dict.fromkeys(model.infected, ZERO)
    f, v = _at(f, absent, order), _at(v, absent, order)
    at_free_state = free_state and spectral_radius(
        _at(f, free_state, order), _at(v, free_state, order), order
    )
    r0 = spectral_radius(f, v, order)
    return Generation(
        split.new, split.sources, split.doubts, f, v, r0, free_state, at_free_state or None
    )


def _just_inside(expr: Expr, model: Model) -> Expr:
    """At a kink such as max(S, 0), the piece that a few infected see."""
    if expr.op == "ifelse" and expr.args[0].names <= {*model.infected}:
        with suppress(ArithmeticError, ValueError):
            holds = expr.args[0].substitute(dict.fromkeys(model.infected, _SEED)).evaluate({})
            return _just_inside(expr.args[1 if holds else 2], model)
    return build(expr.op, [_just_inside(arg, model) for arg in expr.args]) if expr.args else expr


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
    model: Model, empty: tuple[str, ...], totals: dict[str, Expr], sources: tuple[str, ...]
) -> dict[str, Expr] | None:
    """The one infection-free equilibrium with somebody to infect, for generic parameters."""
    absent = dict.fromkeys(empty, ZERO)
    unknowns = [key for key in model.dynamic if key not in absent]
    equations = [model.rhs[key] for key in unknowns]
    equations += [total - name(label) for label, total in totals.items()]
    solutions = generic_solutions(model, [e.substitute(absent) for e in equations], unknowns)
    states = [absent | state for state in solutions]
    if sources:
        states = [state for state in states if any(state[key] != ZERO for key in model.population)]
        exposed = [sum(state[key] != ZERO for key in sources) for state in states]
        states = [s for s, count in zip(states, exposed, strict=True) if count == max(exposed)]
    return {key: states[0][key] for key in model.dynamic} if len(states) == 1 else None
