"""stability.json"""

from dataclasses import dataclass
from typing import Any

from smokedyn.store.codec import beside


@dataclass(frozen=True)
class Verdict:
    """A `region` lists bounds on sums, or inequalities as text."""

    verdict: str
    evidence: str
    counterexample: dict[str, float] | None = beside("counterexample")
    region: list[Any] | None = beside("region")


@dataclass(frozen=True)
class Stability:
    positive: Verdict
    bounded: Verdict
    free_globally_stable: Verdict
