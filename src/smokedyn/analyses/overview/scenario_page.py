"""A scenario's page, and its tables as LaTeX, from what each of its analyses shows."""

import importlib
import json
from typing import Any

from smokedyn.analyses.interface import Drawing
from smokedyn.io.codec import encode
from smokedyn.io.tables.by_strata import joined
from smokedyn.model.strata.levels import base_of
from smokedyn.report import latex
from smokedyn.report.blocks import Listing, Section
from smokedyn.report.values import listed_values
from smokedyn.report.view import View
from smokedyn.report.web import page
from smokedyn.report.words import marked


def _values(view: View) -> Section:
    labels, values = view.labels.names, view.values
    rows = []
    for key, value in listed_values(view.model, values).items():
        label = labels[base_of(key)]
        remark = ("fitted" if key in values.fitted else "") or ("assumed" if label.assumed else "")
        rows.append(
            [key, value, label.description + (f" ({label.unit})" if label.unit else ""), remark]
        )
    columns = ["Name", "Value", "Meaning", "Remarks"]
    tables = (
        joined(t, view.model.strata, view.scenario.schedule.calendar)
        for t in values.tables.values()
    )
    note = " ".join(dict.fromkeys(f"{t.asked.file}: {text}" for t in tables for text in t.notes))
    return Section("Values", [Listing("Parameters and initial values", columns, rows, (2,), note)])


def scenario_documents(
    view: View,
    analyses: list[str],
    figures: list[Drawing],
    files: list[str],
    provenance: list[dict[str, Any]],
) -> tuple[str, str]:
    """`files` are all the scenario's results, from its folder."""
    shows = {name: importlib.import_module(f"smokedyn.analyses.{name}.show") for name in analyses}
    calendar, findings, sections = view.scenario.schedule.calendar, [], []
    if calendar.origin:
        findings.append(f"Time counts in {calendar.unit}s from {calendar.origin}.")
    for show in shows.values():
        findings += show.findings(view) if hasattr(show, "findings") else ()
        if hasattr(show, "blocks") and (blocks := list(show.blocks(view))):
            sections.append(Section(show.TITLE, blocks))
    sections.append(_values(view))

    def in_caption(word: str) -> str:
        return marked(word) if word in view.labels.names else word

    html = page(
        "scenario.html",
        view.notation,
        view=view,
        findings=list(dict.fromkeys(findings)),
        figures=[
            {
                "caption": shows[figure.analysis]
                .CAPTIONS[figure.kind]
                .format(*map(in_caption, figure.arguments)),
                "files": [f for f in files if f.rpartition(".")[0] == f"figures/{figure.stem}"],
            }
            for figure in figures
        ],
        sections=sections,
        downloads=sorted({"tables.tex", *(f for f in files if not f.startswith("figures/"))}),
        provenance=provenance,
        libraries=dict(pair for step in provenance for pair in step["libraries"].items()),
        seed=next((step["seed"] for step in provenance if step["seed"] is not None), None),
        config=json.dumps(json.loads(encode(view.scenario)), indent=1, ensure_ascii=False),
    )
    return html, latex.document(view.name, view.scenario.description, sections)
