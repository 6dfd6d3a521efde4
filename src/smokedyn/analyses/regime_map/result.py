"""regime_map.json"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Boundary:
    regime: str
    points: list[list[float]]


@dataclass(frozen=True)
class RegimeMap:
    ranges: dict[str, list[float]]
    shares: dict[str, float]
    notes: list[str]
    complete: bool = False
    simulated_cells: int = 0
    boundaries: list[Boundary] = field(default_factory=list)
    r0_note: str = ""
