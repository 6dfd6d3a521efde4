"""Random runs as results: their bands, a few paths, extinction, and what a reader must know."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from smokedyn import limits
from smokedyn.analyses.stochastic.branching import by_branching
from smokedyn.analyses.stochastic.result import StepCheck, StochasticSummary
from smokedyn.analyses.stochastic.spec import SCOPE, Stochastic, whole_people
from smokedyn.analyses.threshold.result import Threshold
from smokedyn.case import Case
from smokedyn.errors import SmokedynError, Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr, add, internal, rational
from smokedyn.io.results import Table
from smokedyn.model.integrals import with_integrals
from smokedyn.model.model import Model
from smokedyn.solve.experiment import NOBODY, Experiment
from smokedyn.solve.stochastic.gillespie import Gillespie
from smokedyn.solve.stochastic.ito import LEVELS, ito_runs
from smokedyn.solve.stochastic.reading import Jump, jumps_of
from smokedyn.solve.stochastic.runs import MARK, NEGATIVE
from smokedyn.solve.stochastic.thinning import Thinning
from smokedyn.solve.trajectory import checked_start, simulate, states_of

_PATHS, _PATH_TIMES, _SLICE_NUMBERS, _MOST_MISSING, _Z = 10, 2_000, 2**22, 0.01, 1.959963984540054


def expected_jumps(case: Case, asked: Stochastic) -> float:
    """In one run, by the deterministic model. Raises SmokedynError if all runs have too many."""
    model, values, schedule, solver = case.model, case.values, case.schedule, case.solver
    size, rate = float(asked.size or 1), add(jump.rate for jump in jumps_of(model)[0])
    experiment = Experiment(*with_integrals(model, values, {internal("jumps"): rate}), schedule)
    states = states_of(experiment, solver, experiment.drawn_times(21))
    jumps, people = size * float(states[-1].max()), size * float(states[:-1].max())
    if (excess := max(jumps * asked.runs / limits.JUMPS, people / limits.JUMPING_PEOPLE)) > 1:
        unit = 10 ** math.floor(math.log10(size / excess) - 1)
        smaller = size / excess // unit * unit
        fewer = int(asked.runs / excess) * (people <= limits.JUMPING_PEOPLE)
        cause = "the population is too large"
        remedy = f"Lower `size` to {smaller:g}, which stands for fewer people"
        try:
            whole_people(model, values, rational(smaller))
        except SmokedynError:
            cause = "too much happens"
            remedy = (
                f"At a `size` of {smaller:g}, which would do, a compartment starts with less than "
                "one person. Raise its initial value, end earlier, or give the model `noise`"
            )
        raise SmokedynError(
            f"{cause} to simulate jump by jump: {asked.runs} runs of up to {people:.2g} people "
            f"in a compartment take about {jumps * asked.runs:.2g} jumps. {remedy}"
            + (f"; or lower `runs` to {fewer}" if fewer >= 10 else "")
            + "."
        )
    return max(jumps, 0.0)


def stochastic(
    case: Case, asked: Stochastic, threshold: Threshold, seed: int, threads: int = 1
) -> tuple[StochasticSummary, Table, Table, Table]:
    """The summary, the bands, the paths, and extinction over time."""
    case = case.within(SCOPE)
    model, values, schedule, solver = case.model, case.values, case.schedule, case.solver
    size, how = float(asked.size or 1), (asked.runs, seed, threads)
    rounded = whole_people(model, values, asked.size) if asked.size else {}
    typed = values.initial_state()
    warnings = [
        f"The people in {key} at the start are rounded from {typed[key] * size:.10g} to "
        f"{x * size:.0f}."
        for key, x in rounded.items()
    ]
    values = values.overridden(typed | rounded)
    experiment, jumps, step = Experiment(model, values, schedule), list[Jump](), None
    start, times = checked_start(experiment)[:, 0], experiment.times()
    if model.noise:
        states, kept, checked = ito_runs(experiment, start, *how)
        step = StepCheck(*checked)
        warnings += _of_noise(model, step, kept[NEGATIVE:], np.isnan(states[0, -1]))
    else:
        most = 1e7 + 100 * expected_jumps(replace(case, values=values), asked)
        jumps, accruing = jumps_of(model)
        rates = [*(jump.rate for jump in jumps), *accruing.values()]
        is_timed = any("t" in model.needs(rate) for rate in rates)
        engine = (Thinning if is_timed else Gillespie)(model, jumps, accruing)
        states, kept = engine.runs(experiment, start, size, most, *how)
        warnings += _of_jumps(experiment, jumps, accruing, kept, np.isnan(states[0, -1]))
    bands, gaps = _bands(experiment, states)
    try:
        (ever, course), reason = by_branching(experiment, jumps, threshold, start, size), ""
    except Undecided as why:
        ever, course, reason = None, np.full(len(times), np.nan), str(why)
    shares = _extinct(model, states)
    extinct, *interval = shares[-1].tolist()
    summary = StochasticSummary(
        runs=asked.runs,
        seed=seed,
        size=size if asked.size else None,
        negative=int((kept[NEGATIVE:] > 0).any(axis=0).sum()),
        stopped=int(np.isnan(states[0, -1]).sum()),
        extinct=None if math.isnan(extinct) else extinct,
        extinct_interval=None if math.isnan(extinct) else interval,
        extinct_by_branching=ever,
        reason=reason,
        warnings=warnings + gaps,
        jumps=jumps,
        step=step,
    )
    rows = np.unique(np.linspace(0, len(times) - 1, _PATH_TIMES).round().astype(int))
    few = experiment.outputs(states[:, :, :_PATHS][:, rows], NOBODY, times[rows], model.outputs)
    paths = [simulate(model, values, schedule, solver, times[rows])[1].T, *few.T]
    listed = [[i, *row] for i, x in enumerate(paths) for row in np.c_[times[rows], x].tolist()]
    columns = ["time", "extinct", "extinct_low", "extinct_high", "by_branching"]
    extinction = Table(columns, np.c_[times, shares, course].tolist())
    return summary, bands, Table(["_run", "time", *model.outputs], listed), extinction


def _of_jumps(
    experiment: Experiment,
    jumps: Sequence[Jump],
    accruing: Mapping[str, Expr],
    kept: Array,
    stopped: Array,
) -> Iterator[str]:
    model, emptied = experiment.model, kept[NEGATIVE:].any(axis=0)
    for number, jump in enumerate(jumps, 1):
        if jump.is_implied and not jump.source and model.needs(jump.rate) & model.roles.keys():
            yield (
                f"The equations are read as a jump {jump}. If these people leave a compartment, "
                "write `flows`."
            ) + (
                f" If {jump.target} only counts them, give it the `role` counter."
                if all(other.source != jump.target for other in jumps)
                else ""
            )
        if count := (emptied & (kept[MARK] == number)).sum():
            yield (
                f"{count} runs left the non-negative states, and stop there: the jump {jump} took "
                f"somebody from an empty {jump.source}. Make its rate vanish with {jump.source}."
            )
        if count := (~emptied & (kept[MARK] == number)).sum():
            yield (
                f"{count} runs stop where the rate of the jump {jump} is negative or undefined. "
                "Write a loss as a flow of its own, and guard a division with max(...)."
            )
    if count := (stopped & (kept[MARK] == 0)).sum():
        yield f"{count} runs stop where `set` makes a compartment negative or undefined."
    for key, rate in accruing.items():
        yield f"{key} accrues {rate} steadily between jumps, since no jump has that rate."
    for key in (key for key, role in model.roles.items() if role == "auxiliary"):
        if key not in model.equations:
            yield f"The auxiliary {key} jumps as people do, by 1/`size` at a time."
    if experiment.schedule.jumps():
        yield "`set` moves the number that its formula gives, rounded at random to whole people."


def _of_noise(model: Model, step: StepCheck, signs: Array, stopped: Array) -> Iterator[str]:
    if not (step.is_enough or stopped.all()):
        yield (
            f"THE RANDOM RUNS MAY BE BIASED: their step, {step.length:.3g}, is the shortest that "
            "is affordable, and did not pass its check. Ask for fewer `runs`, or end earlier."
        )
    for key, count in zip(model.roles, (signs > 0).sum(axis=1), strict=True):
        if count:
            yield (
                f"At least {count} runs left the non-negative states: at {key} = 0 the noise "
                f"or the rate drives {key} on. They are not clipped, and count in the statistics."
            )
    if count := (signs < 0).any(axis=0).sum():
        yield (
            f"In {count} runs a step overshot a zero that the equations do not cross. The "
            "compartment is read as 0 there, "
            + (
                "and the check of the step covers that."
                if step.is_enough
                else "and may count as extinct."
            )
        )
    if count := stopped.sum():
        yield (
            f"{count} runs stop where they explode, where a formula is undefined, or where `set` "
            "makes a compartment negative. Guard a root as in sqrt(max(0, ...))."
        )


@np.errstate(all="ignore")
def _bands(experiment: Experiment, states: Array) -> tuple[Table, list[str]]:
    """One missing run could move a mean by any amount, but a quantile only by its own share."""
    outputs, times, runs = experiment.model.outputs, experiment.times(), states.shape[2]
    found = np.full((len(outputs), len(times), 2 + len(LEVELS)), np.nan)
    swayed = dict[str, float]()
    length = 1 + _SLICE_NUMBERS // (len(outputs) * runs)
    for first in range(0, len(times), length):
        rows = slice(first, first + length)
        values = experiment.outputs(states[:, rows], NOBODY, times[rows], outputs)
        values[:, np.isnan(states[0, rows])] = np.nan
        for index in np.ndindex(values.shape[:2]):
            x, row = values[index], found[:, rows][index]
            if len(known := np.sort(x[np.isfinite(x)])) >= (1 - _MOST_MISSING) * runs:
                shifted = x - known[0]  # so that equal runs have their own value, and no sd
                row[:] = known[0] + shifted.mean(), shifted.std(ddof=1), *np.quantile(known, LEVELS)
                share = ((known[[0, -1]] - row[0]) ** 2).max() / (runs * row[1] ** 2)
                if share > max(0.25, 20 / runs) and np.count_nonzero(np.diff(known)) > 10:
                    swayed.setdefault(outputs[index[0]], float(times[rows][index[1]]))
    table = Table(["output", "time", "mean", "sd", *(f"q{100 * q:02.0f}" for q in LEVELS)], [])
    for key, own in zip(outputs, found, strict=True):
        table.rows.extend([key, *row] for row in np.c_[times, own].tolist())
    blank = ~np.isfinite(found[:, :, 0])
    warnings = []
    if blank.any():
        warnings.append(
            f"Some runs have no value of {', '.join(np.array(outputs)[blank.any(axis=1)])}, first "
            f"at the time {times[blank.any(axis=0).argmax()]:g}. There the mean and the sd are "
            f"blank. Quantiles rest on the other runs, and are blank if over {_MOST_MISSING:.0%} "
            "are missing."
        )
    if swayed:
        warnings.append(
            f"Rare large runs sway the mean and the sd of {', '.join(swayed)}, first at the time "
            f"{min(swayed.values()):g}: one run gives over a quarter of the variance. Both may be "
            "far off, and too small above all. Read the quantiles."
        )
    return table, warnings


def _extinct(model: Model, states: Array) -> Array:
    """At each time, the share of runs with no infected, and Wilson's 95 % interval.

    It is unknown for a run that has stopped or has negative infected, which widens the interval.
    """
    none, known = np.ones(states.shape[1:], bool), np.full(states.shape[1:], bool(model.infected))
    for key in model.infected:
        x = states[model.compartments.index(key)]
        none, known = none & (x == 0), known & (x >= 0)
    runs, count, unknown = states.shape[2], none.sum(axis=1), (~known).sum(axis=1)
    low, high = (
        (k + _Z**2 / 2 + sign * _Z * np.sqrt(k * (runs - k) / runs + _Z**2 / 4)) / (runs + _Z**2)
        for k, sign in ((count, -1), (np.minimum(count + unknown, runs), 1))
    )
    found = np.c_[count / runs, low, high].round(15).clip(0, 1)
    return np.where(unknown[:, None] > _MOST_MISSING * runs, np.nan, found)
