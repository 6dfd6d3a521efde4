"""Delays beside jitcdde, and a fractional order beside pycaputo, on the two shipped examples.

Compiling is not timed. "With our check" is the usual tolerance and the coarser run before it.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir
from dataclasses import replace
from fractions import Fraction
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.builds import Line
from benchmarks.engine import in_turns
from benchmarks.workload import ROOT
from smokedyn.expressions.code import Array, compiled, scalar_function
from smokedyn.io.config.settings import Solver
from smokedyn.pipeline.study import load_study
from smokedyn.solve.delay_fractional.engine import CollocationEngine
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.stages import drive
from smokedyn.solve.trajectory import REFINEMENT

Run = Callable[[], Array]  # as (compartment, time)
Runs = Callable[[InitialValueProblem], Iterable[Run]]
POINTS = 101


def _experiment(name: str, end: int) -> InitialValueProblem:
    study = load_study(ROOT)
    scenario = study.scenarios[name]
    schedule = replace(scenario.schedule, end=Fraction(end), points=POINTS)
    return InitialValueProblem(study.models[scenario.model].model, scenario.values, schedule)


def _parameters(experiment: InitialValueProblem) -> list[float]:
    return [float(value) for value in experiment.inputs.values.parameters.values()]


def _ours(experiment: InitialValueProblem, *tolerances: float) -> Run:
    engine, times = CollocationEngine(experiment, 0.0), experiment.times()

    def run() -> Array:
        for engine.rtol in tolerances:
            stages = experiment.stages(NO_DRAWS, times)
            states = drive(engine.advance, experiment.initial(NO_DRAWS), stages, POINTS)
        return states[: engine.shape.size, :, 0]

    return run


def _jitcdde(experiment: InitialValueProblem) -> Iterator[Run]:
    from jitcdde import jitcdde, t, y

    model, (lag,), p = experiment.model, experiment.lags, _parameters(experiment)
    delay, size = p[model.parameters.index(lag.args[1].name)], len(model.roles) - 1
    state = [*map(y, range(size)), y(model.compartments.index(lag.args[0].name), t - delay)]
    rates = compiled(model.rhs.values(), (model.compartments, model.parameters), {})(t, state, p)
    solver = jitcdde(rates[:size], max_delay=delay, verbose=False)
    with TemporaryDirectory() as empty, chdir(empty):  # its build would read our pyproject.toml
        solver.compile_C()
    start, times = experiment.initial(NO_DRAWS)[:size, 0], experiment.times()

    def run(rtol: float) -> Array:
        solver.purge_past()
        solver.constant_past(start)
        solver.set_integration_parameters(rtol=rtol, atol=1e-3 * rtol, first_step=0.1)
        solver.adjust_diff(1e-9)
        return np.transpose([start, *map(solver.integrate, times[1:])])

    return (partial(run, rtol) for rtol in np.geomspace(1e-5, 1e-12, 15))


def _pycaputo(experiment: InitialValueProblem) -> Iterator[Run]:
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    model, start = experiment.model, experiment.initial(NO_DRAWS)[:, 0]
    p, end = _parameters(experiment), float(experiment.schedule.end)
    rates = scalar_function(model.rhs.values(), model.compartments, model.parameters)
    order = CaputoDerivative(p[model.parameters.index(model.order.name)])

    def run(stride: int) -> Array:
        step = end / (POINTS - 1) / stride
        method = PECE(
            ds=(order,) * len(start),
            control=make_fixed_controller(step, tstart=0.0, tfinal=end),
            source=lambda time, x: np.array(rates(time, x.tolist(), p)),
            y0=(start,),
            corrector_iterations=1,
        )
        events = evolve(method, dtinit=step)
        return np.transpose([e.y for e in events if isinstance(e, StepCompleted)][::stride])

    return (partial(run, round(2 * 1.3**power)) for power in range(15))


def _race(experiment: InitialValueProblem, others: Runs, goal: float, *tolerances: float) -> float:
    """Their time over ours. Each gets its cheapest setting that reaches the goal."""
    truth = _ours(experiment, 1e-14)()

    def error(run: Run) -> float:
        return float((np.abs(run() - truth).max(axis=1) / np.abs(truth).max(axis=1)).max())

    own = [tolerances] if tolerances else [(rtol,) for rtol in np.geomspace(1e-5, 1e-12, 15)]
    candidates = others(experiment), (_ours(experiment, *setting) for setting in own)
    theirs, ours = (next(run for run in runs if error(run) <= goal) for runs in candidates)
    other = others.__name__.strip("_")
    print(f"Errors: {other} {error(theirs):.0e}, smokedyn {error(ours):.0e}")
    slow, quick = in_turns({other: (theirs, 1), "smokedyn": (ours, 1)}, 5)
    return float(np.median(slow / quick))


def measure() -> Iterator[Line]:
    late, experiment = _experiment("media_late", 500), _experiment("media_memory", 50)
    checked = Solver().rtol * REFINEMENT, Solver().rtol
    yield "delay to 1e-6: jitcdde's time / ours", _race(late, _jitcdde, 1e-6), ">=", 1
    yield "delay to 1e-10, with our check", _race(late, _jitcdde, 1e-10, *checked), ">=", 1
    ratio = _race(experiment, _pycaputo, 1e-5, *checked)
    yield "fractional to 1e-5: pycaputo's time / ours, with our check", ratio, ">=", 10
    runs = {}
    for steps in (2_000, 32_000):
        engine = CollocationEngine(
            experiment, Solver().rtol, longest=float(experiment.schedule.end) / steps
        )
        stages = list(experiment.stages(NO_DRAWS, experiment.times()))
        run = partial(drive, engine.advance, experiment.initial(NO_DRAWS), stages, POINTS)
        runs[f"fractional order in {steps} steps"] = run, 1
    few, many = in_turns(runs, 3)
    n_log_n = round(16 * np.log(32_000) / np.log(2_000))
    yield "fractional order: time for 16 times the steps", np.median(many / few), "<=", n_log_n
