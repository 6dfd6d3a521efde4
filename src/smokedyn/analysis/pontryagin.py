"""The necessary conditions of an optimal control problem, derived from the model."""

from dataclasses import dataclass

from smokedyn.config.errors import SmokedynError
from smokedyn.config.expression import KINKS, ZERO, Expr, add, name
from smokedyn.config.records import Control, Model
from smokedyn.model.readable import tidy
from smokedyn.model.symbolic import derivative


@dataclass(frozen=True)
class Conditions:
    """`stationary` solves dH/du = 0 for a control, where that equation is linear in it."""

    adjoint_names: dict[str, str]
    rhs: dict[str, Expr]
    cost: Expr
    hamiltonian: Expr
    adjoints: dict[str, Expr]
    gradient: dict[str, Expr]
    stationary: dict[str, Expr | None]


def conditions(model: Model, control: Control) -> Conditions:
    controlled = {key: expr.substitute(model.derived) for key, expr in control.parameters.items()}
    rhs = {key: rate.substitute(controlled) for key, rate in model.rhs.items()}
    cost = control.cost.substitute(model.derived).substitute(controlled)
    prefix, taken = "lambda_", {*model.outputs, *model.parameters, *control.controls}
    while any(prefix + key in taken for key in rhs):
        prefix += "_"
    adjoint_names = {key: prefix + key for key in rhs}
    hamiltonian = cost + add(name(adjoint_names[key]) * rate for key, rate in rhs.items())
    for node in hamiltonian.walk():
        if node.op in KINKS and node.names & control.controls.keys():
            raise SmokedynError(
                f"the control problem is refused: {node} is not smooth in a control. Use a "
                "smooth cost."
            )
    order = (*model.parameters, *control.controls, *rhs, *adjoint_names.values())
    gradient = {key: tidy(derivative(hamiltonian, key), order) for key in control.controls}
    stationary: dict[str, Expr | None] = {}
    for key, slope in gradient.items():
        curvature = tidy(derivative(slope, key), order)
        if curvature == ZERO:
            raise SmokedynError(
                f"the control problem is refused: the Hamiltonian is linear in {key}, so the best "
                "control is bang-bang or singular, which this method cannot find. Add a term "
                f"such as {key}^2 to the cost."
            )
        linear = key not in curvature.names
        stationary[key] = (
            tidy(-slope.substitute({key: ZERO}) / curvature, order) if linear else None
        )
    adjoints = {key: tidy(-derivative(hamiltonian, key), order) for key in rhs}
    return Conditions(adjoint_names, rhs, cost, hamiltonian, adjoints, gradient, stationary)
