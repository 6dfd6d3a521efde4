"""accuracy.json"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """`error` is a fraction of each compartment's largest size. `negative` gives the first output
    time at which a compartment is below zero."""

    error: float
    negative: dict[str, float]
