"""Which option is best at which price, in words and as a table."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from smokedyn.analyses.economics.result import EFFICIENT, INFEASIBLE, UNDECIDED
from smokedyn.analyses.impact.show import with_range
from smokedyn.analyses.notes import codes_in
from smokedyn.report.blocks import Blocks, Listing, joined, shown
from smokedyn.report.view import View
from smokedyn.report.words import spoken

TITLE = "Cost-effectiveness"
CAPTIONS = {
    "plane": "What each option spends and averts. The frontier joins the efficient ones, and its "
    "slopes are their ICERs."
}


def findings(view: View) -> Iterator[str]:
    options, rows = view.scenario.options, view.results.table("economics.csv").records()
    return ranking(rows, bool(options["control"]), options["economics"]["assumed"])


def ranking(rows: list[dict[str, Any]], has_controls: bool, is_assumed: bool) -> Iterator[str]:
    if has_controls:  # in a sentence, "none" would read as no option
        rows = [row | {"option": "no control"} if row["option"] == "none" else row for row in rows]
    best = [row for row in rows if row["status"] == EFFICIENT]
    if best[1:]:
        choices = [f"{best[0]['option']} is best up to {spoken(best[1]['icer'])}"]
        choices += [
            f"{row['option']} from there to {spoken(after['icer'])}"
            for row, after in itertools.pairwise(best[1:])
        ]
        choices.append(f"{best[-1]['option']} above that")
        yield f"By the price that one will pay for a unit of harm averted, {joined(choices)}."
    elif best:
        yield f"At any price for a unit of harm averted, {best[0]['option']} is best."
    if is_assumed:
        yield "The prices behind this ranking are assumed."
    if undecided := [row["option"] for row in rows if row["status"] == UNDECIDED]:
        yield f"No optimum is known for {joined(undecided)}, so the ranking may be incomplete."
    if infeasible := [row["option"] for row in rows if row["status"] == INFEASIBLE]:
        yield f"The constraints rule out {joined(infeasible)}."
    if any(codes_in(row) & {"status-varies", "effect-varies"} for row in rows):
        yield "The ranking is not the same in all the parameter sets that fit the data."


def blocks(view: View) -> Blocks:
    given, rows = view.scenario.options["economics"], view.results.table("economics.csv").records()
    scenario, has_controls = view.scenario, bool(view.scenario.options["control"])
    discount, base_time = (float(Fraction(given[key])) for key in ("discount", "base_time"))
    span = [float(scenario.schedule.start), float(scenario.schedule.end)]
    extra = [f"{rate} in {name}" for name, rate in given["extra_spend"].items()]
    spend = "; ".join(([given["spend"]] if given["spend"] != "0" else []) + extra)
    yield (
        f"Spending runs at {spend or 0}. Harm runs at {given['harm']}. "
        + summation(span, discount, base_time, rows[0]["discount_per"])
        + (" The prices are assumed." if given["assumed"] else "")
    )
    listing = options_listing(rows, "no control" if has_controls else view.name)
    yield replace(listing, files=("economics.csv",))


def summation(span: list[float], discount: float, base_time: float, unit: str) -> str:
    weighted = (
        f"discounted to time {shown(base_time)} by {shown(100 * discount, 4)} % for each {unit}"
    )
    return (
        f"Spending and harm are summed from {shown(span[0])} to {shown(span[1])}, "
        f"{weighted if discount else 'undiscounted'}."
    )


def options_listing(rows: list[dict[str, Any]], baseline: str) -> Listing:
    notes = [
        f"Spend and averted are against {baseline}. An ICER is the further spending for each "
        "further unit averted, against the efficient option before."
    ]
    if any(row["averted_low"] is not None for row in rows):
        notes.append("Ranges in brackets span the parameter sets that fit the data.")
    notes += [f"{row['option']}: {row['note']}." for row in rows if row["note"]]
    noise = 1e-9 * max(abs(row["averted"] or 0) for row in rows)
    rows = [r | {"averted": 0.0} if 0 < abs(r["averted"] or 0) < noise else r for r in rows]
    return Listing(
        "Options by their spending",
        ["Option", "Spend", "Averted", "Status", "ICER"],
        [
            [
                row["option"],
                with_range(row, "spend"),
                with_range(row, "averted"),
                row["status"],
                with_range(row, "icer"),
            ]
            for row in rows
        ],
        note=" ".join(notes),
    )
