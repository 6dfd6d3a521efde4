"""What refinement changes, and which compartments the memory takes below zero."""

from collections.abc import Mapping

import numpy as np

from smokedyn.analyses.accuracy.result import Accuracy
from smokedyn.config.records import Model, Values
from smokedyn.config.schedule import Schedule
from smokedyn.config.settings import Solver
from smokedyn.expressions.tree import Expr
from smokedyn.solve.experiment import Experiment
from smokedyn.solve.trajectory import refined


def accuracy(
    model: Model,
    values: Values,
    schedule: Schedule,
    solver: Solver,
    starts: Mapping[str, Mapping[str, Expr]],
) -> Accuracy:
    errors, negative = [], dict[str, float]()
    for state in starts.values() or [{}]:
        experiment = Experiment(model, values.started(state), schedule)
        states, error = refined(experiment, solver, times := experiment.times())
        errors.append(error)
        below = experiment.negative(states[:, :, 0], np.abs(states).max())
        for key in model.roles:
            if (row := below[experiment.layout.states[key]].any(axis=0)).any():
                negative[key] = min(float(times[row.argmax()]), negative.get(key, np.inf))
    return Accuracy(max(errors), negative)
