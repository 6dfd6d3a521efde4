"""A scenario that is compared with others: at its best estimate, and over the sets that fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.io.config.settings import Solver
from smokedyn.model.integrals import with_integrals
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.ensemble import Ensemble
from smokedyn.solve.trajectory import simulate


@dataclass(frozen=True)
class Arm:
    """`sets` holds the parameter sets that fit, if it rests on a fit."""

    model: Model
    values: Values
    schedule: Schedule
    sets: Mapping[str, list[float]]

    @staticmethod
    def of(case: Any) -> "Arm":
        sets = case.confidence_set.columns if case.confidence_set else {}
        return Arm(case.model, case.values, case.schedule, sets)

    def with_integrals(self, rates: Mapping[str, Expr]) -> "Arm":
        model, values = with_integrals(self.model, self.values, rates)
        return replace(self, model=model, values=values)

    def best(self, times: Array, outputs: list[str], solver: Solver) -> Array:
        paths = simulate(self.model, self.values, self.schedule, solver, times)[1]
        return paths[[self.model.outputs.index(key) for key in outputs]]

    def paths(self, times: Array, outputs: list[str], solver: Solver, engine: str) -> Array:
        """As (output, time, set), with the best estimate first."""
        best = self.best(times, outputs, solver)[:, :, None]
        if not (self.sets and self.values.fitted):
            return best
        ensemble = Ensemble(self.model, self.values, self.schedule, self.values.fitted, engine)
        members = np.array([self.sets[key] for key in self.values.fitted])
        return np.concatenate([best, ensemble.run(members, times, outputs).values], axis=2)


def spread(values: Array) -> tuple[Array, Array, Array]:
    """The best estimate and the range along the last axis; no range if there is one set."""
    best = values[..., 0][()]
    if values.shape[-1] == 1:
        return best, best * np.nan, best * np.nan
    return best, np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
