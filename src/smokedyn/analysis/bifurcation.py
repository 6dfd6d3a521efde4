"""Branches, special points, cycles and the elimination threshold, as results."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from smokedyn.analysis.branches import Diagram, trace_diagram
from smokedyn.analysis.formula_records import Formulas
from smokedyn.analysis.long_run import Cycle, LongRun
from smokedyn.analysis.outcome import spiral_sources
from smokedyn.analysis.reproduction import Reproduction
from smokedyn.analysis.steady import Steady, growth_signs, stability_word
from smokedyn.analysis.table import Table
from smokedyn.config.errors import Undecided
from smokedyn.config.expression import Expr
from smokedyn.config.progress import progress
from smokedyn.config.records import Range, Values
from smokedyn.model.algebra import Ring, at_values
from smokedyn.model.codegen import Array
from smokedyn.model.roots import between, real_roots, univariate
from smokedyn.model.system import System

_CYCLE_SAMPLES = 17


def bifurcation_report(
    system: System, values: Values, formulas: Formulas, parameter: str, span: Range
) -> tuple[dict[str, Any], Table]:
    model = system.model
    table = Table(["branch", "value", "r0", *model.resting_outputs, "stability"], [])
    report: dict[str, Any] = {
        "parameter": parameter,
        "range": [float(end) for end in span],
        "points": [],
        "cycles": [],
        "elimination": None,
        "backward_condition": None,
        "notes": [],
    }
    try:
        steady = Steady(system, values, [parameter])
    except Undecided as reason:
        return report | {"notes": [f"Undecided, because {reason}."]}, table
    diagram = trace_diagram(steady, parameter, span)
    try:
        r0: Reproduction | None = Reproduction(system, values)
    except Undecided:
        r0 = None

    def r0_at(numbers: Array) -> list[float]:
        return r0.at(r0.along(parameter, numbers)).tolist() if r0 else [math.nan] * len(numbers)

    axis, special = diagram.axis, {point.y.tobytes() for point, _ in diagram.points}
    for number, branch in enumerate(diagram.branches):
        for y, level in zip(branch.points, r0_at(np.array(branch.points)[:, -1]), strict=True):
            eigenvalues = axis.eigenvalues(y)
            signs = growth_signs(eigenvalues)
            if y.tobytes() in special:
                signs[np.abs(eigenvalues.real) <= 1.001 * np.abs(eigenvalues.real).min()] = 0
            outputs = steady.output_values(y[:-1], axis.parameters(y[-1])).tolist()
            table.rows.append([number, float(y[-1]), level, *outputs, stability_word(signs)])
    for point, centre in diagram.points:
        x, value = point.y[:-1], float(point.y[-1])
        entry = {
            "type": point.kind,
            "value": value,
            "precision": point.precision,
            "r0": r0_at(point.y[-1:])[0],
        }
        entry |= {"kind": steady.kind(x), "state": steady.described(x, axis.parameters(value))}
        if centre:
            entry |= {"direction": centre.direction, "a": centre.a, "b": centre.b}
        report["points"].append(
            entry | ({"period": 2 * math.pi / point.frequency} if point.kind == "hopf" else {})
        )
    cycles = [cycle | {"r0": r0_at(np.array([cycle["value"]]))[0]} for cycle in _cycles(diagram)]
    report |= {"cycles": cycles, "notes": list(dict.fromkeys(diagram.notes))}
    if r0 and r0.is_threshold:
        report["elimination"] = _elimination(report, table, model.infected)
        crossings = [
            p
            for p in report["points"]
            if p["kind"] == "free" and p.get("direction") and abs(p["r0"] - 1) < 1e-6
        ]
        if crossings and parameter in formulas.backward_if:
            report["backward_condition"] = _condition(
                steady, formulas.backward_if[parameter], crossings[0]["direction"]
            )
    return report, table


def _cycles(diagram: Diagram) -> list[dict[str, Any]]:
    """Stable cycles, sampled between special points wherever an equilibrium spirals outwards."""
    axis = diagram.axis
    cuts = sorted({axis.low, axis.high, *(float(point.y[-1]) for point, _ in diagram.points)})
    shares = (1 - np.cos(np.pi * (np.arange(_CYCLE_SAMPLES) + 0.5) / _CYCLE_SAMPLES)) / 2
    found = []
    for stretch, (low, high) in enumerate(itertools.pairwise(cuts)):
        middle = (low + high) / 2
        if not spiral_sources(axis.steady, _states_at(diagram, middle), axis.parameters(middle)):
            continue
        runner = LongRun(axis.steady)
        values, half = (low + (high - low) * shares).tolist(), _CYCLE_SAMPLES // 2
        for side in (values[half:], values[:half][::-1]):
            for value, cycle in _follow_cycles(diagram, runner, side):
                found.append(
                    {
                        "value": value,
                        "stretch": stretch,
                        **runner.described(cycle, axis.parameters(value)),
                    }
                )
    return sorted(found, key=lambda cycle: cycle["value"])


def _follow_cycles(
    diagram: Diagram, runner: LongRun, values: list[float]
) -> Iterator[tuple[float, Cycle]]:
    """Each cycle is the first guess for the next. Motion that never closes ends the search."""
    axis, cycle = diagram.axis, None
    for value in progress(values, "following cycles"):
        p = axis.parameters(value)
        cycle = cycle and runner.shoot(cycle, p)
        for x in spiral_sources(axis.steady, _states_at(diagram, value), p):
            if cycle is None and (start := runner.nudged(x, p)) is not None:
                fate = runner.fate(start, p)
                if fate.kind in ("oscillation", "undecided"):
                    name = axis.steady.model.parameters[axis.index]
                    diagram.notes.append(
                        f"At {name} = {value:.6g} the motion settles on no cycle, so none is "
                        "drawn beyond it."
                    )
                    return
                cycle = fate.cycle
        if cycle:
            yield value, cycle


def _states_at(diagram: Diagram, value: float) -> list[Array]:
    return [
        branch.between(a, b, (value - a[-1]) / (b[-1] - a[-1]))[:-1]
        for branch in diagram.branches
        for a, b in itertools.pairwise(branch.points)
        if (a[-1] < value) != (b[-1] < value)
    ]


def _elimination(
    report: dict[str, Any], table: Table, infected: tuple[str, ...]
) -> dict[str, Any] | None:
    """How far below 1 R0 must go before no stable endemic state is left."""
    rows = [
        row for row in table.records() if any(row[key] for key in infected) and row["r0"] < 1 - 1e-9
    ]
    if not rows:
        return None
    folds = [p for p in report["points"] if p["type"] == "fold" and p["r0"] < 1]
    fold = min(folds, key=lambda point: point["r0"])["value"] if folds else None
    result = {"value": None, "r0": None, "type": None, "fold": fold}
    lasting = sorted(
        (row for row in rows if row["stability"] != "unstable"), key=lambda row: row["value"]
    )
    if not lasting:
        return result | {"note": "None is stable within this range, but one may be beyond it."}
    # Where R0 does not tell the two ends apart, the one inside the range is the threshold.
    last = min(
        lasting[0], lasting[-1], key=lambda row: (row["r0"], row["value"] in report["range"])
    )
    if last["value"] in report["range"]:
        return result | {
            "note": "A stable one persists to the end of the range. Widen it to find the threshold."
        }
    outward = -1 if last is lasting[0] else 1
    beyond = any((cycle["value"] - last["value"]) * outward > 0 for cycle in report["cycles"])
    return result | {
        "value": last["value"],
        "r0": last["r0"],
        "type": next((p["type"] for p in report["points"] if p["value"] == last["value"]), "kink"),
        "note": "Stable cycles carry smoking beyond this point." if beyond else "",
    }


def _condition(steady: Steady, positive: Expr, direction: str) -> dict[str, Any] | None:
    """The general condition, and what it asks of each other parameter at this scenario's values."""
    known = steady.constants
    try:
        if (positive.evaluate(known) > 0) != (direction == "backward"):
            return None
    except (ArithmeticError, ValueError):
        return None
    bounds = {
        key: _positive_ranges(positive, key, known, key in steady.model.shares)
        for key in steady.model.parameters
        if key in positive.names
    }
    return {
        "positive": positive,
        "ranges": {key: ranges for key, ranges in bounds.items() if ranges},
    }


def _positive_ranges(
    expr: Expr, key: str, known: dict[str, Fraction], is_share: bool
) -> list[list[float | None]]:
    single = at_values(expr, {k: v for k, v in known.items() if k != key})
    try:
        ring = Ring([single], [key])
        ring.require_rational([key])
        poly = ring.ratio(single).num
    except Undecided:
        return []
    top = Fraction(1) if is_share else None
    roots = [] if poly.is_constant() else real_roots(univariate(poly, 0))
    roots = [root for root in roots if 0 < root < (top or math.inf)]
    edges = [0.0, *map(float, roots), 1.0 if is_share else None]
    return [
        edges[i : i + 2]
        for i, v in enumerate(between(roots, Fraction(0), top))
        if single.evaluate({key: v}) > 0
    ]
