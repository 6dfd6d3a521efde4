"""What refinement changes, and which compartments a delay or an order takes below zero."""

import numpy as np

from smokedyn.analyses.accuracy.result import Accuracy
from smokedyn.case import Case
from smokedyn.solve.trajectory import refined


def accuracy(case: Case) -> Accuracy:
    errors, negative = [], dict[str, float]()
    for _, run in case.from_each_start():
        experiment = run.experiment
        states, error = refined(experiment, case.solver, times := experiment.times())
        errors.append(error)
        below = experiment.negative(states[:, :, 0], np.abs(states).max())
        for key in case.model.roles:
            if (row := below[experiment.layout.states[key]].any(axis=0)).any():
                negative[key] = min(float(times[row.argmax()]), negative.get(key, np.inf))
    return Accuracy(max(errors), negative)
