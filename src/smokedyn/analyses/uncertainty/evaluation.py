"""R0 and the trajectories at the samples of an uncertainty analysis, in parts."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from smokedyn.analyses.uncertainty.sampling import base_samples, distributions
from smokedyn.analyses.uncertainty.spec import OVER_TIME, Uncertainty, over_time
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import Expr
from smokedyn.limits import BAND_SAMPLES, BAND_TIMES, SAMPLE_BLOCK
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.solve.ensemble import Ensemble, EnsembleResult
from smokedyn.solve.peaks.ensemble import PeakEnsemble
from smokedyn.solve.workers import fill
from smokedyn.steady.base import eigenvalues
from smokedyn.steady.numerical.reproduction import reproduction
from smokedyn.steady.numerical.steady import NumericalSteady
from smokedyn.steady.reproduction.generation import NextGeneration

_MOST_WORK = 10**10


def evaluate_part(
    case: Case, spec: Uncertainty, seed: int, part: int = 0, threads: int = 1
) -> dict[str, Array]:
    """`ends` is (output, matrix, row) for A, B and each AB; `paths` is (output, time, row).

    Peaks and integrals have no paths.
    `rough` repeats the first rows of A at a looser tolerance, to tell results from solver error.
    """
    system, values, schedule, engine = case.system, case.values, case.schedule, case.engine
    model, inputs = system.model, distributions(spec, values)
    varied, matrices = list(inputs), len(inputs) + 2
    blocks = math.ceil(spec.samples / SAMPLE_BLOCK)
    first, last = (
        min(spec.samples, SAMPLE_BLOCK * (blocks * k // (spec.jobs or 1))) for k in (part, part + 1)
    )
    samples = base_samples(inputs, seed, first, last - first)
    simulated = [key for key in spec.outputs if key != "r0"]
    coarse = replace(schedule, points=min(schedule.points, BAND_TIMES))
    plain = [key for key in simulated if not over_time(key)[0]]
    ensemble, run = _ensemble(simulated, model, values, coarse, varied, engine=engine)
    times = ensemble.experiment.times()
    try:
        r0, why_no_r0 = reproduction(system, values), ""
        if (
            isinstance(r0.steady, NumericalSteady)
            and r0.steady.work * spec.samples * matrices > _MOST_WORK
        ):
            raise Undecided(
                "so many samples of so large a model would take too long; lower `samples`"
            )
    except Undecided as reason:
        r0, why_no_r0 = None, str(reason)

    def evaluate(rows: slice, target: Array) -> None:
        a, b = samples[:, :, rows]
        mixed = [np.where(np.arange(len(a))[:, None] == i, b, a) for i in range(len(a))]
        members = np.hstack([a, b, *mixed])
        counts, growth, r0_ends, ends = np.split(target, [3, 5, 5 + matrices])
        target[:], counts[:] = np.nan, 0
        if r0:
            counts[2], growth[:], r0_ends[:] = _thresholds(r0, varied, members)
        if simulated:
            outcome = run(members)
            ends[:] = outcome.values.reshape(ends.shape)
            counts[:2, 0] = outcome.failed.sum(), outcome.on_scipy

    # Workers take whole blocks of the design, so that they share R0 as well as the trajectories.
    table = np.empty((5 + (1 + len(simulated)) * matrices, last - first))
    fill(table, SAMPLE_BLOCK, evaluate, threads, "the design")
    paths, rough = np.empty((len(plain), len(times), 0)), np.empty((len(simulated), 0))
    if plain:
        banded = samples[0, :, : max(BAND_SAMPLES - first, 0)]
        paths = ensemble.run(banded, times, plain, threads).values
    if simulated and not first:
        how = {"engine": engine, "tolerance": 100 * ensemble.tolerance}
        _, looser = _ensemble(simulated, model, values, coarse, varied, **how)
        nudged = samples[0, :, :SAMPLE_BLOCK] * (1 + 1e-12)  # so that rounding differs too
        rough = looser(nudged).values[:, 0]
    signs = _unsigned(model, values, varied)
    return {
        "counts": table[:3].sum(axis=1).astype(int),
        "growth": table[3:5],
        "ends": table[5:].reshape(-1, matrices, last - first),
        "paths": paths,
        "rough": rough,
        "times": times,
        "unsigned": np.array([*signs], dtype=str),
        "negative": (array_function(signs.values(), varied)(0.0, samples[0]) < 0).sum(axis=1),
        "words": np.array([ensemble.engine, ensemble.reason, why_no_r0, ensemble.failure]),
        "is_threshold": np.array(bool(r0 and r0.is_threshold)),
    }


def _ensemble(
    outputs: list[str], *given: Any, **how: Any
) -> tuple[Ensemble, Callable[[Array], EnsembleResult]]:
    """An ensemble, and what gives each member's one number for each output."""
    asked = list(map(over_time, outputs))
    if not (watched := list(dict.fromkeys(word for kind, word in asked if kind))):
        ensemble = Ensemble(*given, **how)
        end = ensemble.experiment.times()[-1:]
        return ensemble, lambda members: ensemble.run(members, end, outputs)
    watching = PeakEnsemble(*given, **how, watched=watched)
    plain = [word for kind, word in asked if not kind]
    rows = [("", word) for word in plain] + [(k, word) for k in OVER_TIME for word in watched]

    def run(members: Array) -> EnsembleResult:
        outcome = watching.whole(members, plain)
        return replace(outcome, values=outcome.values[list(map(rows.index, asked))])

    return watching, run


def _thresholds(
    r0: NextGeneration, varied: list[str], members: Array
) -> tuple[Array, Array, Array]:
    """Whether the reference moves, for A; the growth rate, for A and B; and R0, for all."""
    rows = members.shape[1] // (len(varied) + 2)
    p = r0.steady.parameters_with(varied, members)
    f, v = r0.matrices(p)
    growth = eigenvalues((f - v)[: 2 * rows]).real.max(axis=-1)
    radius = r0.of_matrices(f, v)
    return ~r0.rests(p[:, :rows]), growth.reshape(2, rows), radius.reshape(-1, rows)


def _unsigned(model: Model, values: Values, varied: list[str]) -> dict[str, Expr]:
    """What the samples should not turn negative, by its name and in the varied parameters."""
    if model.strata:
        return {}
    found = {
        f"the initial {key}": expr
        for key, expr in values.initial_formulas.items()
        if key not in model.signed
    }
    for factor in model.factors:
        if factor.op == "+" and factor.names <= {*model.parameters} - {*model.signed}:
            with suppress(ArithmeticError, ValueError):
                if factor.evaluate(values.parameters) >= 0:
                    found[f"the factor {factor}"] = factor
    fixed = {key: value for key, value in values.parameters.items() if key not in varied}
    return {key: at_values(expr, fixed) for key, expr in found.items()}
