"""The infection-free state at which R0 is taken."""

from dataclasses import dataclass
from fractions import Fraction

from smokedyn.analysis.rest_points import rest_points
from smokedyn.analysis.steady import Steady
from smokedyn.config.errors import Undecided
from smokedyn.config.expression import ZERO, Expr, add
from smokedyn.model.conservation import sinks, total_formula
from smokedyn.model.generic import generic_solutions
from smokedyn.model.roots import Point
from smokedyn.model.system import Generation


@dataclass(frozen=True)
class Reference:
    """`kind` is equilibrium, given or default. `formulas` follow the parameters, where known."""

    kind: str
    point: Point
    formulas: dict[str, Expr] | None
    notes: tuple[str, ...] = ()


def find_reference(steady: Steady, generation: Generation) -> Reference:
    model, values = steady.model, steady.values
    found = rest_points(steady, [*model.infected, *sinks(model)])
    points = found.points
    if generation.sources:
        points = [point for point in points if any(point[key] for key in model.population)]
        points = [p for p in points if any(p[key] for key in generation.sources)] or points
    closed = any(total.keys() & {*generation.sources} for total in steady.totals)
    if len(points) == 1 and not found.families and not (closed and values.reference):
        levels = {
            k: total.substitute(values.initial_formulas)
            for k, total in steady.system.totals.items()
        }
        general = {k: e.substitute(levels) for k, e in (generation.free_state or {}).items()}
        formulas = general
        if not (general and _close(_evaluated(steady, general), points[0])):
            whole = _completed(steady, _whole_population(steady, generation))
            fits = _close(_evaluated(steady, whole), points[0]) and _stays_at_rest(steady, whole)
            formulas = whole if fits else {}
        notes = ("`reference` is not used, since the infection-free equilibrium is unique.",)
        return Reference(
            "equilibrium", points[0], formulas or None, notes if values.reference else ()
        )
    formulas = _completed(steady, values.reference or _whole_population(steady, generation))
    if (point := _evaluated(steady, formulas)) is None:
        raise Undecided("the reference state has no value at these parameters; set `reference`")
    mismatched = tuple(
        f"At the reference state {total_formula(total)} differs from its conserved initial value, "
        "so R0 and the equilibria describe populations of different sizes."
        for total, level in zip(steady.totals, steady.levels, strict=True)
        if total_formula(total).evaluate(point) != level.evaluate(values.parameters)
    )
    return Reference("given" if values.reference else "default", point, formulas, mismatched)


def _whole_population(steady: Steady, generation: Generation) -> dict[str, Expr]:
    """Everybody in the compartments that new infections leave, in their initial proportions."""
    initial, state = steady.values.initial_formulas, steady.values.initial_state()
    everybody = add(initial[key] for key in steady.model.population)
    sources = [key for key in generation.sources if state[key]] or generation.sources[:1]
    if len(sources) == 1:
        return {sources[0]: everybody}
    return {key: everybody * initial[key] / add(initial[k] for k in sources) for key in sources}


def _completed(steady: Steady, given: dict[str, Expr]) -> dict[str, Expr]:
    """Other people are absent.

    An auxiliary is at rest if that fixes it, else at its initial value.
    """
    model = steady.model
    loose = [
        k
        for k in steady.names
        if model.roles[k] == "auxiliary" and k not in (*given, *model.infected)
    ]
    state = {key: given.get(key, ZERO) for key in steady.names if key not in loose}
    solutions = (
        generic_solutions(model, [model.rhs[key].substitute(state) for key in loose], loose)
        if loose
        else []
    )
    rest = solutions[0] if len(solutions) == 1 else steady.values.initial_formulas
    return {key: state[key] if key in state else rest[key] for key in steady.names}


def _stays_at_rest(steady: Steady, formulas: dict[str, Expr]) -> bool:
    """Whether a state is still an equilibrium after any change that keeps the totals conserved.

    A population that merely starts at its carrying capacity is not.
    """
    model, values = steady.model, steady.values
    rates = [model.rhs[key].substitute(formulas) for key in steady.names if key not in sinks(model)]
    for key, value in values.parameters.items():
        moved = values.parameters | {key: (value or 1) * Fraction(8, 11)}
        try:
            moves = any(rate.evaluate(moved) for rate in rates)
        except (ArithmeticError, ValueError):
            return False
        if moves and Steady(steady.system, values, [key]).totals == steady.totals:
            return False
    return True


def _evaluated(steady: Steady, formulas: dict[str, Expr]) -> Point | None:
    try:
        return {key: expr.evaluate(steady.values.parameters) for key, expr in formulas.items()}
    except (ArithmeticError, ValueError):
        return None


def _close(a: Point | None, b: Point) -> bool:
    return a is not None and all(abs(a[key] - b[key]) <= b[key] * Fraction(1, 10**10) for key in b)
