"""A job that analyses a scenario. Jobs that only draw or write do not rest on this code."""

from dataclasses import replace
from typing import Any

from smokedyn.case import Case
from smokedyn.expressions.tree import Expr
from smokedyn.io.config.settings import Solver
from smokedyn.model.model import Model
from smokedyn.model.scenario import Draws, OtherScenario, Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.symbolic_system import System
from smokedyn.pipeline.job import Job, at_estimates

_PARTS: dict[str, Any] = {
    "schedule": Schedule,
    "starts": dict[str, dict[str, Expr]],
    "solver": Solver,
    "engine": str,
}


class CaseJob(Job):
    def case(self) -> Case:
        """The scenario, from as much of it as the rule `reads`."""
        derived = self.input(System, "system") if self.snakemake.input.get("system") else None
        model = derived.model if derived else self.option(Model, "model")
        return replace(
            self._case(model, self.option(Values, "values"), self.fit()), derived=derived
        )

    def other_case(self, other: OtherScenario, derived: System | None = None) -> Case:
        fit = self.fits[str(other.fitted_by)] if other.values.fitted else {}
        case = self._case(other.model, other.values, fit)
        return replace(case, schedule=other.schedule, starts={}, derived=derived)

    def _case(self, model: Model, values: Values, fit: dict[str, Any]) -> Case:
        parts = {key: self.option(kind, key) for key, kind in _PARTS.items() if key in self.config}
        if values.fitted and fit:
            parts["confidence_set"] = Draws(fit["fitting_sets"])
        return Case(model, at_estimates(values, fit), **parts)
