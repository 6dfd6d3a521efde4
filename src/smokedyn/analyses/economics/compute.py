"""Options ranked by their incremental cost-effectiveness."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from smokedyn.analyses.control.spec import SCOPE as CONTROL_SCOPE
from smokedyn.analyses.control.spec import Control
from smokedyn.analyses.economics.result import (
    DOMINATED,
    EFFICIENT,
    EXTENDED,
    INFEASIBLE,
    NOTES,
    UNDECIDED,
)
from smokedyn.analyses.economics.spec import Valuation, subsets
from smokedyn.analyses.notes import as_cell, codes_cell
from smokedyn.case import Case
from smokedyn.errors import Note, SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.expressions.parser import parse
from smokedyn.expressions.tree import Expr, name, number
from smokedyn.io.results import Table
from smokedyn.model.counters import total
from smokedyn.model.scenario import Draws
from smokedyn.progress import progress
from smokedyn.solve.outputs import Integral, estimate_and_range


@dataclass(frozen=True)
class OptionTotals:
    """`totals` are its cost and its harm, as (2, draw) with the estimate first.

    An option with a `fault` is not ranked.
    """

    name: str
    totals: Array
    confidence_set: Draws | None
    fault: str = ""
    notes: list[Note] = field(default_factory=list)


def economics_table(
    cases: Mapping[str, Case], control: Control | None, valuation: Valuation
) -> Table:
    """The first case is the baseline. With `control`, it is the only one."""
    baseline = next(iter(cases.values()))
    if control:
        found = list(_of_controls(baseline.within(CONTROL_SCOPE), control, valuation))
    else:
        end = baseline.schedule.end
        found = [_of_scenario(key, case.until(end), valuation) for key, case in cases.items()]
    rows = {option.name: _row(option, found[0], valuation) for option in found}
    if kept := [option for option in found if not option.fault]:
        totals = np.array([option.totals[:, 0] for option in kept])
        # The solver errs in proportion to each total, and an optimiser to what it changes.
        noise = 10 * max(baseline.solver.rtol, 1e-11) * np.abs(totals)
        if control:
            noise += 1e-5 * np.minimum(np.abs(totals), np.abs(totals - found[0].totals[:, 0]))
        _rank(kept, noise, rows)
    ordered = sorted(rows.values(), key=lambda row: (row["spend"], -row["averted"]))
    for row in ordered:
        row |= {"note": as_cell(row["note"]), "_codes": codes_cell(row["note"])}
    return Table(list(ordered[0]), [list(row.values()) for row in ordered])


def _rates(valuation: Valuation, option: str, case: Case) -> list[Expr]:
    def read(text: str) -> Expr:
        expr = case.formula(parse(text, None, True))
        return total(case.model, expr.name) if expr.name in case.model.roles else expr

    spend = read(valuation.spend) + read(valuation.extra_spend.get(option, "0"))
    force = Expr("log", (number(1 + valuation.discount),))
    weight = Expr("exp", (force * (number(valuation.base_time) - name("t")),))
    return [weight * rate if valuation.discount else rate for rate in (spend, read(valuation.harm))]


def _of_scenario(option: str, case: Case, valuation: Valuation) -> OptionTotals:
    integrals = [*map(Integral, _rates(valuation, option, case))]
    try:
        found = case.run_with_confidence_set(integrals)
    except SmokedynError as error:
        message = f"in {option}, with its spending and harm, {error}"
        raise SmokedynError(message, error.code) from None
    return OptionTotals(option, np.array([found.values[x] for x in integrals]), case.confidence_set)


def _of_controls(case: Case, control: Control, valuation: Valuation) -> Iterator[OptionTotals]:
    """Each subset's controls are found at the estimate, and then kept for every draw."""
    from smokedyn.analyses.control.convergence import optimum  # these load SymPy and CasADi
    from smokedyn.analyses.control.idle import idle_controls
    from smokedyn.analyses.control.problem import ControlProblem, Replay

    idle, idle_notes = idle_controls(case, control)
    options = subsets(list(control.controls))
    for option in progress(list(options), "subsets of the controls"):
        held = {key: value for key, value in idle.items() if key not in options[option]}
        problem = ControlProblem(case, control, held)
        try:
            policy, is_feasible, doubt, notes = optimum(problem)
            replay = Replay(problem, [*map(problem.written, _rates(valuation, option, case))])
            paths = [replay.path(policy, problem.breaks[-1:])]
            if draws := case.fitted_draws:
                paths.append(replay.path(policy, problem.breaks[-1:], draws))
        except SmokedynError as error:
            raise SmokedynError(f"in the option {option}, {error}", error.code) from None
        fault = ""
        if doubt:
            fault = UNDECIDED if is_feasible else INFEASIBLE
            notes = [Note(fault, doubt), *notes]
        if not options[option]:
            notes += idle_notes
        clauses = [replace(n, text=n.text[0].lower() + n.text[1:].rstrip(".")) for n in notes]
        totals = np.concatenate(paths, axis=2)[-2:, 0]
        yield OptionTotals(option, totals, case.confidence_set, fault, clauses)


def _ranged(column: str, values: Array) -> dict[str, Any]:
    columns = column, f"{column}_low", f"{column}_high"
    return dict(zip(columns, estimate_and_range(values), strict=True))


def _row(option: OptionTotals, baseline: OptionTotals, valuation: Valuation) -> dict[str, Any]:
    cost, effect = _increments(option, baseline)
    notes = [*option.notes]
    if failures := np.isnan(option.totals).any(axis=0).sum():
        notes.append(NOTES.note("draws-failed", count=failures))
    return (
        dict.fromkeys(["option", "spend", "averted", "status", "icer", "against"])
        | {"option": option.name, "status": option.fault}
        | _ranged("spend", cost)
        | _ranged("averted", effect)
        | _ranged("icer", np.array([np.nan]))
        | {"discount": float(valuation.discount), "discount_per": valuation.time_unit}
        | {"note": notes}
    )


def _rank(options: list[OptionTotals], noise: Array, rows: dict[str, dict[str, Any]]) -> None:
    points = np.array([option.totals[:, 0] for option in options]) * [1, -1]
    statuses, frontier = ranked(points, noise)
    others = _statuses_over_draws(options, noise)
    for option, point, own, status in zip(options, points, noise, statuses, strict=True):
        row, gains = rows[option.name], (points - point) * [-1, 1]
        twin = options[(np.abs(gains) <= noise + own).all(axis=1).argmax()]
        row["status"] = status
        if twin is not option:
            row["note"].append(NOTES.note("equal-options", other=twin.name))
        elif status == DOMINATED and (gains >= 0).all(axis=1).sum() == 1:
            row["note"].append(NOTES.note("lead-within-error"))
        if changed := sorted(others[option.name] - {status}):
            row["note"].append(NOTES.note("status-varies", statuses=" or ".join(changed)))
    for before, option in itertools.pairwise(options[index] for index in frontier):
        row = rows[option.name]
        cost, effect = _increments(option, before)
        if (effect <= 0).any():
            cost, effect = cost[:1], effect[:1]
            row["note"].append(NOTES.note("effect-varies", other=before.name))
        row |= _ranged("icer", cost / effect) | {"against": before.name}


def _are_paired(options: list[OptionTotals]) -> bool:
    fitted = [option.confidence_set for option in options if option.totals.shape[1] > 1]
    return all(draws == fitted[0] for draws in fitted)


def _increments(option: OptionTotals, other: OptionTotals) -> Array:
    """Its cost and its effect beyond the other's, as (2, draw)."""
    signs = np.array([[1.0], [-1.0]])
    if _are_paired([option, other]):
        return (option.totals - other.totals) * signs + 0.0
    # Two separate fits: any draw of one may go with any draw of the other.
    best, low, high = estimate_and_range(option.totals)
    usual, least, most = estimate_and_range(other.totals)
    corners = itertools.product(*zip(low - most, high - least, strict=True))
    return np.transpose([best - usual, *corners]) * signs


def _statuses_over_draws(options: list[OptionTotals], noise: Array) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {option.name: set() for option in options}
    if _are_paired(options):
        for points in np.array(np.broadcast_arrays(*(o.totals for o in options))).transpose(
            2, 0, 1
        ):
            if np.isfinite(points).all():
                for key, status in zip(found, ranked(points * [1, -1], noise)[0], strict=True):
                    found[key].add(status)
    return found


def ranked(points: Array, noise: Array) -> tuple[list[str], list[int]]:
    """For points of cost and effect: each one's status, and the efficient ones from the cheapest.

    Differences within the options' `noise` are none. Of equal options, the first is kept.
    """

    def beats(one: int, other: int) -> bool:
        gains = (points[one] - points[other]) * [-1, 1]
        blur = noise[one] + noise[other]
        return bool((gains >= -blur).all() and ((gains > blur).any() or one < other))

    every = range(len(points))
    statuses = [DOMINATED if any(beats(j, i) for j in every) else EFFICIENT for i in every]
    frontier: list[int] = []
    for index in sorted((i for i in every if statuses[i] == EFFICIENT), key=lambda i: points[i, 0]):
        while frontier[1:] and _is_bypassed(points[[*frontier[-2:], index]], noise[frontier[-1]]):
            statuses[frontier.pop()] = EXTENDED
        frontier.append(index)
    return statuses, frontier


def _is_bypassed(three: Array, noise: Array) -> bool:
    """Whether a mix of the outer two averts as much as the middle one, for less."""
    first, middle, last = three
    slope = (last[0] - first[0]) / (last[1] - first[1])
    excess = middle[0] - first[0] - slope * (middle[1] - first[1])
    return bool(excess > noise @ [1, slope])
