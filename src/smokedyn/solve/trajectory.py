"""A single trajectory."""

import numpy as np

from smokedyn.config.records import Model, Schedule, Values
from smokedyn.config.settings import Solver
from smokedyn.expressions.code import Array
from smokedyn.solve.driver import drive
from smokedyn.solve.engines.integrator import SolverFailure
from smokedyn.solve.engines.lsoda import LsodaEngine
from smokedyn.solve.experiment import Experiment
from smokedyn.solve.undefined import why_undefined


def simulate(
    model: Model, values: Values, schedule: Schedule, solver: Solver, times: Array | None = None
) -> tuple[Array, Array]:
    """The times, and every compartment and definition as (output, time)."""
    experiment, nobody = Experiment(model, values, schedule), np.empty((0, 1))
    times = experiment.times() if times is None else times
    stages = list(experiment.stages(nobody, times))
    try:
        states = drive(LsodaEngine(model, solver).advance, experiment.initial(nobody), stages)
    except SolverFailure as failure:
        if failure.undefined_at and not failure.blew_up:
            time, state = failure.undefined_at
            stage = [stage for stage in stages if stage.grid[0] <= time][-1]
            numbers = [time, *state, *stage.parameters[:, 0]]
            known = dict(zip(("t", *model.compartments, *model.parameters), numbers, strict=True))
            if cause := why_undefined(model, known):
                failure.args = (f"the solver failed at t = {failure.time:.6g}: {cause}",)
        raise
    return times, experiment.outputs(states, stages, times, model.outputs)[:, :, 0]
