"""uncertainty.json"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Input:
    distribution: str
    shape: list[float]


@dataclass(frozen=True)
class Histogram:
    edges: list[float]
    shares: list[float]
    logarithmic: bool


@dataclass(frozen=True)
class Spread:
    samples: int
    trajectories: int
    failed: int
    engine: str
    engine_reason: str
    trajectories_on_scipy: int
    seed: int
    inputs: dict[str, Input]
    probability_r0_above_1: float | None
    probability_interval: list[float] | None
    r0_histogram: Histogram | None
    warnings: list[str]
