"""Elasticities in words and as a table."""

from collections.abc import Iterator
from typing import Any

from smokedyn.report.blocks import Blocks, Listing, Math, joined
from smokedyn.report.view import View
from smokedyn.steady.result import Equilibria, stable_endemic

TITLE = "Sensitivity"
CAPTIONS = {"elasticities": "The change in per cent for a rise of 1 % in each parameter."}
_MOST_COLUMNS = 24  # sensitivity.csv has the rest, and each cell


def findings(view: View) -> Iterator[str]:
    rows = [
        row
        for row in view.results.table("sensitivity.csv").records()
        if row["output"] == "r0" and row["elasticity"]
    ]
    strongest = sorted(rows, key=lambda row: -round(abs(row["elasticity"]), 9))[:3]
    if strongest:
        effects = [f"{r['elasticity']:+.3g} % for {view.named(r['parameter'])}" for r in strongest]
        yield f"A rise of 1 % in a parameter changes R0 by {joined(effects)}."


def blocks(view: View) -> Blocks:
    records = view.results.table("sensitivity.csv").records()
    outputs = list(dict.fromkeys(row["output"] for row in records if row["elasticity"] is not None))
    outputs = [key for key in outputs if "[" not in key][:_MOST_COLUMNS]
    values = {
        (row["parameter"], row["output"]): float(f"{row['elasticity']:.4g}")
        for row in records
        if row["elasticity"] is not None
    }
    stable = stable_endemic(view.results.record(Equilibria, "equilibria.json").equilibria)
    zeros = {key for key, level in stable[-1].state.items() if level == 0} if stable else set()
    # The note on an output that is zero starts with its name, which keeps its case.
    sentences = (
        f"{note}." if row["output"] in zeros else f"{note[0].upper()}{note[1:]}."
        for row in records
        if (note := row["note"])
    )
    notes = " ".join(dict.fromkeys(sentences))
    rows: list[list[Any]] = [
        [view.symbol(key), *(values.get((key, output)) for output in outputs)]
        for key in dict.fromkeys(row["parameter"] for row in records)
    ]
    if outputs:
        columns: list[str | Math] = ["Parameter", *(view.symbol(key) for key in outputs)]
        yield Listing(
            "Elasticities of R0 and of the stable endemic state",
            columns,
            rows,
            note=notes,
            files=("sensitivity.csv",),
        )
    elif notes:
        yield f"There are no elasticities. {notes}"
