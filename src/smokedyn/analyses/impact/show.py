"""A scenario against its baseline, in words and as a table."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from smokedyn.analyses.impact.result import NOTES
from smokedyn.model.counters import is_cumulative
from smokedyn.report.blocks import Blocks, Listing
from smokedyn.report.view import View
from smokedyn.report.words import apart, between, spoken

TITLE = "Impact"
CAPTIONS = {"impact": "The scenario and its baseline, and their difference."}


def with_range(row: Mapping[str, Any], column: str, say: Callable[[float], str] = spoken) -> str:
    value, low, high = (row[column + end] for end in ("", "_low", "_high"))
    first, last = ("never" if end is None else say(end) for end in (low, high))
    return ("–" if value is None else say(value)) + (
        f" ({between(first, last)})" if low is not None and first != last else ""
    )


def _range_of_size(row: Mapping[str, Any], column: str) -> str:
    ends = (row[f"{column}_{side}"] for side in ("low", "high"))
    sizes = sorted(end * math.copysign(1, row[column]) for end in ends if end is not None)
    return f" ({between(*map(spoken, sizes))})" if sizes[1:] else ""


def _fall(view: View, row: Mapping[str, Any], column: str, last: str) -> str:
    schedule = view.scenario.schedule
    end = view.when(float(schedule.end))
    if row[column] is None:
        return f"does not fall below it by {end}"
    again = f", but is above it again by {end}" if (row[last] or 0) > row["target"] else ""
    if row[column] == float(schedule.start):
        return f"is below it from the start{again}"
    ranged = {f"{column}_low": None, f"{column}_high": None, **row}
    return f"first falls below it at {with_range(ranged, column, view.when)}{again}"


def findings(view: View) -> Iterator[str]:
    """Counters come first: they are what a policy is judged by, such as deaths."""
    options, rows = view.scenario.options, view.results.table("impact.csv").records()
    end = view.when(float(view.scenario.schedule.end))
    counters = [key for key in view.model.outputs if is_cumulative(view.model, key)]
    first = (key for key in counters if key in view.model.roles)
    named = dict.fromkeys([*first, *options["targets"], *view.model.infected])
    for row in [row for key in named for row in rows if row["output"] == key] or rows[:3]:
        key, ours, theirs = row["output"], row["scenario_end"], row["baseline_end"]
        start = f"Against {options['compare_to']}, {view.named(key)} at {end}"
        if key in counters and (change := row["difference_end"]):
            # A counter is a sum over time already, and may change by a small share of itself.
            size = view.amount(key, abs(change)) + _range_of_size(row, "difference_end")
            side = "lower" if change < 0 else "higher"
            yield f"{start} is {size} {side} than the baseline's {spoken(theirs)}."
            continue
        digits, summed = min(apart(ours or 0, theirs or 0), 6), ""
        if key not in counters and (averted := row["total_averted"]) is not None:
            size = (
                spoken(abs(averted)) + view.summed_unit(key) + _range_of_size(row, "total_averted")
            )
            summed = f"; summed over time, {size} is {'added' if averted < 0 else 'averted'}"
        yield (
            f"{start} is {view.amount(key, ours, digits)} in place of "
            f"{spoken(theirs, digits)}{summed}."
        )
    for row in (row for row in rows if row["target"] is not None):
        ours = _fall(view, row, "time_below_target", "scenario_end")
        theirs = _fall(view, row, "baseline_time_below_target", "baseline_end")
        target = view.amount(row["output"], row["target"])
        yield (
            f"{view.named(row['output'])} has a target of {target}. It {ours}; in the baseline it "
            f"{theirs}."
        )
    if any(row["averted_low"] is not None for row in rows):
        yield "Ranges in brackets span the parameter sets that fit the data."


def blocks(view: View) -> Blocks:
    records = view.results.table("impact.csv").records()
    rows = [
        [row[key] for key in ("output", "baseline_end", "scenario_end")]
        + [with_range(row, column) for column in ("difference_end", "total_averted")]
        for row in records
    ]
    # The table shows the right column for counters, so it needs no word on the other.
    unneeded = NOTES.note("cumulative").text
    notes = {
        row["output"]: (row["note"] or "").replace(unneeded, "").strip("; ") for row in records
    }
    yield Listing(
        "The scenario against its baseline",
        ["Output", "Baseline at the end", "Scenario at the end", "Difference", "Averted over time"],
        rows,
        note=" ".join(f"{key}: {note}." for key, note in notes.items() if note),
        files=("impact.csv", "impact_series.csv"),
    )
