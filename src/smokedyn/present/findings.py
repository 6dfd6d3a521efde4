"""A scenario's results in plain sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

from smokedyn.config.records import Scenario
from smokedyn.present.blocks import joined, shown

OUTCOMES = {
    "free": "Smoking dies out",
    "endemic": "Smoking persists",
    "bistable": "The outcome depends on the start",
    "oscillating": "Smoking rises and falls for ever",
    "unbounded": "The model grows without bound",
    "undecided": "The long-run outcome is undecided",
}
Results = Mapping[str, Any]


def findings(scenario: Scenario, results: Results) -> list[str]:
    sentences = [
        *_fit(results),
        *_impact(scenario, results),
        *_control(results),
        *_outcome(scenario, results),
    ]
    if (calendar := scenario.schedule.calendar).origin:
        sentences.insert(0, f"Time counts in {calendar.unit}s from {calendar.origin}.")
    sentences += [*_threshold(results), *_equilibria(results), *_sensitivity(results)]
    for key in scenario.bifurcation:
        sentences += _bifurcation(results[f"bifurcation/{key}"])
    if "regime_map" in results:
        shares = [
            f"{share:.1%} {regime}" for regime, share in results["regime_map"]["shares"].items()
        ]
        sentences += [
            f"The map over {joined(list(results['regime_map']['ranges']))} is {joined(shares)}.",
            *results["regime_map"]["notes"],
        ]
    return [*sentences, *_uncertainty(results)]


def _outcome(scenario: Scenario, results: Results) -> Iterator[str]:
    found = results["equilibria"]
    local = (
        found["outcome"] in ("free", "endemic")
        and results["stability"]["free_globally_stable"]["verdict"] != "proved"
    )
    how = (
        f": {found['outcome_reason']}"
        if found["outcome_reason"]
        else ", at least from starts near its one stable equilibrium" * local
    )
    fit = results["estimates"]["estimates"] if "estimates" in results else {}
    if not all(entry["identifiable"] for entry in fit.values()):
        yield (
            "What follows holds at the best estimates, which the data do not pin down. Other "
            "values that fit may give another outcome."
        )
    if scenario.schedule.changes:
        yield "What follows describes the scenario without its timed changes."
    yield f"{OUTCOMES[found['outcome']]}{how}."
    unit = f" ({scenario.time_unit})" if scenario.time_unit else ""
    for cycle in found["cycles"]:
        yield f"A stable cycle has period {shown(cycle['period'])}{unit}."


def _threshold(results: Results) -> Iterator[str]:
    threshold = results["threshold"]
    r0 = threshold["r0"]
    if r0 is None:
        yield f"R0 is undecided, because {threshold['reason']}."
    elif not threshold["is_threshold"]:
        yield f"R0 is {shown(r0)}, but it is no threshold: {threshold['reason']}."
    elif abs(r0 - 1) > 1e-9:
        yield (
            f"R0 is {shown(r0)}, so a few smokers in a smoke-free population "
            f"{'spread the habit' if r0 > 1 else 'cannot spread the habit'}."
        )
    else:
        yield "R0 is 1: the scenario sits on the threshold."
    yield from threshold["warnings"]


def _equilibria(results: Results) -> Iterator[str]:
    found = results["equilibria"]
    kinds = [
        " ".join(filter(None, [point["stability"], point["kind"]])) for point in found["equilibria"]
    ]
    counts = [f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds)]
    counts += [f"a continuum in {joined(family['free'])}" for family in found["families"]]
    sure = (
        "Exact elimination proves that there are no others"
        if found["complete"]
        else f"There may be others, because {found['reason']}"
    )
    if counts or found["complete"] or found["reason"] != found["outcome_reason"]:
        yield f"Non-negative equilibria: {joined(counts) or 'none'}. {sure}."
    yield from found["notes"]
    if results["stability"]["free_globally_stable"]["verdict"] == "proved":
        yield "The smoking-free state is proved to be globally stable."


def _sensitivity(results: Results) -> Iterator[str]:
    rows = [
        row
        for row in results["sensitivity"].records()
        if row["output"] == "r0" and row["elasticity"]
    ]
    strongest = sorted(rows, key=lambda row: -round(abs(row["elasticity"]), 9))[:3]
    if strongest:
        effects = [f"{row['elasticity']:+.2f} % for {row['parameter']}" for row in strongest]
        yield f"A rise of 1 % in a parameter changes R0 by {joined(effects)}."


def _bifurcation(report: Results) -> Iterator[str]:
    key = report["parameter"]
    words = {"hopf": "Hopf point", "fold": "fold", "transcritical": "transcritical point"}
    points = [
        f"a {' '.join(filter(None, [p.get('direction'), words[p['type']]]))} at {shown(p['value'])}"
        for p in report["points"]
    ]
    yield (
        f"As {key} runs from {shown(report['range'][0])} to {shown(report['range'][1])}, there is "
        f"{joined(points) or 'no bifurcation'}."
    )
    if (end := report["elimination"]) and end["value"] is not None:
        yield (
            "R0 below 1 is not enough to end smoking: a stable endemic state lasts until the "
            f"{words.get(end['type'], 'kink')} "
            f"at {key} = {shown(end['value'])}, where R0 is {shown(end['r0'])}. {end['note']}"
        )
    elif end:
        yield f"Endemic states exist below R0 = 1. {end['note']}"
    if condition := report["backward_condition"]:
        bounds = [
            _interval(name, *ends)
            for name, ranges in condition["ranges"].items()
            for ends in ranges
        ]
        if bounds:
            yield (
                "Changing one other parameter at a time, the bifurcation is backward for "
                f"{'; '.join(bounds)}."
            )
    yield from report["notes"]


def _interval(name: str, low: float, high: float | None) -> str:
    if high is None:
        return f"{name} > {low:.9g}" if low else f"any {name}"
    return f"{low:.6g} < {name} < {high:.6g}" if low else f"{name} < {high:.6g}"


def _uncertainty(results: Results) -> Iterator[str]:
    if "uncertainty" not in results:
        return
    summary, rows = results["uncertainty"], results["indices"].records()
    if summary["probability_r0_above_1"] is not None:
        low, high = summary["probability_interval"]
        yield (
            f"Over the uncertain ranges, R0 exceeds 1 in {summary['probability_r0_above_1']:.1%} "
            f"of the samples (95 % interval {low:.1%} to {high:.1%})."
        )
    for output in dict.fromkeys(row["output"] for row in rows if row["st"] is not None):
        *rest, top = sorted((r for r in rows if r["output"] == output), key=lambda row: row["st"])
        if rest and not top["note"] and top["st_low"] > max(row["st_high"] for row in rest):
            yield (
                f"Over the uncertain ranges {top['parameter']} has the largest total Sobol index "
                f"for {'R0' if output == 'r0' else output}, {top['st']:.2f}."
            )
    yield from summary["warnings"]


def _fit(results: Results) -> Iterator[str]:
    if "fit" not in results:
        return
    fit = results["fit"]
    yield (
        f"The model fits {fit['observations']} observations with a root-mean-square error of "
        f"{shown(fit['rmse'], 4)}."
    )
    for key, entry in fit["estimates"].items():
        if entry["identifiable"]:
            yield (
                f"{key} is {shown(entry['value'], 4)}, with a 95 % interval of "
                f"{' to '.join(shown(end, 4) for end in entry['interval'])}."
            )
        else:
            yield (
                f"The data cannot pin down {key} (best value {shown(entry['value'], 4)}): "
                f"{entry['reason']}."
            )
    for rival in fit["rival_optima"][:2]:
        values = joined([f"{key} = {shown(value, 3)}" for key, value in rival["values"].items()])
        r0 = (
            f", with R0 {shown(rival['r0'], 3)} in place of {shown(fit['r0'], 3)}"
            if rival["r0"] is not None
            else ""
        )
        yield f"{values} fit about as well (error {shown(rival['rmse'], 4)}){r0}."
    if fit["forecast_rmse"] is not None:
        trends = [
            (
                f"{'better' if fit['forecast_rmse'] < error else 'worse'} than a "
                f"{kind.replace('_', '-')} trend ({shown(error, 3)})"
            )
            for kind, scores in fit["baselines"].items()
            if (error := scores["forecast_rmse"]) is not None
        ]
        yield (
            f"After {shown(fit['until'])} its forecast error is "
            f"{shown(fit['forecast_rmse'], 3)}{': ' * bool(trends)}{joined(trends)}."
        )
    yield from fit["notes"]


def with_range(row: Results, column: str, digits: int = 4) -> str:
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    span = (
        ""
        if low is None
        else f" ({shown(low, digits)} to {'never' if high is None else shown(high, digits)})"
    )
    return shown(row[column], digits) + span


def _impact(scenario: Scenario, results: Results) -> Iterator[str]:
    if "impact" not in results:
        return
    rows, end = results["impact"].records(), shown(float(scenario.schedule.end))
    named = {*scenario.targets, *results["threshold"]["new_infections"]}
    for row in [row for row in rows if row["output"] in named] or rows[:3]:
        yield (
            f"Against {scenario.compare_to}, {row['output']} at {end} is "
            f"{shown(row['scenario_end'], 4)} in place of "
            f"{shown(row['baseline_end'], 4)}; summed over time, "
            f"{with_range(row, 'averted')} is averted."
        )
    for row in (row for row in rows if row["target"] is not None):
        ours = f"falls below {shown(row['target'])} at {with_range(row, 'time_below_target', 5)}"
        ours = (
            ours
            if row["time_below_target"] is not None
            else f"does not fall below {shown(row['target'])} by {end}"
        )
        theirs = row["baseline_time_below_target"]
        yield (
            f"{row['output']} {ours}; in the baseline "
            f"{f'it does not by {end}' if theirs is None else f'it does at {shown(theirs, 5)}'}."
        )
    if any(row["averted_low"] is not None for row in rows):
        yield "Ranges in brackets span the parameter sets that fit the data."


def _control(results: Results) -> Iterator[str]:
    if "control" in results:
        report = results["control"]
        costs = (
            f"a cost of {shown(report['cost'])}, against {shown(report['cost_without'])} "
            "without control"
        )
        if report["converged"]:
            yield (
                f"The optimal control has {costs}. The solve converged, with an optimality "
                f"residual of {shown(report['residual'], 2)}."
            )
        else:
            yield (
                f"The optimal control did not converge: {report['reason']}. The last attempt, "
                f"which is not known to be optimal, has {costs}."
            )
