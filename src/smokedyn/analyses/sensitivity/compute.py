"""Elasticities of R0 and of the stable endemic state."""

from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.io.results import Table
from smokedyn.steady.problem import steady_problem
from smokedyn.steady.result import Elasticity, Equilibria


def sensitivity_table(case: Case, found: Equilibria) -> Table:
    try:
        problem = case.steady()
    except Undecided:
        problem = steady_problem(case.system, case.values)  # each of its rows gives the reason
    rows = problem.elasticities(found.equilibria)
    return Table(list(Elasticity._fields), [list(row) for row in rows])
