"""The steady-state problem of a system, by the method that its size allows."""

from collections.abc import Collection

from smokedyn.model.scenario import Values
from smokedyn.model.system import System
from smokedyn.steady.base import SteadyProblem
from smokedyn.steady.numerical.steady import NumericalSteady
from smokedyn.steady.symbolic import SymbolicSteady


def steady_problem(system: System, values: Values, varying: Collection[str] = ()) -> SteadyProblem:
    if system.model.why_numerical:
        return NumericalSteady(system.model, values)
    return SymbolicSteady(system, values, varying)
