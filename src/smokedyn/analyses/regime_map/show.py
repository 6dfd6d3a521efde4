"""A regime map in words."""

from collections.abc import Iterator

from smokedyn.analyses.regime_map.result import RegimeMap
from smokedyn.report.blocks import joined
from smokedyn.report.view import View
from smokedyn.report.words import percent

CAPTIONS = {
    "regime_map": "The long-run outcome over two parameters.",
    "r0_contours": "Contours of R0 over two parameters, with the others fixed.",
}


def findings(view: View) -> Iterator[str]:
    report = view.results.record(RegimeMap, "regime_map.json")
    shares = [f"{percent(share)} {regime}" for regime, share in report.shares.items()]
    yield f"The map over {joined([*map(view.named, report.ranges)])} is {joined(shares)}."
    yield from report.notes
    if report.r0_note and view.model.infected:
        yield report.r0_note
