"""margins.json: what the figures of the strata show."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Margins:
    """`by` gives, for each stratum and output, a value for each level and time.

    Compartments are summed over their other strata. `shares` has, for each level of `panels` and
    each population compartment, its share of the people at each age and time.
    """

    times: list[float]
    by: dict[str, dict[str, Any]]
    panels: str | None
    shares: dict[str, Any]
