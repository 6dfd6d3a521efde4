"""The verdicts on a paper, as a page and as LaTeX."""

from collections import Counter

from smokedyn.io.results import Table
from smokedyn.report import latex
from smokedyn.report.blocks import Listing, Section
from smokedyn.report.web import page


def tally(verdicts: Table) -> str:
    counts = Counter(row["verdict"] for row in verdicts.records())
    return ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items()))


def claims_documents(name: str, source: str, verdicts: Table) -> tuple[str, str]:
    claims = verdicts.records()
    rows = [
        [
            f"{c['claim']}, {c['where']}".strip(", "),
            c["printed"].replace("*", " * "),
            c["verdict"],
            c["explanation"],
        ]
        for c in claims
    ]
    listing = Listing(
        tally(verdicts), ["Claim", "Printed", "Verdict", "Explanation"], rows, prose=(0, 1, 3)
    )
    return (
        page("claims.html", name=name, source=source, claims=claims, tally=tally(verdicts)),
        latex.document(f"Printed results of {name}", source, [Section("Verdicts", [listing])]),
    )
