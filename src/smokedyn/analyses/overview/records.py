"""What the summary and the front page know of a study."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Listed:
    model: str
    description: str
    fitted_by: str | None


@dataclass(frozen=True)
class RankedScenario:
    harm: str
    span: list[float]
    discount: float
    base_time: float
    has_controls: bool
    is_assumed: bool


@dataclass(frozen=True)
class Contents:
    """Titles of models, scenarios with `economics`, sources of papers, and shared baselines.

    `fits` gives the model of each scenario that has a fit of its own. The `changing` scenarios
    have timed changes.
    """

    title: str
    models: dict[str, str]
    priced: dict[str, RankedScenario]
    papers: dict[str, str]
    comparisons: list[str]
    fits: dict[str, str]
    explorers: list[str]
    changing: list[str]
