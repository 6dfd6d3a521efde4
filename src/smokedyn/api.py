"""The Python interface, for notebooks."""

import os
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from smokedyn import limits
from smokedyn.analyses.bifurcation.compute import bifurcation_report
from smokedyn.analyses.derivation.sections import Derivation
from smokedyn.analyses.equilibria.compute import equilibria_report
from smokedyn.analyses.sensitivity.compute import sensitivity_table
from smokedyn.analyses.stability.compute import stability_report
from smokedyn.analyses.strata.compute import strata_tables
from smokedyn.case import Case
from smokedyn.errors import SmokedynError, Undecided, suggest
from smokedyn.expressions.tree import rational
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.config.settings import Solver
from smokedyn.io.config.strata import numeric
from smokedyn.io.results import LongTable, Table
from smokedyn.io.tables.by_strata import joined
from smokedyn.model.dates import Calendar
from smokedyn.model.derive import derive
from smokedyn.model.scenario import value_fault
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import base_of
from smokedyn.model.symbolic_system import System
from smokedyn.pipeline.study import load_model_file
from smokedyn.report.latex import for_notebooks
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.trajectory import simulate
from smokedyn.steady.formulas import NO_FORMULAS
from smokedyn.steady.result import Equilibria


def load_model(path: str | os.PathLike[str]) -> "Model":
    """Read a model file. Raises SmokedynError with every fault that the file has."""
    return Model(load_model_file(Path(path)))


class Diagram(NamedTuple):
    """The special points, the table of `bifurcation/PARAMETER.csv`, and what may be missing."""

    points: pd.DataFrame
    branches: pd.DataFrame
    notes: list[str]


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
    def _case(self) -> Case:
        return Case(self._loaded.model, self._loaded.values, derived=self._system)

    @property
    def parameters(self) -> dict[str, float]:
        """Levels are named as in beta[young]. What a table gives is left out."""
        values = self._loaded.values
        return {key: float(x) for key, x in values.parameters.items() if key not in values.tables}

    @property
    def initial(self) -> dict[str, float]:
        """With strata: the totals, and then each cell, at the first time that all tables cover."""
        model, values = self._loaded.model, self._loaded.values
        if not model.strata:
            return {key: float(value) for key, value in values.initial_state().items()}
        tables = (joined(table, model.strata, Calendar()) for table in values.tables.values())
        first = max((rational(t.times[0]) for t in tables if t.asked.is_timed), default=Fraction(0))
        experiment = InitialValueProblem(model, values, Schedule(first, first))
        arrays = experiment.layout.split(experiment.initial(NO_DRAWS), experiment.layout.states)
        cells = (
            pair
            for k, a in arrays.items()
            for pair in zip(model.cell_names(k), a.ravel().tolist(), strict=True)
        )
        return {key: float(array.sum()) for key, array in arrays.items()} | dict(cells)

    def with_values(self, /, **values: float) -> "Model":
        """Set parameters and initial values by name, or a level as `**{"beta[young]": 0.2}`."""
        model, exact = self._loaded.model, {}
        known = (*model.parameters, *model.compartments)
        for key, value in values.items():
            if base_of(key) not in known:
                raise SmokedynError(
                    f"unknown parameter or compartment '{key}'. {suggest(key, known)}"
                )
            exact[model.cell_name(*model.cell(key))] = _finite(key, value)
        changed = Model(replace(self._loaded, values=self._loaded.values.overridden(exact)))
        for key, value in (changed.parameters | changed.initial).items():
            if value < 0 and base_of(key) not in model.signed:
                raise SmokedynError(
                    f"{key} is negative ({value:g}). Correct it, or declare it `signed: true`."
                )
        if fault := value_fault(model, changed._loaded.values):
            raise SmokedynError(fault)
        if "_system" in vars(self):
            changed._system = self._system
        return changed

    def simulate(
        self, end: float = 100, points: int = 201, start: float = 0, *, strata: bool = False
    ) -> pd.DataFrame:
        """Columns: time, each compartment, each definition. With `strata`, those of strata.csv."""
        first, last = rational(_finite("start", start)), rational(_finite("end", end))
        if first >= last or not 2 <= points <= limits.TIME_POINTS:
            raise SmokedynError(
                f"`end` must come after `start`, and `points` be from 2 to {limits.TIME_POINTS}."
            )
        model = self._loaded.model
        if (
            model.strata
            and points * model.size(*model.roles, *model.definitions) > limits.STRATA_ROWS
        ):
            raise SmokedynError(
                f"so many `points` pass the limit of {limits.STRATA_ROWS} cells. Ask for fewer."
            )
        calendar = Calendar.starting(self._loaded.labels.time_unit, None)
        run = model, self._loaded.values, Schedule(first, last, int(points), (), calendar), Solver()
        if strata:
            frame = _frame(strata_tables(Case(*run[:3]))[0])
            return frame.assign(**{key: pd.to_numeric(frame[key]) for key in numeric(model.strata)})
        times, outputs = simulate(*run)
        return pd.DataFrame({"time": times} | dict(zip(model.outputs, outputs, strict=True)))

    def r0(self) -> float:
        """Raises SmokedynError, with the reason, if the model has no R0."""
        try:
            return self._case.steady().r0.value
        except Undecided as reason:
            raise SmokedynError(f"R0 is undecided, because {reason}.", reason.code) from None

    def r0_is_threshold(self) -> bool:
        """Whether R0 = 1 divides growth from decay at an equilibrium."""
        try:
            return self._case.steady().r0.is_threshold
        except Undecided:
            return False

    def equilibria(self) -> pd.DataFrame:
        """A row for each isolated one. `attrs` holds `complete`, `families` and `in_shares`."""
        problem = self._case.steady().in_proportions
        outputs = problem.equations.outputs
        frame = pd.DataFrame(
            [[*point.state.values(), point.kind, point.stability] for point in problem.equilibria],
            columns=[*outputs, "_kind" if "kind" in outputs else "kind", "stability"],
        )
        frame.attrs["complete"] = not problem.doubt
        frame.attrs["in_shares"] = bool(problem.in_numbers)
        frame.attrs["families"] = [
            {key: str(expr) for key, expr in family.state.items()} for family in problem.families
        ]
        return frame

    @cached_property
    def _found(self) -> Equilibria:
        return equilibria_report(self._case, NO_FORMULAS)

    def elasticities(self) -> pd.DataFrame:
        """Those of R0 and of the stable endemic state. Where one is NaN, its `note` says why."""
        table = sensitivity_table(self._case, self._found)
        return _frame(table).astype({"elasticity": float})

    def bifurcation(self, parameter: str, low: float, high: float) -> Diagram:
        """Raises SmokedynError, with the reason, if this model's equilibria cannot be followed."""
        model = self._loaded.model
        if base_of(parameter) not in model.parameters:
            raise SmokedynError(
                f"unknown parameter '{parameter}'. {suggest(parameter, model.parameters)}"
            )
        span = [rational(_finite(*end)) for end in (("low", low), ("high", high))]
        if span[0] >= span[1]:
            raise SmokedynError("`high` must be above `low`.")
        for end in (low, high):
            self.with_values(**{parameter: end})
        report, table = bifurcation_report(
            self._case, NO_FORMULAS, model.cell_name(*model.cell(parameter)), span
        )
        if report.reason:
            raise SmokedynError(f"The bifurcations are undecided, because {report.reason}.")
        columns = ["type", "value", "precision", "r0", "kind", "direction", "period", "state"]
        points = [[getattr(point, key) for key in columns] for point in report.points]
        return Diagram(_frame(Table(columns, points)), _frame(table), report.notes)

    def proofs(self) -> pd.DataFrame:
        """A row for each global property, with its verdict and the evidence."""
        verdicts = vars(stability_report(self._case, self._found)[0])
        rows = [
            [found.verdict, found.evidence, found.lyapunov and str(found.lyapunov)]
            for found in verdicts.values()
        ]
        return pd.DataFrame(rows, list(verdicts), ["verdict", "evidence", "lyapunov"])

    def __repr__(self) -> str:
        return f"<Model {self._loaded.labels.title!r} of {', '.join(self._loaded.model.roles)}>"

    def _repr_latex_(self) -> str:
        """Jupyter shows this."""
        bare = System(self._loaded.model, (), {}, None)
        return for_notebooks(
            Derivation(bare, NO_FORMULAS, self._loaded.labels, self._loaded.values).equations()
        )


def _frame(table: Table | LongTable) -> pd.DataFrame:
    return pd.DataFrame(table.rows, columns=table.columns)


def _finite(key: str, value: Any) -> float:
    try:
        return float(rational(float(value)))
    except (TypeError, ValueError, OverflowError):
        raise SmokedynError(f"{key} is {value!r}. Give a finite number.") from None
