"""The Saltelli design of an uncertainty analysis, with R0 and the trajectories at its samples."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.stats import qmc

from smokedyn.analyses.uncertainty.spec import Uncertainty, over_time, varied
from smokedyn.case import Case
from smokedyn.errors import SmokedynError, Undecided
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import Expr
from smokedyn.io.config.distributions import Distribution
from smokedyn.limits import BAND_SAMPLES, BAND_TIMES, SAMPLE_BLOCK
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.scenario import Draws, Values
from smokedyn.solve.initial_value_problem import output_times
from smokedyn.solve.outputs import At, Integral, Output, Peak
from smokedyn.solve.workers import fill
from smokedyn.steady.equations import eigenvalues
from smokedyn.steady.next_generation import NextGeneration

_MOST_WORK = 10**10


def evaluate_part(
    case: Case, spec: Uncertainty, seed: int, part: int = 0, threads: int = 1
) -> dict[str, Array]:
    """`ends` is (output, matrix, row) for A, B and each AB; `paths` is (output, time, row).

    Peaks and integrals have no paths.
    `rough` repeats the first rows of A at a looser tolerance, to tell results from solver error.
    """
    case = replace(
        case, schedule=replace(case.schedule, points=min(case.schedule.points, BAND_TIMES))
    )
    inputs = distributions(spec, case.values)
    varied, matrices = list(inputs), len(inputs) + 2
    blocks = math.ceil(spec.samples / SAMPLE_BLOCK)
    first, last = (
        min(spec.samples, SAMPLE_BLOCK * (blocks * k // (spec.jobs or 1))) for k in (part, part + 1)
    )
    samples = base_samples(inputs, seed, first, last - first)
    words = [key for key in spec.outputs if key != "r0"]
    outputs, times = [*map(_output, words)], output_times(case.schedule)
    simulator = case.simulator(outputs, varied)
    ensemble = simulator.ensemble
    try:
        r0, why_no_r0 = _reproduction(case, spec.samples * matrices), ""
    except Undecided as reason:
        r0, why_no_r0 = None, str(reason)

    def draws(table: Array) -> Draws:
        return Draws(dict(zip(varied, table, strict=True)))

    def evaluate(rows: slice, target: Array) -> None:
        a, b = samples[:, :, rows]
        mixed = [np.where(np.arange(len(a))[:, None] == i, b, a) for i in range(len(a))]
        design = np.hstack([a, b, *mixed])
        counts, growth, r0_ends, ends = np.split(target, [3, 5, 5 + matrices])
        target[:], counts[:] = np.nan, 0
        if r0:
            counts[2], growth[:], r0_ends[:] = _thresholds(r0, varied, design)
        if outputs:
            found = simulator.run(draws(design))
            ends[:] = np.reshape([found.values[output] for output in outputs], ends.shape)
            counts[:2, 0] = found.failed.sum(), found.on_scipy

    # Workers take whole blocks of the design, so that they share R0 as well as the trajectories.
    table = np.empty((5 + (1 + len(outputs)) * matrices, last - first))
    fill(table, SAMPLE_BLOCK, evaluate, threads, "the design")
    paths, rough = np.empty((0, len(times), 0)), np.empty((len(outputs), 0))
    failure = ensemble.failure
    if bands := [At(output.name, times) for output in outputs if isinstance(output, At)]:
        found = case.run(bands, draws(samples[0, :, : max(BAND_SAMPLES - first, 0)]), threads)
        paths, failure = np.array([found.values[band] for band in bands]), failure or found.failure
    if outputs and not first:
        nudged = samples[0, :, :SAMPLE_BLOCK] * (1 + 1e-12)  # so that rounding differs too
        found = case.simulator(outputs, varied, 100 * simulator.tolerance).run(draws(nudged))
        rough = np.array([found.values[output] for output in outputs])
    signs = _unsigned(case, varied)
    return {
        "counts": table[:3].sum(axis=1).astype(int),
        "growth": table[3:5],
        "ends": table[5:].reshape(-1, matrices, last - first),
        "paths": paths,
        "rough": rough,
        "times": times,
        "unsigned": np.array([*signs], dtype=str),
        "negative": (array_function(signs.values(), varied)(0.0, samples[0]) < 0).sum(axis=1),
        "words": np.array([ensemble.engine, ensemble.reason, why_no_r0, failure]),
        "is_threshold": np.array(bool(r0 and r0.is_threshold)),
    }


def _output(word: str) -> Output:
    """The one number that a draw gives."""
    kind, inner = over_time(word)
    if not kind:
        return At(word)
    return Peak(inner) if kind == "peak" else Integral(inner)


def _reproduction(case: Case, draws: int) -> NextGeneration:
    r0 = case.steady().r0
    if r0.steady.work * draws > _MOST_WORK:
        raise Undecided(
            "so many samples of so large a model would take too long; lower `samples`",
            "too-much-work",
        )
    return r0


def _thresholds(r0: NextGeneration, varied: list[str], design: Array) -> tuple[Array, Array, Array]:
    """Whether the reference moves, for A; the growth rate, for A and B; and R0, for all."""
    rows = design.shape[1] // (len(varied) + 2)
    p = r0.steady.parameters_with(varied, design)
    f, v = r0.matrices(p)
    growth = eigenvalues((f - v)[: 2 * rows]).real.max(axis=-1)
    radius = r0.of_matrices(f, v)
    return ~r0.is_equilibrium(p[:, :rows]), growth.reshape(2, rows), radius.reshape(-1, rows)


def _unsigned(case: Case, varied: list[str]) -> dict[str, Expr]:
    """What the samples should not turn negative, by its name and in the varied parameters."""
    model, values = case.model, case.values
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


def distributions(spec: Uncertainty, values: Values) -> dict[str, Distribution]:
    def about(value: Fraction) -> Distribution:
        gap = (spec.spread or 0) * abs(value)
        return Distribution(range=[value - gap, value + gap])

    found = {k: spec.ranges.get(k) or about(values.parameters[k]) for k in varied(spec, values)}
    if not found:
        raise SmokedynError(
            "`uncertainty` varies no parameter, since all are zero or tables. Give it `ranges`.",
            "nothing-varied",
        )
    return found


def base_samples(inputs: dict[str, Distribution], seed: int, first: int, count: int) -> Array:
    """Rows of the matrices A and B, as (2, input, row). Any stretch of rows can be drawn alone."""
    sequence = qmc.Sobol(2 * len(inputs), rng=seed)
    if first:
        sequence.fast_forward(first)
    # A first draw of one row keeps SciPy from warning that a part is no power of two.
    rows = np.vstack([sequence.random(1), sequence.random(count - 1)])
    # Neighbouring dimensions are the best spread, so an input's two columns are neighbours.
    points = np.array([rows.T[::2], rows.T[1::2]]) + 2.0**-31
    for index, distribution in enumerate(inputs.values()):
        points[:, index] = distribution.quantiles(points[:, index])
    return points
