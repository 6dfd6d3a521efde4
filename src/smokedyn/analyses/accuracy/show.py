"""The trajectories' error, in a sentence."""

from collections.abc import Iterator

from smokedyn.analyses.accuracy.result import Accuracy
from smokedyn.report.view import View
from smokedyn.report.words import spoken


def findings(view: View) -> Iterator[str]:
    found = view.results.record(Accuracy, "accuracy.json")
    yield (
        f"Refining the solver's steps changes the trajectories by about {spoken(found.error, 1)} "
        "of their largest sizes."
    )
    for key, time in found.negative.items():
        yield (
            f"{view.named(key)} is negative at {view.when(time)}. The equations allow that, so "
            "check any delayed loss, and any `set` under a fractional order."
        )
