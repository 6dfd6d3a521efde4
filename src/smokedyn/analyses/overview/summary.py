"""One row a scenario."""

from collections.abc import Mapping
from typing import Any

from smokedyn.analyses.fit.result import Fitted
from smokedyn.analyses.overview.records import Listed
from smokedyn.analyses.stability.result import Stability
from smokedyn.analyses.threshold.result import Threshold
from smokedyn.io.results import Results, Table
from smokedyn.steady.result import Equilibria

_COLUMNS = (
    *("scenario", "model", "r0", "is_threshold", "outcome", "equilibria", "stable_equilibria"),
    *("complete", "positive", "bounded", "free_globally_stable", "identifiable", "description"),
    *("failure", "endemic_globally_stable", "in_shares"),
)


def summary_table(
    scenarios: Mapping[str, Listed], results: Results, failures: Mapping[str, str]
) -> Table:
    table = Table(list(_COLUMNS), [])
    for name, listed in scenarios.items():
        failure = failures.get(f"scenarios/{name}")
        cells = (
            {"outcome": "failed", "failure": failure} if failure else _cells(name, listed, results)
        )
        cells |= {"scenario": name, "model": listed.model, "description": listed.description}
        table.rows.append([cells.get(column) for column in _COLUMNS])
    return table


def _cells(name: str, listed: Listed, results: Results) -> dict[str, Any]:
    threshold = results.record(Threshold, f"scenarios/{name}/threshold.json")
    found = results.record(Equilibria, f"scenarios/{name}/equilibria.json")
    proofs = results.record(Stability, f"scenarios/{name}/stability.json")
    fit = listed.fitted_by and results.record(Fitted, f"scenarios/{listed.fitted_by}/fit.json")
    return {key: proof.verdict for key, proof in vars(proofs).items()} | {
        "r0": threshold.r0,
        "is_threshold": threshold.is_threshold,
        "outcome": found.outcome,
        "equilibria": len(found.equilibria),
        "stable_equilibria": sum(point.stability == "stable" for point in found.equilibria),
        "in_shares": found.in_shares,
        "complete": found.complete,
        "identifiable": fit.is_pinned_down if fit else None,
    }
