"""Exact jumps beside rebop and libRoadRunner, on the occasional model over 200 weeks."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.builds import Line
from benchmarks.engine import in_turns
from benchmarks.workload import LOADED, MODEL, SCHEDULE, TIMES, VALUES
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import name
from smokedyn.io.sbml.writer import write_sbml
from smokedyn.solve.initial_value_problem import InitialValueProblem
from smokedyn.solve.stochastic.gillespie import Gillespie
from smokedyn.solve.stochastic.jumps import jumps_of

START = {key: int(value) for key, value in VALUES.initial_state().items()}
Runs = Callable[[int], Array]  # from their number to (compartment, time, run)


def ours() -> Runs:
    engine, experiment = (
        Gillespie(MODEL, *jumps_of(MODEL)),
        InitialValueProblem(MODEL, VALUES, SCHEDULE),
    )
    start = np.array([*START.values()], float)
    return lambda count: engine.runs(experiment, start, 1, 1e9, count, 1, 1)[0]


def by_rebop() -> Runs:
    """Each term as a reaction of mass action, which is its fastest form."""
    import rebop

    system, p = rebop.Gillespie(), {key: float(x) for key, x in VALUES.parameters.items()}
    system.add_reaction(p["beta1"], ["S", "Io"], ["E", "Io"])
    system.add_reaction(p["beta2"], ["S", "Ih"], ["E", "Ih"])
    for flow in (flow for flow in MODEL.flows if flow.rate != name("force") * name("S")):
        rate = flow.rate.evaluate(VALUES.parameters | dict.fromkeys(START, 1))
        ends = ([key] if key else [] for key in (flow.source, flow.target))
        system.add_reaction(float(rate), *ends)

    def one(seed: int) -> Array:
        found = system.run(START, tmax=TIMES[-1], nb_steps=len(TIMES) - 1, rng=seed)
        return np.array([found[key].values for key in START])

    return lambda count: np.stack([one(seed) for seed in range(count)], axis=-1)


def by_roadrunner() -> Runs:
    import roadrunner

    runner = roadrunner.RoadRunner(write_sbml(MODEL, VALUES, LOADED.labels))
    runner.setIntegrator("gillespie")
    runner.integrator.seed, runner.integrator.variable_step_size = 1, False
    runner.timeCourseSelections = list(START)

    def one() -> Array:
        runner.reset()
        return np.array(runner.simulate(0, TIMES[-1], len(TIMES))).T

    return lambda count: np.stack([one() for _ in range(count)], axis=-1)


def measure() -> Iterator[Line]:
    methods = {"rebop": by_rebop(), "libRoadRunner": by_roadrunner(), "smokedyn": ours()}
    *others, own = (run(400)[:, 1:] for run in methods.values())
    for title, other in zip(methods, others, strict=False):
        error = np.sqrt((own.var(axis=2) + other.var(axis=2)) / 400)
        gap = np.abs((own.mean(axis=2) - other.mean(axis=2)) / error).max()
        yield f"jumps: largest gap to {title}'s means, in standard errors", gap, "<=", 4
    *theirs, mine = in_turns({k: (partial(run, 40), 40) for k, run in methods.items()}, 10)
    ratio = min(np.median(taken / mine) for taken in theirs)
    yield "jumps: our rate / the faster rival's, one core", ratio, ">=", 3
