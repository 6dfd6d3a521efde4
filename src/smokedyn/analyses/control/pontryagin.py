"""The necessary conditions of an optimal control problem, derived from the model."""

from collections.abc import Mapping

from smokedyn.analyses.control.result import Conditions, Limit
from smokedyn.analyses.control.spec import Control
from smokedyn.errors import SmokedynError
from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.functions import KINKS
from smokedyn.expressions.parser import parse_stored
from smokedyn.expressions.tree import ZERO, Expr, add, name, number
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.model import Model


def under_control(model: Model, control: Control, expr: Expr) -> Expr:
    """In compartments, controls and the parameters' own values."""
    changed = {key: new.substitute(model.derived) for key, new in control.changed.items()}
    return expr.substitute(model.derived).substitute(changed)


def conditions(model: Model, control: Control, held: Mapping[str, Expr]) -> Conditions:
    """The controls that are `held` stand for those values."""

    def written(expr: Expr) -> Expr:
        return under_control(model, control, expr).substitute(held)

    def unused(word: str) -> str:
        return unused(f"{word}_") if word in taken else word

    rhs = {key: written(rate) for key, rate in model.rhs.items()}
    cost = written(parse_stored(control.cost))
    prefix, taken = "lambda_", {*model.outputs, *model.parameters, *control.controls}
    while any(prefix + key in taken for key in rhs):
        prefix += "_"
    adjoint_names = {key: prefix + key for key in rhs}
    sides = [map(written, parse_stored(text, True).args) for text in control.constraints]
    limits = [Limit(a, b, unused(f"eta_{i}"), False) for i, (a, b) in enumerate(sides, 1)]
    adjoined = [name(limit.multiplier) * (limit.used - limit.allowed) for limit in limits]
    if budget := control.budget:
        spend = written(parse_stored(budget.spend))
        limits.append(Limit(spend, number(budget.total), unused("nu"), True))
        adjoined.append(name(limits[-1].multiplier) * spend)
    hamiltonian = add([cost, *(name(adjoint_names[key]) * rhs[key] for key in rhs), *adjoined])
    for node in hamiltonian.walk():
        # A choice between smooth formulas is smooth in a control, unless the control makes it.
        decider = node.args[0] if node.op == "ifelse" else node
        if node.op in KINKS and decider.names & control.controls.keys():
            raise SmokedynError(
                f"the control problem is refused: {node} is not smooth in a control. Use smooth "
                "formulas, and `constraints` for limits.",
                "control-not-smooth",
            )
    multipliers = (*adjoint_names.values(), *(limit.multiplier for limit in limits))
    order = (*model.parameters, *control.controls, *rhs, *multipliers)
    free = [key for key in control.controls if key not in held]
    gradient = {key: tidy(derivative(hamiltonian, key), order) for key in free}
    terminal = parse_stored(control.terminal).substitute(model.derived)
    return Conditions(
        adjoint_names,
        rhs,
        cost,
        hamiltonian,
        adjoints={key: tidy(-derivative(hamiltonian, key), order) for key in rhs},
        gradient=gradient,
        stationary={key: _zero(slope, key, order) for key, slope in gradient.items()},
        terminal=terminal,
        adjoints_at_end={key: tidy(derivative(terminal, key), order) for key in rhs},
        limits=limits,
    )


def _zero(slope: Expr, key: str, order: tuple[str, ...]) -> Expr | None:
    curvature = tidy(derivative(slope, key), order)
    if curvature == ZERO or key in curvature.names:
        return None
    return tidy(-slope.substitute({key: ZERO}) / curvature, order)
