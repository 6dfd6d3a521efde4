"""The trajectories' error, in a sentence."""

from collections.abc import Iterator

from smokedyn.analyses.accuracy.result import Accuracy
from smokedyn.report.blocks import shown
from smokedyn.report.view import View


def findings(view: View) -> Iterator[str]:
    found = view.results.record(Accuracy, "accuracy.json")
    yield (
        f"Refining the solver's steps changes the trajectories by about {found.error:.0e} of their "
        "largest sizes."
    )
    for key, time in found.negative.items():
        yield (
            f"{key} is negative at the time {shown(time)}. The equations allow that, so check any "
            "delayed loss, and any `set` under a fractional order."
        )
