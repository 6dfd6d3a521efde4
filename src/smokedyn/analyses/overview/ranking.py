"""Fits of the same observations with the same errors, ranked by AIC."""

from collections.abc import Iterator, Mapping
from typing import Any

from smokedyn.analyses.fit.result import Fitted
from smokedyn.report.blocks import Listing, joined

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
    remarks = {
        "The data or the bounds leave an estimate open.": not fit.is_pinned_down,
        "Its fit has warnings, so differences may be overstated.": fit.warnings,
    }
    return " ".join(text for text, holds in remarks.items() if holds)
