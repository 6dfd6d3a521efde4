"""R0 for one scenario: its formula, its value, its split, and where it equals 1."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from smokedyn.analyses.threshold.result import Product, Threshold
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO, add
from smokedyn.io.results import Table
from smokedyn.model.algebra.spectral_radius import blocks
from smokedyn.model.scenario import Values
from smokedyn.model.system import System
from smokedyn.model.traits import (
    STEADY_STATE,
)
from smokedyn.steady.numerical.reproduction import NumericalReproduction, parameter_masks
from smokedyn.steady.numerical.steady import NumericalSteady
from smokedyn.steady.proportions import as_analysed
from smokedyn.steady.reproduction.generation import NextGeneration
from smokedyn.steady.reproduction.next_generation import Reproduction

_MOST_CURVES, _CURVE_POINTS, _CURVE_WORK = 12, 37, 100_000_000


def threshold_report(case: Case) -> tuple[Threshold, Table]:
    """The report, and R0 against each parameter that moves it."""
    curves = Table(["parameter", "value", "r0"], [])
    constants = _constants(case.values)
    try:
        case = case.within(STEADY_STATE)
    except Undecided as reason:
        return Threshold(_new_infections(case.system), constants, reason=str(reason)), curves
    system, values = case.system, case.values
    report = Threshold(_new_infections(system), constants | _constants(values))
    if system.model.why_numerical:
        return _by_numbers(system, values, report, curves), curves
    analysed, own = as_analysed(system, values)
    with suppress(Undecided):
        if analysed is not system and (shared := Reproduction(analysed, own)).is_threshold:
            report = replace(report, r0_in_shares=shared.value)
    try:
        r0 = Reproduction(system, values)
    except Undecided as reason:
        return replace(report, reason=str(reason)), curves
    critical = (
        {key: r0.critical_values(key) for key in values.parameters} if r0.is_threshold else {}
    )
    for key, value in values.parameters.items():
        reach = [c for c in critical.get(key, []) if not value or 0 < c / value < 5]
        end = max([2 * float(value), *(1.25 * c for c in reach)], key=abs) or 1.0
        numbers = np.linspace(0, end, 201)
        curve = r0.at(r0.along(key, numbers))
        if (np.abs(curve - r0.value) > 1e-9 * r0.value).any():
            curves.rows.extend(
                [key, *pair] for pair in zip(numbers.tolist(), curve.tolist(), strict=True)
            )
    return replace(
        _with_r0(report, r0, [*r0.reference.notes, *_doubts(r0)]),
        formula=r0.formula,
        reference=r0.steady.described(r0.steady.vector(r0.reference.point))
        | dict.fromkeys(system.model.undeclared_counters, 0.0),
        reference_kind=r0.reference.kind,
        critical=critical,
    ), curves


def _constants(values: Values) -> dict[str, float]:
    return {key: float(x) for key, x in values.parameters.items() if key not in values.tables}


def _new_infections(system: System) -> dict[str, str]:
    new = system.generation.new_infections if system.generation else {}
    return {key: str(rate) for key, rate in new.items()}


def _with_r0(report: Threshold, r0: NextGeneration, remarks: list[str]) -> Threshold:
    return replace(
        report,
        r0=r0.value,
        is_threshold=r0.is_threshold,
        F=r0.f.tolist(),
        V=r0.v.tolist(),
        leading_eigenvalue=r0.growth,
        signs_agree=r0.signs_agree,
        reason="" if r0.is_threshold else _why_no_threshold(r0),
        warnings=[*_warnings(r0), *remarks],
        products=_products(r0),
    )


def _products(r0: NextGeneration) -> list[Product] | None:
    """If several compete. R0 is the largest of their numbers."""
    model, found = r0.steady.model, []
    for block in () if model.strata else blocks(((r0.f != 0) | (r0.v != 0)).tolist()):
        f, v = (matrix[np.ix_(block, block)] for matrix in (r0.f, r0.v))
        if f.any():
            number = float(r0.of_matrices(f[None], v[None])[0])
            found.append(Product([model.infected[i] for i in block], number))
    return found if found[1:] else None


def _by_numbers(system: System, values: Values, report: Threshold, curves: Table) -> Threshold:
    """Curves are drawn, and crossings sought along them, for the parameters that matter most."""
    try:
        r0 = NumericalReproduction(steady := NumericalSteady(system.model, values))
    except Undecided as reason:
        return replace(report, reason=str(reason))
    masks = {key: mask for key, mask in parameter_masks(steady).items() if key in report.parameters}
    effects = np.ones(len(masks))
    with suppress(Undecided):
        effects = np.nan_to_num(
            np.abs(r0.elasticities(np.reshape([*masks.values()], (len(masks), len(steady.p))).T))
        )
    ranked = sorted(zip(-effects.round(7), masks, strict=True))
    affordable = min(_MOST_CURVES, _CURVE_WORK // (_CURVE_POINTS * steady.work))
    critical = {}
    for key in (key for effect, key in ranked[:affordable] if effect):
        numbers = np.linspace(0, 3 * report.parameters[key], _CURVE_POINTS)
        curve = r0.at(r0.along(key, numbers))
        curves.rows.extend([key, *pair] for pair in np.transpose([numbers, curve]).tolist())
        crossed = np.flatnonzero(np.diff(curve > 1 + 1e-9) & r0.is_threshold)
        if found := [x for i in crossed if (x := _crossing(r0, key, *numbers[i : i + 2]))]:
            critical[key] = found
    new = {
        key: add(
            [*(f.rate for f in r0.new.flows if f.target == key), r0.new.equations.get(key, ZERO)]
        )
        for key in steady.model.infected
    }
    return replace(
        _with_r0(report, r0, r0.warnings),
        new_infections={key: str(rate) for key, rate in new.items()},
        reference=steady.described(r0.point),
        reference_kind=r0.kind,
        critical=critical,
    )


def _crossing(r0: NextGeneration, key: str, low: float, high: float) -> float | None:
    from scipy.optimize import brentq  # slow to import, and needed only here

    def excess(value: float) -> float:
        return float(np.nan_to_num(r0.at(r0.along(key, np.array([value])))[0] - 1, nan=1.0))

    with suppress(ValueError, RuntimeError):
        margin = 1e-6 * (high - low)
        root: float = brentq(
            excess, low - margin * bool(low), high + margin, xtol=1e-12 * abs(high)
        )
        return root if abs(excess(root)) < 1e-7 else None
    return None


def _doubts(r0: Reproduction) -> list[str]:
    """What the reference assumes is told only if R0 depends on the number of susceptibles."""
    steady = r0.steady
    sources = np.isin(steady.names, r0.generation.sources)
    more = steady.vector(r0.reference.point)[:, None] * (1 + 0.1 * np.diag(sources))
    others = r0.of_matrices(*r0.matrices(np.tile(steady.p[:, None], len(sources)), more))
    matters = not np.allclose(others, r0.value, rtol=1e-6, atol=0)
    return [*(r0.reference.assumptions if matters else ()), *r0.generation.doubts]


def _why_no_threshold(r0: NextGeneration) -> str:
    if not r0.signs_agree and r0.steady.memory:
        return "under the delay, a few smokers need not grow or decline as R0 says"
    if not r0.signs_agree:
        return "R0 - 1 and the leading infection eigenvalue disagree in sign"
    return "the reference state is no equilibrium, so R0 tells only whether smoking grows there"


def _warnings(r0: NextGeneration) -> list[str]:
    faults = {
        f"R0 IS NOT A THRESHOLD: it is {r0.value:.6g}, while the leading infection eigenvalue is "
        f"{r0.growth:.6g}. The signs disagree, so the split into new infections is "
        "invalid.": not (r0.signs_agree or r0.steady.memory),
        "R0 is that of the rates without their noise, which may move the threshold.": (
            r0.steady.model.noise
        ),
        "F has a negative entry, or V a positive one off its diagonal, so the next-generation "
        "theory does not cover this split.": not r0.obeys_theory,
        "R0 is zero: at the reference state a few smokers recruit nobody, to first order. "
        "Smoking may still persist once it is common.": r0.value == 0,
    }
    return [message for message, holds in faults.items() if holds]
