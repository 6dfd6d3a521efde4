"""Branches, special points, cycles and the elimination threshold, as results."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from smokedyn.analyses.bifurcation.result import (
    BackwardCondition,
    Bifurcation,
    Elimination,
    SampledCycle,
    Special,
)
from smokedyn.analyses.bifurcation.spec import SCOPE
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.io.results import Table
from smokedyn.model.algebra.rings import Ring, at_values
from smokedyn.model.algebra.roots import between, real_roots, univariate
from smokedyn.model.model import Model
from smokedyn.progress import progress
from smokedyn.steady.continuation import BranchSet, trace_diagram
from smokedyn.steady.equations import growth_signs, stability_word
from smokedyn.steady.formulas import NO_FORMULAS, Formulas
from smokedyn.steady.long_run import Cycle, LongRun, spiral_sources
from smokedyn.steady.problem import SymbolicProblem
from smokedyn.steady.proportions import in_proportions_of
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.reproduction import SymbolicReproduction

_CYCLE_SAMPLES = 17


def bifurcation_report(
    case: Case, formulas: Formulas, parameter: str, span: Sequence[Fraction]
) -> tuple[Bifurcation, Table]:
    try:
        case = case.within(SCOPE, [parameter])
        problem = SymbolicProblem(case.system, case.values, (parameter,)).in_proportions
        return _diagram(problem, NO_FORMULAS if problem.in_numbers else formulas, parameter, span)
    except Undecided as reason:
        notes, ends = [f"Undecided, because {reason}."], [float(end) for end in span]
        return Bifurcation(parameter, ends, notes, reason=str(reason)), _no_branches(case.model)


def _no_branches(model: Model) -> Table:
    return Table(["branch", "value", "r0", *model.equilibrium_outputs, "stability"], [])


def _diagram(
    problem: SymbolicProblem, formulas: Formulas, parameter: str, span: Sequence[Fraction]
) -> tuple[Bifurcation, Table]:
    model, steady = problem.model, problem.equations
    table, ends = _no_branches(model), [float(end) for end in span]
    diagram = trace_diagram(steady, parameter, span)
    try:
        r0: SymbolicReproduction | None = problem.next_generation
    except Undecided:
        r0 = None
    r0 = None if r0 and parameter in r0.openers else r0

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
    points = []
    for point, centre in diagram.points:
        x, value = point.y[:-1], float(point.y[-1])
        state = steady.described(x, axis.parameters(value))
        entry = Special(
            point.kind, value, point.precision, r0_at(point.y[-1:])[0], steady.kind(x), state
        )
        if centre:
            entry = replace(entry, direction=centre.direction, a=centre.a, b=centre.b)
        if point.kind == "hopf":
            speed = point.frequency ** (1 / float(steady.order(axis.parameters(value))))
            entry = replace(entry, period=2 * math.pi / speed)
        points.append(entry)
    cycles = [] if steady.why_not_ordinary else _cycles(diagram, r0_at)
    notes = [*dict.fromkeys(diagram.notes), *steady.caveats]
    if steady.why_not_ordinary and model.order and any(point.period for point in points):
        notes.append(
            "Under a fractional order no solution is exactly periodic. The period at a Hopf point "
            "is that of the oscillation which small disturbances settle into there."
        )
    if problem.in_numbers:
        notes.insert(
            0, f"The diagram over {parameter}, and its R0, are {in_proportions_of(model)}."
        )
    report = Bifurcation(parameter, ends, notes, points, cycles, in_shares=bool(problem.in_numbers))
    if not (r0 and r0.is_threshold):
        return report, table
    turns = [
        p.direction for p in points if p.kind == "free" and p.direction and abs(p.r0 - 1) < 1e-6
    ]
    positive = formulas.backward_if.get(parameter)
    return replace(
        report,
        elimination=_elimination(report, table, model.infected),
        backward_condition=_condition(steady, positive, turns[0]) if turns and positive else None,
    ), table


def _cycles(diagram: BranchSet, r0_at: Callable[[Array], list[float]]) -> list[SampledCycle]:
    """Stable cycles, sampled between special points wherever an equilibrium spirals outwards."""
    axis = diagram.axis
    cuts = sorted({axis.low, axis.high, *(float(point.y[-1]) for point, _ in diagram.points)})
    fractions = (1 - np.cos(np.pi * (np.arange(_CYCLE_SAMPLES) + 0.5) / _CYCLE_SAMPLES)) / 2
    found = []
    for stretch, (low, high) in enumerate(itertools.pairwise(cuts)):
        middle = (low + high) / 2
        if not spiral_sources(axis.steady, _states_at(diagram, middle), axis.parameters(middle)):
            continue
        runner = LongRun(axis.steady)
        values, half = (low + (high - low) * fractions).tolist(), _CYCLE_SAMPLES // 2
        for side in (values[half:], values[:half][::-1]):
            for value, cycle in _follow_cycles(diagram, runner, side):
                orbit = runner.described(cycle, axis.parameters(value))
                (r0,) = r0_at(np.array([value]))
                found.append(SampledCycle(**vars(orbit), value=value, stretch=stretch, r0=r0))
    return sorted(found, key=lambda cycle: cycle.value)


def _follow_cycles(
    diagram: BranchSet, runner: LongRun, values: list[float]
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


def _states_at(diagram: BranchSet, value: float) -> list[Array]:
    return [
        branch.between(a, b, (value - a[-1]) / (b[-1] - a[-1]))[:-1]
        for branch in diagram.branches
        for a, b in itertools.pairwise(branch.points)
        if (a[-1] < value) != (b[-1] < value)
    ]


def _elimination(
    report: Bifurcation, table: Table, infected: tuple[str, ...]
) -> Elimination | None:
    """How far below 1 R0 must go before no stable endemic state is left."""
    rows = [
        row for row in table.records() if any(row[key] for key in infected) and row["r0"] < 1 - 1e-9
    ]
    if not rows:
        return None
    folds = [p for p in report.points if p.type == "fold" and p.r0 < 1]
    fold = min(folds, key=lambda point: point.r0).value if folds else None
    lasting = sorted(
        (row for row in rows if row["stability"] != "unstable"), key=lambda row: row["value"]
    )
    if not lasting:
        return Elimination(fold, "None is stable within this range, but one may be beyond it.")
    # Where R0 does not tell the two ends apart, the one inside the range is the threshold.
    last = min(lasting[0], lasting[-1], key=lambda row: (row["r0"], row["value"] in report.range))
    if last["value"] in report.range:
        note = "A stable one persists to the end of the range. Widen it to find the threshold."
        return Elimination(fold, note)
    outward = -1 if last is lasting[0] else 1
    beyond = any((cycle.value - last["value"]) * outward > 0 for cycle in report.cycles)
    note = "Stable cycles carry smoking beyond this point." if beyond else ""
    kind = next((p.type for p in report.points if p.value == last["value"]), "kink")
    return Elimination(fold, note, last["value"], last["r0"], kind)


def _condition(
    steady: SymbolicEquations, positive: Expr, direction: str
) -> BackwardCondition | None:
    """The general condition, and what it asks of each other parameter at this scenario's values."""
    known = steady.constants
    try:
        if (positive.evaluate(known) > 0) != (direction == "backward"):
            return None
    except (ArithmeticError, ValueError):
        return None
    bounds = {
        key: _positive_ranges(positive, key, known, key in steady.model.bounded_by_one)
        for key in steady.model.parameters
        if key in positive.names
    }
    return BackwardCondition(positive, {key: ranges for key, ranges in bounds.items() if ranges})


def _positive_ranges(
    expr: Expr, key: str, known: dict[str, Fraction], is_proportion: bool
) -> list[list[float | None]]:
    single = at_values(expr, {k: v for k, v in known.items() if k != key})
    try:
        ring = Ring([single], [key])
        ring.require_rational([key])
        poly = ring.ratio(single).num
    except Undecided:
        return []
    top = Fraction(1) if is_proportion else None
    roots = [] if poly.is_constant() else real_roots(univariate(poly, 0))
    roots = [root for root in roots if 0 < root < (top or math.inf)]
    edges = [0.0, *map(float, roots), 1.0 if is_proportion else None]
    return [
        edges[i : i + 2]
        for i, v in enumerate(between(roots, Fraction(0), top))
        if single.evaluate({key: v}) > 0
    ]
