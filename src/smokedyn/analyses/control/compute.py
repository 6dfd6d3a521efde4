"""Bounded optimal control: its report, and its policy over time."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from smokedyn.analyses.control import convergence
from smokedyn.analyses.control.idle import idle_controls
from smokedyn.analyses.control.problem import ControlProblem
from smokedyn.analyses.control.refinement import switches
from smokedyn.analyses.control.result import ControlReport
from smokedyn.analyses.control.search import AIM, Search
from smokedyn.analyses.control.spec import SCOPE, Control
from smokedyn.case import Case
from smokedyn.errors import Note
from smokedyn.io.config.settings import Solver
from smokedyn.io.results import Table
from smokedyn.solve.ode.odeint import SolverFailure


def control_report(case: Case, control: Control) -> tuple[ControlReport, Table, Table]:
    """The report, the optimal solution over time, and the states without control."""
    case = case.within(SCOPE)
    model, problem = case.model, ControlProblem(case, control, {})
    idle, notes = idle_controls(case, control)
    search = Search(problem)
    best = search.best()
    run, mesh, times = best.extremal.run, best.extremal.mesh, problem.experiment.times()
    controls = problem.clipped(mesh.at(run.policy.controls, times))
    adjoints = mesh.at(best.extremal.adjoints, times)
    solved = _table(
        [*control.controls, *model.outputs, *problem.derived.adjoint_names.values()],
        [times, *controls, *problem.outputs(run.policy, times), *adjoints],
    )
    uncontrolled = ControlProblem(case, control, idle)
    cost_without, without = math.inf, np.full((len(model.outputs), len(times)), np.nan)
    with suppress(SolverFailure):
        without = replace(case, solver=Solver()).paths(model.outputs, times)
        cost_without = uncontrolled.run(uncontrolled.untouched).cost
    if not math.isfinite(cost_without) and np.isfinite(without).all():
        unused = ", ".join(f"{key} = {value}" for key, value in idle.items())
        text = f"Without control the cost has no value, since that takes {unused}."
        notes.append(Note("cost-undefined", text))
    reason = convergence.why_unsure(search, best)
    fractions, places = search.places(best)
    is_sharp = best.distance <= AIM
    report = ControlReport(
        cost=run.cost,
        cost_without=cost_without,
        idle_controls={key: float(x.evaluate(case.values.parameters)) for key, x in idle.items()},
        converged=not reason,
        feasible=best.is_feasible,
        reason=reason,
        notes=([] if reason else convergence.notes(search, best)) + notes,
        residual=best.distance if is_sharp else best.gradient,
        residual_kind="distance to the minimiser" if is_sharp else "projected gradient",
        cost_error=best.cost_error,
        sweeps=search.iterations,
        steps=len(mesh),
        bounds={key: [float(end) for end in ends] for key, ends in control.controls.items()},
        switches={
            key: [] if reason else switches(mesh, fraction, place, problem.breaks)
            for key, fraction, place in zip(control.controls, fractions, places, strict=True)
        },
        limits=convergence.limits(search, best),
        conditions=problem.derived,
    )
    return report, solved, _table(list(model.outputs), [times, *without])


def _table(names: list[str], columns: list[object]) -> Table:
    return Table(["time", *names], np.transpose(np.array(columns)).tolist())
