"""What the summary and the front page know of a study."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Listed:
    model: str
    description: str
    fitted_by: str | None


@dataclass(frozen=True)
class Contents:
    """Titles of models, each scenario's leading figure, sources of papers, and shared baselines.

    `fits` gives the model of each scenario that has a fit of its own.
    """

    title: str
    models: dict[str, str]
    pictures: dict[str, str]
    papers: dict[str, str]
    comparisons: list[str]
    fits: dict[str, str]
