"""The front page, and its table as LaTeX."""

from collections.abc import Mapping
from typing import Any

from smokedyn.analyses.claims.show import tally
from smokedyn.analyses.economics.show import options_listing, ranking, summation
from smokedyn.analyses.fit.result import Fitted
from smokedyn.analyses.overview.ranking import rankings
from smokedyn.analyses.overview.records import Contents
from smokedyn.io.results import Results
from smokedyn.report import latex
from smokedyn.report.blocks import Listing, Section
from smokedyn.report.web import page


def front_documents(
    contents: Contents, results: Results, failures: Mapping[str, str]
) -> tuple[str, str]:
    """`failures` gives the cause for each part that is not built, by its path: scenarios/NAME."""
    scenarios = results.table("summary.csv").records()
    papers: list[dict[str, Any]] = [
        {"name": name, "source": source, "verdicts": results.table(f"claims/{name}.csv")}
        for name, source in contents.papers.items()
        if f"claims/{name}" not in failures
    ]
    fits = {
        name: results.record(Fitted, f"scenarios/{name}/fit.json")
        for name in contents.fits
        if f"scenarios/{name}" not in failures
    }
    ranked = list(rankings(fits, contents.fits))
    policies = [
        {
            "name": name,
            "harm": priced.harm,
            "sentences": list(ranking(options, priced.has_controls, priced.is_assumed)),
            "terms": summation(
                priced.span, priced.discount, priced.base_time, options[0]["discount_per"]
            ),
            "listing": options_listing(options, "no control" if priced.has_controls else name),
        }
        for name, priced in contents.priced.items()
        if f"scenarios/{name}" not in failures
        for options in [results.table(f"scenarios/{name}/economics.csv").records()]
    ]
    html = page(
        "front.html",
        contents=contents,
        scenarios=scenarios,
        papers=papers,
        rankings=ranked,
        policies=policies,
        compared=[name for name in contents.comparisons if f"comparisons/{name}" not in failures],
        claims=[claim for paper in papers for claim in paper["verdicts"].records()],
        tally=tally,
        failures=failures,
    )
    rows = [
        [
            row["scenario"],
            row["model"],
            row["r0"],
            row["is_threshold"] == "true",
            row["outcome"] + (" in shares" if row["in_shares"] == "true" else ""),
        ]
        for row in scenarios
    ]
    listing = Listing("Scenarios", ["Scenario", "Model", "R0", "Is a threshold", "Outcome"], rows)
    return html, latex.document(contents.title, "", [Section("Summary", [listing, *ranked])])
