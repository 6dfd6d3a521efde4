"""uncertainty.json, and the notes of global_sensitivity.csv."""

from dataclasses import dataclass

from smokedyn.analyses.notes import Wording
from smokedyn.errors import Note

_UNDEFINED = "the output is undefined in {missing} of {count} rows of the design"
NOTES = Wording(
    {
        "no-r0": "there is no R0, because {reason}",
        "mostly-undefined": _UNDEFINED + ", too many for indices",
        "partly-undefined": _UNDEFINED + ", which are left out and may bias the indices",
        "constant": "the output is constant, so there is no variance to share out",
        "solver-noise": "the output moves with the solver's tolerance, so it is constant but for "
        "numerical error, too small to resolve, or chaotic",
        "heavy-tail": "a few extreme samples hold most of the variance, so the Sobol indices and "
        "their intervals are unreliable; analyse the output's logarithm, as a definition",
        "index-above-one": "an interval lies wholly above 1, so the Sobol indices are unreliable",
        "ranks-blurred": "numerical error upsets the ranks, so PRCC is not given",
        "ranks-fixed": "other parameters fix the ranks, so PRCC is undefined",
    }
)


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
    warnings: list[Note]
