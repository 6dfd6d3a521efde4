"""Derives, once a model, the formulas that a paper would print."""

from contextlib import suppress
from functools import reduce

from smokedyn.errors import Undecided
from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.tree import ONE, ZERO, Expr, name
from smokedyn.model.algebra.elimination import Component, generic_components
from smokedyn.model.algebra.readable import READABLE_SIZE, readable, tidy
from smokedyn.model.algebra.rings import Ratio, Ring, definite_sign, solve_linear
from smokedyn.model.algebra.spectral_radius import blocks
from smokedyn.model.lags import why_history_counts
from smokedyn.model.symbolic_system import System
from smokedyn.steady.formulas import ClosedForm, Formulas

_MOST_COMPARTMENTS = 12


def derive_formulas(system: System) -> Formulas:
    model, generation = system.model, system.generation
    r0 = (generation.r0_at_free_state or generation.r0) if generation else None
    elasticities = {}
    if r0 and r0 != ZERO and r0.size <= READABLE_SIZE:
        for key in (key for key in model.parameters if key in r0.names):
            elasticities[key] = tidy(derivative(r0, key) * name(key) / r0, model.parameters)
    endemic: list[ClosedForm] = []
    centre, backward_if = None, {}
    if (
        not (model.why_numerical or model.depends_on_time or why_history_counts(model, {}))
        and len(model.dynamic) <= _MOST_COMPARTMENTS
    ):
        with suppress(Undecided):
            endemic = _endemic(system)
        with suppress(Undecided, ZeroDivisionError):
            centre = _centre(system)
            backward_if = _backward_conditions(system, centre)
    readable_centre = centre if centre and centre.size <= READABLE_SIZE else None
    return Formulas(r0, elasticities, tuple(endemic), readable_centre, backward_if)


def _endemic(system: System) -> list[ClosedForm]:
    model = system.model
    equations = [model.rhs[key] for key in model.dynamic]
    equations += [total - name(label) for label, total in system.totals.items()]
    ring, components = generic_components(model, equations, model.dynamic)
    r0 = system.generation.r0_at_free_state if system.generation else None
    forms = [
        _closed_form(ring, part, r0)
        for part in components
        if part.isolated
        and (not model.infected or any(part.state[key] for key in model.infected))
        and all(index < len(model.dynamic) for index in part.remaining)
    ]
    return [form for form in forms if form.state or form.polynomial]


def _closed_form(ring: Ring, part: Component, r0: Expr | None) -> ClosedForm:
    def shortest(ratio: Ratio) -> Expr:
        options = [readable(ratio)]
        with suppress(KeyError, ZeroDivisionError):  # R0 may hold a root, which this ring lacks
            if r0 and ratio:
                exact = ring.ratio(r0)
                above, below = _fraction(readable(ratio / (exact - ring.constant(1))))
                options.append(above * (name("r0") - ONE) / below)
                above, below = _fraction(readable(ratio * exact))
                options.append(above / (below * name("r0")))
        return min(options, key=lambda expr: expr.size)

    state = {key: shortest(ratio) for key, ratio in part.state.items()}
    state = {
        key: expr for key, expr in state.items() if expr.size <= READABLE_SIZE and expr != name(key)
    }
    if not part.remaining:
        return ClosedForm(state)
    index = part.remaining[0]
    coefficients = [
        shortest(ring.whole(c)) for c in reversed(ring.coefficients(part.constraints[0], index))
    ]
    if max(c.size for c in coefficients) > READABLE_SIZE:
        return ClosedForm({})
    return ClosedForm(state, str(ring.atoms[index]), tuple(coefficients))


def _fraction(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if expr.op == "/" else (expr, ONE)


def _centre(system: System) -> Expr:
    """a = v . D2f(w, w), from null vectors that exist wherever R0 = 1."""
    model, generation = system.model, system.generation
    if not (generation and generation.free_state and generation.r0_at_free_state):
        raise Undecided("there is no formula for R0 at the infection-free equilibrium")
    if generation.r0_at_free_state.op == "max":
        raise Undecided("the null vectors depend on which product leads")
    names, state = model.dynamic, generation.free_state
    infected = [names.index(key) for key in model.infected]
    jacobian = [[entry.substitute(state) for entry in row] for row in system.jacobian]
    second = {
        (i, j, k): curvature.substitute(state)
        for i in infected
        for j, entry in enumerate(system.jacobian[i])
        for k, key in enumerate(names)
        if (curvature := derivative(entry, key)) != ZERO
    }
    for total in system.totals.values():
        row = next(i for i, key in enumerate(names) if key in total.names and i not in infected)
        jacobian[row] = [derivative(total, key) for key in names]
    ring = Ring(
        [*(e for row in jacobian for e in row), *second.values()], model.parameters, 10_000_000
    )
    matrix = [[ring.ratio(entry) for entry in row] for row in jacobian]
    # Both null vectors are positive only among those who pass the infection round.
    groups = blocks([[matrix[i][j] for j in infected] for i in infected])
    spreading = (
        infected[i]
        for own in groups
        for i in own
        if any(generation.f[i][j].substitute(state) != ZERO for j in own)
    )
    pivot = next(spreading, None)
    if pivot is None:
        raise Undecided("nobody is newly infected")
    used = sorted({*infected, *(i for i in range(len(names)) if any(row[i] for row in matrix))})
    if not {index for place in second for index in place} <= {*used}:
        raise Undecided("the infection-free states form a continuum")
    w = _null_vector(matrix, used, pivot)
    v = _null_vector([list(column) for column in zip(*matrix, strict=True)], infected, pivot)
    terms = [v[i] * ring.ratio(e) * w[j] * w[k] for (i, j, k), e in second.items()]
    scale = reduce(Ratio.__add__, (w[i] for i in infected)) * reduce(
        Ratio.__add__, (v[i] * w[i] for i in infected)
    )
    return readable(reduce(Ratio.__add__, terms, ring.constant(0)) / scale)


def _null_vector(matrix: list[list[Ratio]], indices: list[int], pivot: int) -> dict[int, Ratio]:
    rest = [i for i in indices if i != pivot]
    solved = solve_linear(
        [[matrix[i][j] for j in rest] for i in rest], [[-matrix[i][pivot]] for i in rest]
    )
    return {pivot: matrix[0][0].ring.constant(1)} | {
        i: row[0] for i, row in zip(rest, solved, strict=True)
    }


def _backward_conditions(system: System, centre: Expr) -> dict[str, Expr]:
    """For each parameter that R0 = 1 gives linearly: what is positive if it is backward there."""
    model = system.model
    assert system.generation and system.generation.r0_at_free_state
    r0 = system.generation.r0_at_free_state
    r0 = r0.args[0] if r0.op == "sqrt" else r0
    ring = Ring([centre, r0], model.parameters, 10_000_000)
    excess, a = (ring.ratio(r0) - ring.constant(1)).num, ring.ratio(centre)
    if not (always := _sign_bearing(ring, a, bool(model.signed))).names:
        return {key: always for key in model.parameters if key in r0.names}
    conditions = {}
    for index, key in enumerate(model.parameters):
        parts = ring.coefficients(excess, index)
        hidden = any(key in atom.names for atom in ring.atoms if atom.op != "name")
        if len(parts) == 2 and not hidden:
            with suppress(ZeroDivisionError):
                critical = a.compose({index: -ring.whole(parts[0]) / ring.whole(parts[1])})
                conditions[key] = _sign_bearing(ring, critical, bool(model.signed))
    return {key: expr for key, expr in conditions.items() if expr.size <= READABLE_SIZE}


def _sign_bearing(ring: Ring, ratio: Ratio, signed: bool) -> Expr:
    """Drop the factors that are positive at all positive parameter values."""
    if not ratio:
        return ZERO
    keep = signed or any(atom.op != "name" for atom in ring.atoms)
    (top, above), (bottom, below) = ring.factor(ratio.num), ring.factor(ratio.den)
    product = ring.constant(1 if top * bottom > 0 else -1)
    for factor, power in (*above, *below):
        if power % 2 and (keep or not definite_sign(factor)):
            product *= ring.whole(factor)
    return readable(product)
