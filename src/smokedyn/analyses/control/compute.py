"""Bounded optimal control: sweeps on ever finer grids, and checks of their result."""

import itertools
import math
from contextlib import suppress
from fractions import Fraction

import numpy as np

from smokedyn.analyses.control.pontryagin import conditions
from smokedyn.analyses.control.result import Solved
from smokedyn.analyses.control.spec import Control
from smokedyn.analyses.control.sweeps import RESIDUAL, Grid, Sweep
from smokedyn.config.records import Model, Values
from smokedyn.config.schedule import Schedule
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array, array_function
from smokedyn.solve.experiment import Experiment
from smokedyn.store.table import Table

_COST_ERROR = 1e-6
_FEWEST_STEPS, _MOST_STEPS = 200, 30_000


def control_report(
    model: Model, values: Values, schedule: Schedule, control: Control
) -> tuple[Solved, Table, Table]:
    """The report, the optimal solution over time, and the states without control."""
    derived, experiment = conditions(model, control), Experiment(model, values, schedule)
    intervals = schedule.points - 1 if schedule.points <= 2_001 else _FEWEST_STEPS
    steps = intervals * math.ceil(_FEWEST_STEPS / intervals)
    grid, best, sweeps, error = None, None, 0, math.inf
    while steps <= _MOST_STEPS and not error < _COST_ERROR:
        finer = Grid(experiment, derived, control, steps)
        starts = [np.tile(bound, len(finer.times)) for bound in (finer.low, finer.high)]
        solutions = [
            finer.solve(start)
            for start in ([grid.carried(best.controls, finer.times)] if grid and best else starts)
        ]
        solution, steps = min((s for s, _ in solutions), key=lambda s: s.cost), 2 * steps
        sweeps += sum(count for _, count in solutions)
        if math.isfinite(solution.residual):
            error = (
                abs(solution.cost - best.cost) / (abs(solution.cost) or 1.0) if best else math.inf
            )
            grid, best = finer, solution
            _require_convex(grid, best, control)
    if not (grid and best):
        raise SmokedynError(
            f"the control problem is refused: {_MOST_STEPS} explicit steps cannot follow the "
            "model, which is stiff, blows up or is undefined within the bounds. Shorten the "
            "time, narrow the bounds, or slow the fastest rate."
        )
    idle = _idle_controls(values, control)
    resting = np.tile(np.array([*idle.values()])[:, None], len(grid.times))
    uncontrolled, cost_without = grid.simulate(resting)
    faults = {
        f"the optimality residual is {best.residual:.2g} after {sweeps} sweeps": best.residual
        > RESIDUAL,
        f"halving the step still changes the cost by {error:.2g} of itself": not error
        < 100 * _COST_ERROR,
        "the controls are stationary but do not minimise the Hamiltonian jointly": not _is_minimal(
            grid, best
        ),
    }
    reason = next((text for text, holds in faults.items() if holds), "")
    report = Solved(
        cost=best.cost,
        cost_without=cost_without,
        idle_controls=idle,
        converged=not reason,
        reason=reason,
        residual=best.residual,
        cost_error=error,
        sweeps=sweeps,
        steps=grid.steps,
        bounds={key: [float(end) for end in ends] for key, ends in control.controls.items()},
        conditions=derived,
    )
    controlled = {key: expr.substitute(model.derived) for key, expr in control.changed.items()}
    definitions = [expr.substitute(controlled) for expr in model.derived.values()]
    outputs = array_function(
        definitions, model.compartments, list(control.controls), model.parameters
    )
    times = experiment.times()

    def with_definitions(states: Array, controls: Array) -> list[Array]:
        return [states, outputs(grid.times, states, controls, grid.parameters)]

    def table(columns: list[str], rows: list[Array]) -> Table:
        carried = grid.carried(np.vstack(rows), times)
        return Table(["time", *columns], np.vstack([times, carried]).T.tolist())

    solved = table(
        [*control.controls, *model.outputs, *derived.adjoint_names.values()],
        [best.controls, *with_definitions(best.states, best.controls), best.adjoints],
    )
    return report, solved, table(list(model.outputs), with_definitions(uncontrolled, resting))


def _idle_controls(values: Values, control: Control) -> dict[str, float]:
    """The controls that leave the parameters as they are: 0, unless that takes 1 or a bound."""
    options = [
        dict.fromkeys((Fraction(0), Fraction(1), *ends)) for ends in control.controls.values()
    ]
    for trial in itertools.islice(itertools.product(*options), 10_000):
        known = values.parameters | dict(zip(control.controls, trial, strict=True))
        with suppress(KeyError, ArithmeticError, ValueError):
            if all(expr.evaluate(known) == known[key] for key, expr in control.changed.items()):
                return {key: float(known[key]) for key in control.controls}
    return dict.fromkeys(control.controls, 0.0)


def _require_convex(grid: Grid, sweep: Sweep, control: Control) -> None:
    shares = np.linspace(0.01, 0.99, 9)
    probes = [grid.low + share * (grid.high - grid.low) + 0 * sweep.controls for share in shares]
    curvature = np.hstack(
        [
            grid.curvature(grid.times, sweep.states, sweep.adjoints, u, grid.parameters)
            for u in probes
        ]
    )
    for key, row in zip(control.controls, curvature, strict=True):
        if not (row.min() >= 0 and row.max() > 0):
            raise SmokedynError(
                f"the control problem is refused: the Hamiltonian is not convex in {key} between "
                f"its bounds, so dH/d{key} = 0 does not give its minimum. Use a cost that is "
                f"convex in {key}."
            )


def _is_minimal(grid: Grid, sweep: Sweep) -> bool:
    """No point of a lattice over the bounds may give a lower Hamiltonian."""
    lattice = itertools.islice(
        itertools.product((0, 0.25, 0.5, 0.75, 1), repeat=len(sweep.controls)), 625
    )
    trials = [
        sweep.controls,
        *(grid.low + np.array(s)[:, None] * (grid.high - grid.low) for s in lattice),
    ]
    heights = np.array(
        [
            grid.hamiltonian(grid.times, sweep.states, sweep.adjoints, u, grid.parameters)[0]
            for u in trials
        ]
    )
    return bool((heights[0] - heights.min(axis=0) <= 1e-6 * np.ptp(heights, axis=0).max()).all())
