"""The necessary conditions of an optimal control problem, derived from the model."""

from smokedyn.analyses.control.result import Conditions
from smokedyn.analyses.control.spec import Control
from smokedyn.config.records import Model
from smokedyn.errors import SmokedynError
from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.functions import KINKS
from smokedyn.expressions.parser import parse_stored
from smokedyn.expressions.tree import ZERO, Expr, add, name
from smokedyn.model.algebra.readable import tidy


def conditions(model: Model, control: Control) -> Conditions:
    controlled = {key: expr.substitute(model.derived) for key, expr in control.changed.items()}
    rhs = {key: rate.substitute(controlled) for key, rate in model.rhs.items()}
    cost = parse_stored(control.cost).substitute(model.derived).substitute(controlled)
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
