"""Random runs as results: their quantiles, a few paths, extinction, and warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.integrate import solve_ivp

from smokedyn import limits
from smokedyn.analyses.stochastic.result import StepCheck, StochasticSummary
from smokedyn.analyses.stochastic.spec import SCOPE, Stochastic, whole_people
from smokedyn.analyses.threshold.result import Threshold
from smokedyn.case import Case
from smokedyn.errors import Note, SmokedynError, Undecided
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import Expr, add, internal, rational
from smokedyn.io.results import Table
from smokedyn.model.counters import with_integrals
from smokedyn.model.model import Model
from smokedyn.model.traits import Scope, Trait
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.stochastic.gillespie import Gillespie
from smokedyn.solve.stochastic.ito import LEVELS, ito_runs
from smokedyn.solve.stochastic.jumps import Jump, jumps_of
from smokedyn.solve.stochastic.runs import MARK, NEGATIVE
from smokedyn.solve.stochastic.thinning import Thinning
from smokedyn.solve.trajectory import checked_start, simulate, states_of

_BRANCHING = Scope("a branching process", Trait.LARGE)
_PATHS, _PATH_TIMES = 10, 2_000
_SLICE_NUMBERS = 2**22
_MOST_MISSING = 0.01
_Z = 1.959963984540054  # the normal quantile of a 95 % interval
_STEP = 1e-100  # imaginary, for derivatives


def expected_jumps(case: Case, asked: Stochastic) -> float:
    """In one run, by the deterministic model. Raises SmokedynError if all runs have too many."""
    case, size = case.within(SCOPE), float(asked.size or 1)
    counted = {internal("jumps"): add(jump.rate for jump in jumps_of(case.model)[0])}
    experiment = InitialValueProblem(
        *with_integrals(case.model, case.values, counted), case.schedule
    )
    states = states_of(experiment, case.solver, experiment.drawn_times(21))
    jumps, people = size * float(states[-1].max()), size * float(states[:-1].max())
    excess = max(jumps * asked.runs / limits.JUMPS, people / limits.JUMPING_PEOPLE)
    if not excess > 1:
        return max(jumps, 0.0)
    unit = 10 ** math.floor(math.log10(size / excess) - 1)
    smaller = size / excess // unit * unit
    code, cause = "population-too-large", "the population is too large"
    remedy = f"Lower `size` to {smaller:g}, which stands for fewer people"
    try:
        whole_people(case.model, case.values, rational(smaller))
    except SmokedynError:
        code, cause = "too-many-jumps", "too much happens"
        remedy = (
            f"At a `size` of {smaller:g}, which would do, a compartment starts with less than "
            "one person. Raise its initial value, end earlier, or give the model `noise`"
        )
    if people <= limits.JUMPING_PEOPLE and (fewer := int(asked.runs / excess)) >= 10:
        remedy += f"; or lower `runs` to {fewer}"
    raise SmokedynError(
        f"{cause} to simulate jump by jump: {asked.runs} runs of up to {people:.2g} people "
        f"in a compartment take about {jumps * asked.runs:.2g} jumps. {remedy}.",
        code,
    )


def stochastic(
    case: Case, asked: Stochastic, threshold: Threshold, seed: int, threads: int = 1
) -> tuple[StochasticSummary, Table, Table, Table]:
    """The summary, the bands, the paths, and extinction over time."""
    case = case.within(SCOPE)
    model, size = case.model, float(asked.size or 1)
    how = asked.runs, seed, threads
    typed = case.values.initial_state()
    rounded = whole_people(model, case.values, asked.size) if asked.size else {}
    warnings = [
        _warning(
            "start-rounded",
            f"The people in {key} at the start are rounded from {typed[key] * size:.10g} to "
            f"{x * size:.0f}.",
        )
        for key, x in rounded.items()
    ]
    case = case.with_values(typed | rounded)
    experiment = InitialValueProblem(model, case.values, case.schedule)
    start, times = checked_start(experiment)[:, 0], experiment.times()
    jumps, step = list[Jump](), None
    if model.noise:
        states, kept, checked = ito_runs(experiment, start, *how)
        step = StepCheck(*checked)
        warnings += _of_noise(model, step, kept[NEGATIVE:], np.isnan(states[0, -1]))
    else:
        most = 1e7 + 100 * expected_jumps(case, asked)
        jumps, accruing = jumps_of(model)
        rates = [*(jump.rate for jump in jumps), *accruing.values()]
        is_timed = any("t" in model.needs(rate) for rate in rates)
        engine = (Thinning if is_timed else Gillespie)(model, jumps, accruing)
        states, kept = engine.runs(experiment, start, size, most, *how)
        warnings += _of_jumps(experiment, jumps, accruing, kept, np.isnan(states[0, -1]))
    bands, gaps = _bands(experiment, states)
    try:
        ever, course = _by_branching(case, jumps, threshold, start, times, size)
        reason = Note("", "")
    except Undecided as why:
        ever, course, reason = None, np.full(len(times), np.nan), why.note
    proportions = _extinct(model, states)
    extinct, *interval = proportions[-1].tolist()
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
    few = experiment.outputs(states[:, :, :_PATHS][:, rows], NO_DRAWS, times[rows], model.outputs)
    paths = [simulate(model, case.values, case.schedule, case.solver, times[rows])[1].T, *few.T]
    listed = [[i, *row] for i, x in enumerate(paths) for row in np.c_[times[rows], x].tolist()]
    columns = ["time", "extinct", "extinct_low", "extinct_high", "by_branching"]
    extinction = Table(columns, np.c_[times, proportions, course].tolist())
    return summary, bands, Table(["_run", "time", *model.outputs], listed), extinction


def _warning(code: str, text: str) -> Note:
    return Note(code, text, "warning")


def _of_jumps(
    experiment: InitialValueProblem,
    jumps: Sequence[Jump],
    accruing: Mapping[str, Expr],
    kept: Array,
    stopped: Array,
) -> Iterator[Note]:
    model, emptied = experiment.model, kept[NEGATIVE:].any(axis=0)
    for number, jump in enumerate(jumps, 1):
        if jump.is_implied and not jump.source and model.needs(jump.rate) & model.roles.keys():
            text = (
                f"The equations are read as a jump {jump}. If these people leave a compartment, "
                "write `flows`."
            )
            if all(other.source != jump.target for other in jumps):
                text += f" If {jump.target} only counts them, give it the `role` counter."
            yield _warning("read-as-birth", text)
        if count := (emptied & (kept[MARK] == number)).sum():
            yield _warning(
                "jump-from-empty",
                f"{count} runs left the non-negative states, and stop there: the jump {jump} took "
                f"somebody from an empty {jump.source}. Make its rate vanish with {jump.source}.",
            )
        if count := (~emptied & (kept[MARK] == number)).sum():
            yield _warning(
                "rate-negative",
                f"{count} runs stop where the rate of the jump {jump} is negative or undefined. "
                "Write a loss as a flow of its own, and guard a division with max(...).",
            )
    if count := (stopped & (kept[MARK] == 0)).sum():
        text = f"{count} runs stop where `set` makes a compartment negative or undefined."
        yield _warning("set-negative", text)
    for key, rate in accruing.items():
        text = f"{key} accrues {rate} steadily between jumps, since no jump has that rate."
        yield _warning("counter-accrues", text)
    for key, role in model.roles.items():
        if role == "auxiliary" and key not in model.equations:
            text = f"The auxiliary {key} jumps as people do, by 1/`size` at a time."
            yield _warning("auxiliary-jumps", text)
    if experiment.schedule.events():
        text = "`set` moves the number that its formula gives, rounded at random to whole people."
        yield _warning("set-rounded", text)


def _of_noise(model: Model, step: StepCheck, signs: Array, stopped: Array) -> Iterator[Note]:
    if not (step.is_enough or stopped.all()):
        yield _warning(
            "step-too-long",
            f"THE RANDOM RUNS MAY BE BIASED: their step, {step.length:.3g}, is the shortest that "
            "is affordable, and did not pass its check. Ask for fewer `runs`, or end earlier.",
        )
    for key, count in zip(model.roles, (signs > 0).sum(axis=1), strict=True):
        if count:
            yield _warning(
                "runs-negative",
                f"At least {count} runs left the non-negative states: at {key} = 0 the noise "
                f"or the rate drives {key} on. They are not clipped, and count in the statistics.",
            )
    if count := (signs < 0).any(axis=0).sum():
        effect = "the check of the step covers that" if step.is_enough else "may count as extinct"
        yield _warning(
            "step-overshoots",
            f"In {count} runs a step overshot a zero that the equations do not cross. The "
            f"compartment is read as 0 there, and {effect}.",
        )
    if count := stopped.sum():
        yield _warning(
            "runs-stopped",
            f"{count} runs stop where they explode, where a formula is undefined, or where `set` "
            "makes a compartment negative. Guard a root as in sqrt(max(0, ...)).",
        )


@np.errstate(all="ignore")
def _bands(experiment: InitialValueProblem, states: Array) -> tuple[Table, list[Note]]:
    """One missing run could move a mean by any amount, but a quantile only by its own rank."""
    outputs, times, runs = experiment.model.outputs, experiment.times(), states.shape[2]
    found = np.full((len(outputs), len(times), 2 + len(LEVELS)), np.nan)
    swayed = dict[str, float]()
    length = 1 + _SLICE_NUMBERS // (len(outputs) * runs)
    for first in range(0, len(times), length):
        rows = slice(first, first + length)
        values = experiment.outputs(states[:, rows], NO_DRAWS, times[rows], outputs)
        values[:, np.isnan(states[0, rows])] = np.nan
        for index in np.ndindex(values.shape[:2]):
            x, row = values[index], found[:, rows][index]
            if len(known := np.sort(x[np.isfinite(x)])) >= (1 - _MOST_MISSING) * runs:
                shifted = x - known[0]  # so that equal runs have their own value, and no sd
                row[:] = known[0] + shifted.mean(), shifted.std(ddof=1), *np.quantile(known, LEVELS)
                largest = ((known[[0, -1]] - row[0]) ** 2).max() / (runs * row[1] ** 2)
                if largest > max(0.25, 20 / runs) and np.count_nonzero(np.diff(known)) > 10:
                    swayed.setdefault(outputs[index[0]], float(times[rows][index[1]]))
    table = Table(["output", "time", "mean", "sd", *(f"q{100 * q:02.0f}" for q in LEVELS)], [])
    for key, own in zip(outputs, found, strict=True):
        table.rows.extend([key, *row] for row in np.c_[times, own].tolist())
    blank = ~np.isfinite(found[:, :, 0])
    warnings = []
    if blank.any():
        text = (
            f"Some runs have no value of {', '.join(np.array(outputs)[blank.any(axis=1)])}, first "
            f"at the time {times[blank.any(axis=0).argmax()]:g}. There the mean and the sd are "
            f"blank. Quantiles rest on the other runs, and are blank if over {_MOST_MISSING:.0%} "
            "are missing."
        )
        warnings.append(_warning("values-missing", text))
    if swayed:
        text = (
            f"Rare large runs sway the mean and the sd of {', '.join(swayed)}, first at the time "
            f"{min(swayed.values()):g}: one run gives over a quarter of the variance. Both may be "
            "far off, and too small above all. Read the quantiles."
        )
        warnings.append(_warning("heavy-tail", text))
    return table, warnings


def _extinct(model: Model, states: Array) -> Array:
    """At each time, the proportion of runs with no infected, and Wilson's 95 % interval.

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


def _by_branching(
    case: Case, jumps: Sequence[Jump], threshold: Threshold, start: Array, times: Array, size: float
) -> tuple[float, Array]:
    """The probability that the infected at the `start` leave none: ever, and by each time.

    Near the reference state, the jumps are a multitype branching process.
    """
    model = case.model
    if not jumps:
        raise Undecided("a model with `noise` has no single people", "no-jumps")
    if case.schedule.changes:
        raise Undecided("the scenario has timed changes", "timed-changes")
    if not (threshold.is_threshold and threshold.reference):
        raise Undecided(str(threshold.reason), "no-threshold")
    _BRANCHING.require(case.traits)
    infected = np.isin(model.compartments, model.infected)
    jumps = [jump for jump in jumps if any(map(jump.change, model.infected))]
    formulas = [jump.rate.substitute(model.derived) for jump in jumps]
    x = np.array([[threshold.reference.get(key) or 0.0] for key in model.roles])
    p = np.array([float(case.values.parameters[key]) for key in model.parameters])
    function = array_function(formulas, model.compartments, model.parameters)
    rates, of_one = (
        function(0.0, x + step * np.eye(len(x))[:, infected], p[:, None])
        for step in (1j * _STEP, 1 / size)
    )
    # One of the type i sets off the jump j at per_capita[j, i], and is replaced by offspring[j, i].
    per_capita, unit = rates.imag / _STEP, np.eye(len(model.infected))
    changes = np.array([[*map(jump.change, model.infected)] for jump in jumps])
    offspring, total = changes[:, None] + unit, per_capita.sum(axis=0)
    is_linear = np.abs(rates.real).max() < 1e-50 and (per_capita >= 0).all()
    if not is_linear or per_capita[offspring.min(axis=2) < 0].any():
        raise Undecided(
            "a few infected do not act independently, each at rates of their own", "not-independent"
        )
    if not (np.abs(of_one * size - per_capita).sum(axis=0) <= 0.1 * total).all():
        raise Undecided(
            "the rates are more than 10 % from linear already at one infected person", "not-linear"
        )

    def gains(q: Array) -> Array:
        return (per_capita * (q ** np.maximum(offspring, 0).astype(int)).prod(axis=2)).sum(axis=0)

    # Newton's method rises to the least fixed point, among the types that can die out at all.
    q, scale = np.zeros(len(unit)), np.where(total > 0, total, 1.0)
    for _ in unit:
        q = gains(q) / scale
    mortal = unit[q > 0]
    for _ in range(200):
        if np.abs(excess := gains(q) / scale - q).max() < 1e-15:
            break
        jacobian = np.array([gains(q + 1e-20j * row).imag / 1e-20 / scale - row for row in mortal])
        q = np.minimum(q - np.linalg.lstsq(jacobian.T, excess)[0] @ mortal, 1)
    span, none = times[[0, -1]], np.zeros(len(q))
    course = solve_ivp(
        lambda _, q: gains(q) - total * q, span, none, "LSODA", times, rtol=1e-10, atol=1e-14
    )
    seeds = (size * start[infected]).round()
    return float((q**seeds).prod()), (course.y.T.clip(0, 1) ** seeds).prod(axis=1)
