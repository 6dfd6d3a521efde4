"""Bounded optimal control: its report, and its course over time."""

import math
from contextlib import suppress

import numpy as np

from smokedyn.analyses.control import verdict
from smokedyn.analyses.control.idle import idle_controls
from smokedyn.analyses.control.problem import ControlProblem
from smokedyn.analyses.control.result import Solved
from smokedyn.analyses.control.search import AIM, Search
from smokedyn.analyses.control.spec import SCOPE, Control
from smokedyn.analyses.control.switches import switches
from smokedyn.case import Case
from smokedyn.io.config.settings import Solver
from smokedyn.io.results import Table
from smokedyn.solve.ode.integrator import SolverFailure
from smokedyn.solve.trajectory import simulate


def control_report(case: Case, control: Control) -> tuple[Solved, Table, Table]:
    """The report, the optimal solution over time, and the states without control."""
    case = case.within(SCOPE)
    model, values, schedule = case.model, case.values, case.schedule
    problem = ControlProblem(model, values, schedule, control, {})
    idle, warning = idle_controls(model, values, schedule, control)
    search = Search(problem)
    best = search.best()
    run, mesh, times = best.priced.run, best.priced.mesh, problem.experiment.times()
    controls = problem.clipped(mesh.at(run.course.controls, times))
    adjoints = mesh.at(best.priced.adjoints, times)
    solved = _table(
        [*control.controls, *model.outputs, *problem.derived.adjoint_names.values()],
        [times, *controls, *problem.outputs(run.course, times), *adjoints],
    )
    resting = ControlProblem(model, values, schedule, control, idle)
    cost_without, without = math.inf, np.full((len(model.outputs), len(times)), np.nan)
    with suppress(SolverFailure):
        without = simulate(model, values, schedule, Solver(), times)[1]
        cost_without = resting.run(resting.untouched).cost
    notes = [warning] if warning else []
    if not math.isfinite(cost_without) and np.isfinite(without).all():
        unused = ", ".join(f"{key} = {value}" for key, value in idle.items())
        notes.append(f"Without control the cost has no value, since that takes {unused}.")
    reason, (shares, places) = verdict.why_unsure(search, best), search.places(best)
    is_sharp = best.distance <= AIM
    report = Solved(
        cost=run.cost,
        cost_without=cost_without,
        idle_controls={key: float(x.evaluate(values.parameters)) for key, x in idle.items()},
        converged=not reason,
        feasible=best.is_feasible,
        reason=reason,
        notes=([] if reason else verdict.notes(search, best)) + notes,
        residual=best.distance if is_sharp else best.gradient,
        residual_kind="distance to the minimiser" if is_sharp else "projected gradient",
        cost_error=best.cost_error,
        sweeps=search.iterations,
        steps=len(mesh),
        bounds={key: [float(end) for end in ends] for key, ends in control.controls.items()},
        switches={
            key: [] if reason else switches(mesh, share, place, problem.breaks)
            for key, share, place in zip(control.controls, shares, places, strict=True)
        },
        limits=verdict.limits(search, best),
        conditions=problem.derived,
    )
    return report, solved, _table(list(model.outputs), [times, *without])


def _table(names: list[str], columns: list[object]) -> Table:
    return Table(["time", *names], np.transpose(np.array(columns)).tolist())
