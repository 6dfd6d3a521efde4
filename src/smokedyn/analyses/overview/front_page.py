"""The front page, and its table as LaTeX."""

from collections.abc import Iterator, Mapping
from typing import Any

from smokedyn.analyses.claims.show import tally
from smokedyn.analyses.economics.show import options_listing, ranking, summation
from smokedyn.analyses.fit.result import Fitted
from smokedyn.analyses.overview.records import Contents
from smokedyn.io.results import Results
from smokedyn.report import latex
from smokedyn.report.blocks import Listing, Section, joined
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


_COLUMNS = ("Scenario", "Model", "Rank", "AIC", "Delta AIC", "Parameters", "Remarks")


def rankings(fits: Mapping[str, Fitted], models: Mapping[str, str]) -> Iterator[Listing]:
    groups: dict[str, dict[str, Fitted]] = {}
    for name, fit in fits.items():
        groups.setdefault(fit.data_digest, {})[name] = fit
    for group in (group for group in groups.values() if len(group) > 1):
        sure = {name: f.aic for name, f in group.items() if f.converged and f.aic is not None}
        rows: list[list[Any]] = []
        for name in sorted(group, key=lambda name: sure.get(name, float("inf"))):
            fit, scores = group[name], list[Any]([None] * 3)
            if name in sure:
                rank = 1 + sum(other < sure[name] - 0.005 for other in sure.values())
                scores = [rank, f"{sure[name]:.2f}", f"{sure[name] - min(sure.values()):.2f}"]
            rows.append([name, models[name], *scores, fit.aic_parameters, _remark(fit)])
        kinds = joined(sorted({*fit.errors.values()}))
        note = "A fit that is not ranked may be better than those that are."
        caption = f"{fit.observations} observations with {kinds} errors"
        yield Listing(caption, _COLUMNS, rows, (6,), note * (len(sure) < len(group)))


def _remark(fit: Fitted) -> str:
    if not fit.converged:
        return "Not ranked: the fit is undecided; its page says why."
    if fit.aic is None:
        return "Not ranked: it fits exactly, so its likelihood has no maximum."
    remarks = []
    if not fit.is_pinned_down:
        remarks.append("The data or the bounds leave an estimate open.")
    if fit.warnings:
        remarks.append("Its fit has warnings, so differences may be overstated.")
    return " ".join(remarks)
