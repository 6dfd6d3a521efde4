"""A single trajectory."""

import numpy as np

from smokedyn.config.records import Model, Values
from smokedyn.config.schedule import Schedule
from smokedyn.config.settings import Solver
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.solve.diagnosis import require_sound_parameters
from smokedyn.solve.driver import Advance, drive
from smokedyn.solve.engines.lsoda import LsodaEngine
from smokedyn.solve.experiment import Experiment

NOBODY = np.empty((0, 1))  # the one member of a run in which nothing is varied


def careful_engine(experiment: Experiment, solver: Solver) -> Advance:
    """For one member. It raises an error that tells why, in place of giving NaN."""
    if not experiment.why_compiled:
        return LsodaEngine(experiment.layout, solver).advance
    from smokedyn.solve.engines.runge_kutta import RungeKuttaEngine  # loads LLVM

    return RungeKuttaEngine(experiment.layout, solver, experiment.schedule).advance_alone


def checked_start(experiment: Experiment) -> Array:
    """What the config alone cannot check: values that tables and strata give."""
    state = experiment.initial(NOBODY)
    if (wrong := experiment.negative(state, np.abs(state).max()) | ~np.isfinite(state)).any():
        raise SmokedynError(
            f"the initial values make {experiment.described(state, wrong)}. Correct them."
        )
    if (
        experiment.model.strata
        or experiment.inputs.tables
        or "hazard" in experiment.model.operations
    ):
        for stage in experiment.stages(NOBODY, experiment.times()[-1:]):
            require_sound_parameters(experiment.layout, state, stage)
    return state


def states_of(experiment: Experiment, solver: Solver, times: Array) -> Array:
    """As (cell, time, 1)."""
    state, stages = checked_start(experiment), experiment.stages(NOBODY, times, is_strict=True)
    return drive(careful_engine(experiment, solver), state, stages, len(times))


def simulate(
    model: Model, values: Values, schedule: Schedule, solver: Solver, times: Array | None = None
) -> tuple[Array, Array]:
    """The times, and the model's outputs as (output, time)."""
    experiment = Experiment(model, values, schedule)
    times = experiment.times() if times is None else times
    states = states_of(experiment, solver, times)
    return times, experiment.outputs(states, NOBODY, times, experiment.model.outputs)[:, :, 0]
