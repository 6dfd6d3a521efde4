"""A scenario against its baseline, in words and as a table."""

from collections.abc import Iterator, Mapping
from typing import Any

from smokedyn.report.blocks import Blocks, Listing, shown
from smokedyn.report.view import View

TITLE = "Impact"
CAPTIONS = {"impact": "The scenario and its baseline, and their difference."}


def with_range(row: Mapping[str, Any], column: str, digits: int = 4) -> str:
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    span = (
        ""
        if low is None
        else f" ({shown(low, digits)} to {'never' if high is None else shown(high, digits)})"
    )
    return shown(row[column], digits) + span


def findings(view: View) -> Iterator[str]:
    scenario = view.scenario
    rows, end = view.results.table("impact.csv").records(), shown(float(scenario.schedule.end))
    named = {*scenario.options["targets"]}
    counters = [key for key, role in view.model.roles.items() if role == "counter"]
    named |= {*view.model.infected, *counters}
    for row in [row for row in rows if row["output"] in named] or rows[:3]:
        start = (
            f"Against {scenario.options['compare_to']}, {row['output']} at {end} is "
            f"{shown(row['scenario_end'], 4)} in place of {shown(row['baseline_end'], 4)}"
        )
        # A counter is a sum over time already.
        yield (
            f"{start}, a difference of {with_range(row, 'difference_end')}."
            if row["output"] in counters
            else f"{start}; summed over time, {with_range(row, 'averted')} is averted."
        )
    for row in (row for row in rows if row["target"] is not None):
        ours = f"falls below {shown(row['target'])} at {with_range(row, 'time_below_target', 5)}"
        ours = (
            ours
            if row["time_below_target"] is not None
            else f"does not fall below {shown(row['target'])} by {end}"
        )
        theirs = row["baseline_time_below_target"]
        yield (
            f"{row['output']} {ours}; in the baseline "
            f"{f'it does not by {end}' if theirs is None else f'it does at {shown(theirs, 5)}'}."
        )
    if any(row["averted_low"] is not None for row in rows):
        yield "Ranges in brackets span the parameter sets that fit the data."


def blocks(view: View) -> Blocks:
    records = view.results.table("impact.csv").records()
    rows = [
        [row[key] for key in ("output", "baseline_end", "scenario_end")]
        + [with_range(row, "difference_end")]
        + [None if view.model.roles.get(row["output"]) == "counter" else with_range(row, "averted")]
        for row in records
    ]
    yield Listing(
        "The scenario against its baseline",
        ["Output", "Baseline at the end", "Scenario at the end", "Difference", "Averted over time"],
        rows,
        note=" ".join(f"{row['output']}: {row['note']}." for row in records if row["note"]),
        files=("impact.csv", "impact_series.csv"),
    )
