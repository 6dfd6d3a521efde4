"""fit.json"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: list[float] | None
    identifiable: bool
    reason: str
    ranges_that_fit: list[list[float]]


@dataclass(frozen=True)
class Scores:
    rmse: float | None
    forecast_rmse: float | None


@dataclass(frozen=True)
class Optimum(Scores):
    values: dict[str, float]
    r0: float | None


@dataclass(frozen=True)
class Fitted(Scores):
    estimates: dict[str, Estimate]
    baselines: dict[str, Scores]
    r0: float | None
    converged: bool
    rival_optima: list[Optimum]
    observations: int
    until: float | None
    engine: str
    notes: list[str]
    misfit: float
    misfit_limit: float | None
    profiles: dict[str, list[list[float]]]
    fitting_sets: dict[str, list[float]]

    @property
    def is_pinned_down(self) -> bool:
        return all(estimate.identifiable for estimate in self.estimates.values())
