"""A single trajectory."""

import numpy as np

from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.diagnosis import require_sound_parameters
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.solver_chain import careful_engine
from smokedyn.solve.stages import drive

REFINEMENT = 30  # of the tolerance, which makes steps two thirds as long
_LOOSEST, _TIGHTEST, _MOST_GAP = 1e-9, 1e-14, 1e-6


def checked_start(experiment: InitialValueProblem) -> Array:
    """What the config alone cannot check: values that tables and strata give."""
    state = experiment.initial(NO_DRAWS)
    if (wrong := experiment.negative(state, np.abs(state).max()) | ~np.isfinite(state)).any():
        raise SmokedynError(
            f"the initial values make {experiment.described(state, wrong)}. Correct them.",
            "initial-state-invalid",
        )
    if (
        experiment.model.strata
        or experiment.inputs.tables
        or "hazard" in experiment.model.operations
    ):
        for stage in experiment.stages(NO_DRAWS, experiment.times()[-1:]):
            require_sound_parameters(experiment.layout, state, stage)
    return state


def states_of(experiment: InitialValueProblem, solver: Solver, times: Array) -> Array:
    """As (cell, time, 1)."""
    if experiment.why_collocation:
        return refined(experiment, solver, times)[0]
    state, stages = checked_start(experiment), experiment.stages(NO_DRAWS, times, is_strict=True)
    return drive(careful_engine(experiment, solver).advance, state, stages, len(times))


def refined(experiment: InitialValueProblem, solver: Solver, times: Array) -> tuple[Array, float]:
    """With delays or an order: the states, and by how much those of a coarser run differ.

    That is as a fraction of each cell's largest size. The steps are refined until it is small.
    """
    engine, state = careful_engine(experiment, solver), checked_start(experiment)

    def run(rtol: float) -> Array:
        engine.rtol, stages = rtol, experiment.stages(NO_DRAWS, times, is_strict=True)
        return drive(engine.advance, state, stages, len(times))

    rtol = min(solver.rtol, _LOOSEST)
    states = run(rtol * REFINEMENT)
    while True:
        coarse, states = states, run(rtol)
        sizes = np.maximum(np.abs(states).max(axis=1), 1e-9 * np.abs(states).max() + 1e-300)
        gaps = (np.abs(states - coarse)[:, :, 0] / np.maximum(sizes, np.abs(state))).max(axis=0)
        if gaps.max() <= _MOST_GAP:
            return states, float(gaps.max())
        if (rtol := rtol / REFINEMENT) < _TIGHTEST:
            raise SmokedynError(
                f"from t = {times[(gaps > _MOST_GAP).argmax()]:.6g} on, the solution changes as "
                "the steps are refined: it is chaotic, or very sensitive. End the scenario "
                "earlier.",
                "refinement-diverges",
            )


def simulate(
    model: Model, values: Values, schedule: Schedule, solver: Solver, times: Array | None = None
) -> tuple[Array, Array]:
    """The times, and the model's outputs as (output, time)."""
    experiment = InitialValueProblem(model, values, schedule)
    times = experiment.times() if times is None else times
    states = states_of(experiment, solver, times)
    return times, experiment.outputs(states, NO_DRAWS, times, model.outputs)[:, :, 0]
