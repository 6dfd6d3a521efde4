"""Global sensitivity in words and as tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from smokedyn.analyses.uncertainty.result import Spread
from smokedyn.analyses.uncertainty.spec import over_time
from smokedyn.io.config.distributions import shape_in_words
from smokedyn.report.blocks import Blocks, Listing, shown
from smokedyn.report.view import View
from smokedyn.report.words import percent

TITLE = "Uncertainty"
CAPTIONS = {
    "sobol": "First-order and total Sobol indices, with 95 % intervals.",
    "prcc": "Partial rank correlations, with 95 % intervals.",
    "bands": "The median over the uncertain ranges, with the central 50 % and 90 %.",
    "r0_spread": "R0 over the uncertain ranges.",
}


def findings(view: View) -> Iterator[str]:
    summary = view.results.record(Spread, "uncertainty.json")
    rows = view.results.table("global_sensitivity.csv").records()
    if summary.probability_interval:
        shares = (summary.probability_r0_above_1 or 0, *summary.probability_interval)
        share, low, high = map(percent, shares)
        yield (
            f"Over the uncertain ranges, R0 exceeds 1 in {share} of the samples "
            f"(95 % interval: {low} to {high})."
        )
    for output in dict.fromkeys(row["output"] for row in rows if row["st"] is not None):
        *rest, top = sorted((r for r in rows if r["output"] == output), key=lambda row: row["st"])
        if rest and not top["note"] and top["st_low"] > max(row["st_high"] for row in rest):
            yield (
                f"Over the uncertain ranges, {view.named(top['parameter'])} has the largest total "
                f"Sobol index for {view.named(output)}, {top['st']:.2f}."
            )
    yield from map(str, summary.warnings)


def blocks(view: View) -> Blocks:
    summary = view.results.record(Spread, "uncertainty.json")
    records = view.results.table("global_sensitivity.csv").records()

    def spread(distribution: str, shape: list[float]) -> list[str]:
        return [distribution, shape_in_words(distribution, [*map(shown, shape)])]

    def estimate(row: Mapping[str, Any], key: str) -> str | None:
        ends = [row[key + end] for end in ("", "_low", "_high")]
        return None if ends[0] is None else "{:.3f} ({:.3f} to {:.3f})".format(*ends)

    rows: list[list[Any]] = [
        [view.symbol(key), *spread(entry.distribution, entry.shape)]
        for key, entry in summary.inputs.items()
    ]
    yield Listing("The uncertain ranges", ["Parameter", "Distribution", "Range"], rows)
    rows = [
        [view.symbol(row[key]) for key in ("output", "parameter")]
        + [estimate(row, key) for key in ("s1", "st", "prcc")]
        for row in records
    ]
    runs = (
        f" and {summary.trajectories} trajectories on {summary.engine}, of which "
        f"{summary.failed} failed"
    )
    notes = [f"From {summary.samples} base samples{runs if summary.trajectories else ''}."]
    notes += dict.fromkeys(f"{row['output']}: {row['note']}." for row in records if row["note"])
    yield Listing(
        "Global sensitivity, with 95 % intervals",
        ["Output", "Parameter", "First order", "Total", "PRCC"],
        rows,
        note=" ".join(notes),
        files=("global_sensitivity.csv", "uncertainty.json", "bands.csv"),
    )
    rows = [
        [view.symbol(row["output"]), *(row[key] for key in ("q05", "q25", "q50", "q75", "q95"))]
        for row in view.results.table("bands.csv").records()
        if over_time(row["output"])[0]
    ]
    if rows:
        heads = ["Output", "5 %", "25 %", "Median", "75 %", "95 %"]
        yield Listing("Peaks and integrals over the uncertain ranges", heads, rows)
