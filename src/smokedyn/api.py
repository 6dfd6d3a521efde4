"""The Python interface, for notebooks."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from smokedyn import limits
from smokedyn.config.models import LoadedModel
from smokedyn.config.records import Schedule
from smokedyn.config.settings import Solver
from smokedyn.dynamics.equilibria.local_stability import classified
from smokedyn.dynamics.equilibria.rest_points import rest_points
from smokedyn.dynamics.reproduction.next_generation import Reproduction
from smokedyn.dynamics.shares import as_analysed
from smokedyn.dynamics.steady import Steady
from smokedyn.errors import SmokedynError, Undecided, suggest
from smokedyn.expressions.tree import rational
from smokedyn.model.derive import derive
from smokedyn.model.system import System
from smokedyn.pipeline.study import load_model_file
from smokedyn.solve.trajectory import simulate


def load_model(path: str | os.PathLike[str]) -> "Model":
    """Read a model file. Raises SmokedynError with every fault that the file has."""
    return Model(load_model_file(Path(path)))


class Model:
    """A model with values, made by `load_model`.

    It never changes: `with_values` gives a new one.
    """

    def __init__(self, loaded: LoadedModel) -> None:
        self._loaded = loaded

    @cached_property
    def _system(self) -> System:
        return derive(self._loaded.model)

    @property
    def parameters(self) -> dict[str, float]:
        return {key: float(value) for key, value in self._loaded.values.parameters.items()}

    @property
    def initial(self) -> dict[str, float]:
        return {key: float(value) for key, value in self._loaded.values.initial_state().items()}

    def with_values(self, /, **values: float) -> "Model":
        """Set parameters and initial values by name."""
        model = self._loaded.model
        known = (*model.parameters, *model.compartments)
        for key, value in values.items():
            if key not in known:
                raise SmokedynError(
                    f"unknown parameter or compartment '{key}'. {suggest(key, known)}"
                )
            values[key] = _finite(key, value)
        changed = Model(replace(self._loaded, values=self._loaded.values.overridden(values)))
        for key, value in (changed.parameters | changed.initial).items():
            if value < 0 and key not in model.signed:
                raise SmokedynError(
                    f"{key} is negative ({value:g}). Correct it, or declare it `signed: true`."
                )
        if "_system" in vars(self):
            changed._system = self._system
        return changed

    def simulate(self, end: float = 100, points: int = 201, start: float = 0) -> pd.DataFrame:
        """Columns: time, each compartment, each definition."""
        first, last = rational(_finite("start", start)), rational(_finite("end", end))
        if first >= last or not 2 <= points <= limits.TIME_POINTS:
            raise SmokedynError(
                f"`end` must come after `start`, and `points` be from 2 to {limits.TIME_POINTS}."
            )
        model = self._loaded.model
        times, outputs = simulate(
            model, self._loaded.values, Schedule(first, last, int(points)), Solver()
        )
        return pd.DataFrame({"time": times} | dict(zip(model.outputs, outputs, strict=True)))

    def r0(self) -> float:
        """Raises SmokedynError, with the reason, if the model has no R0."""
        try:
            return Reproduction(self._system, self._loaded.values).value
        except Undecided as reason:
            raise SmokedynError(f"R0 is undecided, because {reason}.") from None

    def r0_is_threshold(self) -> bool:
        """Whether R0 = 1 divides growth from decay at an equilibrium."""
        try:
            return Reproduction(self._system, self._loaded.values).is_threshold
        except Undecided:
            return False

    def equilibria(self) -> pd.DataFrame:
        """A row for each isolated one. `attrs` holds `complete`, `families` and `in_shares`."""
        steady = Steady(*as_analysed(self._system, self._loaded.values))
        found = rest_points(steady)
        rows = [[*e.state.values(), e.kind, e.stability] for e in classified(steady, found)]
        frame = pd.DataFrame(
            rows,
            columns=[*steady.outputs, "_kind" if "kind" in steady.outputs else "kind", "stability"],
        )
        frame.attrs = {
            "complete": not found.doubt,
            "in_shares": steady.system is not self._system,
            "families": [
                {key: str(expr) for key, expr in family.state.items()} for family in found.families
            ],
        }
        return frame


def _finite(key: str, value: Any) -> float:
    try:
        return float(rational(float(value)))
    except (TypeError, ValueError, OverflowError):
        raise SmokedynError(f"{key} is {value!r}. Give a finite number.") from None
