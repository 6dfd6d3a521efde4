"""Options ranked by their incremental cost-effectiveness."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from smokedyn.analyses.control.spec import SCOPE as CONTROL_SCOPE
from smokedyn.analyses.control.spec import Control
from smokedyn.analyses.economics.outcomes import OptionTotals, of_controls, of_scenarios
from smokedyn.analyses.economics.ranking import DOMINATED, ranked
from smokedyn.analyses.economics.spec import Valuation
from smokedyn.case import Case
from smokedyn.expressions.code import Array
from smokedyn.io.results import Table
from smokedyn.solve.arms import Arm, spread


def economics_table(
    cases: Mapping[str, Case], control: Control | None, valuation: Valuation
) -> Table:
    """The first arm is the baseline. With `control`, it is the only one."""
    arms, usual = {name: Arm.of(case) for name, case in cases.items()}, next(iter(cases.values()))
    solver, engine = usual.solver, usual.engine
    if control:
        found = list(of_controls(Arm.of(usual.within(CONTROL_SCOPE)), control, valuation))
    else:
        found = list(of_scenarios(arms, valuation, solver, engine))
    rows = {outcome.name: _row(outcome, found[0], valuation) for outcome in found}
    if kept := [outcome for outcome in found if not outcome.fault]:
        totals = np.array([outcome.totals[:, 0] for outcome in kept])
        # The solver errs by a share of each total, and an optimiser by a share of what it changes.
        changed = np.minimum(np.abs(totals), np.abs(totals - found[0].totals[:, 0]))
        noise = 10 * max(solver.rtol, 1e-11) * np.abs(totals) + 1e-5 * bool(control) * changed
        _rank(kept, noise, rows)
    ordered = sorted(rows.values(), key=lambda row: (row["spend"], -row["averted"]))
    for row in ordered:
        row["note"] = "; ".join(filter(None, row["note"]))
    return Table(list(ordered[0]), [list(row.values()) for row in ordered])


def _ranged(column: str, values: Array) -> dict[str, Any]:
    return dict(zip((column, f"{column}_low", f"{column}_high"), spread(values), strict=True))


def _row(outcome: OptionTotals, baseline: OptionTotals, valuation: Valuation) -> dict[str, Any]:
    spend, averted = _gain(outcome, baseline)
    failed = np.isnan(outcome.totals).any(axis=0).sum()
    return (
        dict.fromkeys(["option", "spend", "averted", "status", "icer", "against"])
        | {"option": outcome.name, "status": outcome.fault}
        | _ranged("spend", spend)
        | _ranged("averted", averted)
        | _ranged("icer", np.array([np.nan]))
        | {"discount": float(valuation.discount), "discount_per": valuation.time_unit}
        | {
            "note": [
                outcome.note,
                f"{failed} of the sets that fit could not be run" if failed else "",
            ]
        }
    )


def _rank(outcomes: list[OptionTotals], noise: Array, rows: dict[str, dict[str, Any]]) -> None:
    points = np.array([outcome.totals[:, 0] for outcome in outcomes]) * [1, -1]
    (statuses, frontier), others = ranked(points, noise), _other_statuses(outcomes, noise)
    for outcome, point, own, status in zip(outcomes, points, noise, statuses, strict=True):
        row, gains = rows[outcome.name], (points - point) * [-1, 1]
        twin = outcomes[(np.abs(gains) <= noise + own).all(axis=1).argmax()]
        row["status"] = status
        if twin is not outcome:
            row["note"].append(f"it comes to the same as {twin.name}")
        elif status == DOMINATED and (gains >= 0).all(axis=1).sum() == 1:
            row["note"].append("its lead over another option is within the solver's error")
        if changed := sorted(others[outcome.name] - {status}):
            row["note"].append(f"in some sets that fit it is {' or '.join(changed)}")
    for before, outcome in itertools.pairwise(outcomes[index] for index in frontier):
        row, (spent, averted) = rows[outcome.name], _gain(outcome, before)
        if (averted <= 0).any():
            spent, averted = spent[:1], averted[:1]
            row["note"].append(f"in some sets that fit it averts no more than {before.name}")
        row |= _ranged("icer", spent / averted) | {"against": before.name}


def _are_paired(outcomes: list[OptionTotals]) -> bool:
    fitted = [outcome.sets for outcome in outcomes if outcome.totals.shape[1] > 1]
    return all(sets == fitted[0] for sets in fitted)


def _gain(outcome: OptionTotals, other: OptionTotals) -> Array:
    """What it spends and averts beyond the other, as (2, set)."""
    signs = np.array([[1.0], [-1.0]])
    if _are_paired([outcome, other]):
        return (outcome.totals - other.totals) * signs + 0.0
    # Two separate fits: any set of one may go with any set of the other.
    (best, low, high), (usual, least, most) = spread(outcome.totals), spread(other.totals)
    corners = itertools.product(*zip(low - most, high - least, strict=True))
    return np.transpose([best - usual, *corners]) * signs


def _other_statuses(outcomes: list[OptionTotals], noise: Array) -> dict[str, set[str]]:
    """Those that each option has in any one set that fits."""
    found: dict[str, set[str]] = {outcome.name: set() for outcome in outcomes}
    if _are_paired(outcomes):
        sets = np.array(np.broadcast_arrays(*(o.totals for o in outcomes))).transpose(2, 0, 1)
        for points in (points for points in sets if np.isfinite(points).all()):
            for name, status in zip(found, ranked(points * [1, -1], noise)[0], strict=True):
                found[name].add(status)
    return found
