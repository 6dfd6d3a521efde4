"""The global verdicts, with their evidence."""

from collections.abc import Iterator

from smokedyn.analyses.stability.result import Stability
from smokedyn.report.blocks import Blocks, Listing
from smokedyn.report.view import View

TITLE = "Proofs"
_PROPERTIES = {
    "positive": "Solutions stay non-negative",
    "bounded": "Solutions are bounded",
    "free_globally_stable": "The smoking-free state is globally stable",
}


def findings(view: View) -> Iterator[str]:
    if view.results.record(Stability, "stability.json").free_globally_stable.verdict == "proved":
        yield "The smoking-free state is proved to be globally stable."


def blocks(view: View) -> Blocks:
    verdicts = vars(view.results.record(Stability, "stability.json"))
    rows = [[_PROPERTIES[key], found.verdict, found.evidence] for key, found in verdicts.items()]
    columns = ["Property", "Verdict", "Evidence"]
    yield Listing("Global properties", columns, rows, prose=(0, 2), files=("stability.json",))
