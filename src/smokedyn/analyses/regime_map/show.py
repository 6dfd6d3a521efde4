"""A regime map in words."""

from collections.abc import Iterator

from smokedyn.analyses.regime_map.result import RegimeMap
from smokedyn.report.blocks import joined
from smokedyn.report.view import View

CAPTIONS = {"regime_map": "The long-run outcome over two parameters."}


def findings(view: View) -> Iterator[str]:
    report = view.results.record(RegimeMap, "regime_map.json")
    shares = [f"{share:.1%} {regime}" for regime, share in report.shares.items()]
    yield f"The map over {joined(list(report.ranges))} is {joined(shares)}."
    yield from report.notes
