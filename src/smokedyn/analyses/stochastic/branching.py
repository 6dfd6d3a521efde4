"""Extinction in the multitype branching process that the jumps are near the reference state."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import solve_ivp

from smokedyn.analyses.threshold.result import Threshold
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array, array_function
from smokedyn.solve.experiment import Experiment
from smokedyn.solve.stochastic.reading import Jump

_STEP = 1e-100  # imaginary, for derivatives


def by_branching(
    experiment: Experiment, jumps: Sequence[Jump], threshold: Threshold, start: Array, size: float
) -> tuple[float, Array]:
    """The chance that the infected at the `start` leave none: ever, and by each output time."""
    model, times = experiment.model, experiment.times()
    if model.noise:
        raise Undecided("a model with `noise` has no single people")
    if experiment.schedule.changes:
        raise Undecided("the scenario has timed changes")
    if not (threshold.is_threshold and threshold.reference):
        raise Undecided(threshold.reason)
    if model.why_numerical:
        raise Undecided(model.why_numerical)
    infected = np.isin(model.compartments, model.infected)
    jumps = [jump for jump in jumps if any(map(jump.change, model.infected))]
    formulas = [jump.rate.substitute(model.derived) for jump in jumps]
    x = np.array([[threshold.reference.get(key) or 0.0] for key in model.roles])
    p = np.array([float(x) for x in experiment.inputs.values.parameters.values()])
    function = array_function(formulas, model.compartments, model.parameters)
    rates, of_one = (
        function(0.0, x + step * np.eye(len(x))[:, infected], p[:, None])
        for step in (1j * _STEP, 1 / size)
    )
    # One of the type i sets off the jump j at slopes[j, i], and is replaced by offspring[j, i].
    slopes, unit = rates.imag / _STEP, np.eye(len(model.infected))
    changes = np.array([[*map(jump.change, model.infected)] for jump in jumps])
    offspring, total = changes[:, None] + unit, slopes.sum(axis=0)
    is_linear = np.abs(rates.real).max() < 1e-50 and (slopes >= 0).all()
    if not is_linear or slopes[offspring.min(axis=2) < 0].any():
        raise Undecided("a few infected do not act independently, each at rates of their own")
    if not (np.abs(of_one * size - slopes).sum(axis=0) <= 0.1 * total).all():
        raise Undecided("the rates are more than 10 % from linear already at one infected person")

    def gains(q: Array) -> Array:
        return (slopes * (q ** np.maximum(offspring, 0).astype(int)).prod(axis=2)).sum(axis=0)

    # Newton's method rises to the least fixed point, among the types that can die out at all.
    q, scale = np.zeros(len(unit)), np.where(total > 0, total, 1.0)
    for _ in unit:
        q = gains(q) / scale
    mortal = unit[q > 0]
    for _ in range(200):
        if np.abs(excess := gains(q) / scale - q).max() < 1e-15:
            break
        slope = np.array([gains(q + 1e-20j * row).imag / 1e-20 / scale - row for row in mortal])
        q = np.minimum(q - np.linalg.lstsq(slope.T, excess)[0] @ mortal, 1)
    span, none = times[[0, -1]], np.zeros(len(q))
    course = solve_ivp(
        lambda _, q: gains(q) - total * q, span, none, "LSODA", times, rtol=1e-10, atol=1e-14
    )
    seeds = (size * start[infected]).round()
    return float((q**seeds).prod()), (course.y.T.clip(0, 1) ** seeds).prod(axis=1)
