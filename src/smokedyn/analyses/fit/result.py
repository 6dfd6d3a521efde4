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
    """`misfit` is a sum of squares if all `errors` are normal, and else a deviance.

    Only fits with one `data_digest` can be compared by their `aic`. `warnings` are the gravest
    of the `notes`.
    """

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
    errors: dict[str, str]
    dispersion: dict[str, float | None]
    log_likelihood: float | None
    aic: float | None
    aic_parameters: int
    data_digest: str
    correlated_residuals: dict[str, float]
    warnings: list[str]

    @property
    def is_pinned_down(self) -> bool:
        return all(estimate.identifiable for estimate in self.estimates.values())
