"""R0 for one scenario: its formula, its value, its split, and where it equals 1."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from smokedyn.analyses.threshold.result import Threshold
from smokedyn.config.records import Values
from smokedyn.dynamics.reproduction.next_generation import Reproduction
from smokedyn.dynamics.shares import as_analysed
from smokedyn.errors import Undecided
from smokedyn.model.system import System
from smokedyn.store.table import Table


def threshold_report(system: System, values: Values) -> tuple[Threshold, Table]:
    """The report, and R0 against each parameter that moves it."""
    curves = Table(["parameter", "value", "r0"], [])
    new = system.generation.new_infections if system.generation else {}
    report = Threshold(new, {key: float(value) for key, value in values.parameters.items()})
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
        report,
        r0=r0.value,
        is_threshold=r0.is_threshold,
        formula=r0.formula,
        reference=r0.steady.described(r0.steady.vector(r0.reference.point))
        | dict.fromkeys(system.model.tallies, 0.0),
        reference_kind=r0.reference.kind,
        critical=critical,
        F=r0.f.tolist(),
        V=r0.v.tolist(),
        leading_eigenvalue=r0.growth,
        signs_agree=r0.signs_agree,
        reason="" if r0.is_threshold else _why_no_threshold(r0),
        warnings=[*_warnings(r0), *r0.reference.notes, *_doubts(r0)],
    ), curves


def _doubts(r0: Reproduction) -> list[str]:
    """What the reference assumes is told only if R0 depends on the number of susceptibles."""
    steady = r0.steady
    sources = np.isin(steady.names, r0.generation.sources)
    more = steady.vector(r0.reference.point)[:, None] * (1 + 0.1 * np.diag(sources))
    others = r0.of_matrices(*r0.matrices(np.tile(steady.p[:, None], len(sources)), more))
    matters = not np.allclose(others, r0.value, rtol=1e-6, atol=0)
    return [*(r0.reference.assumptions if matters else ()), *r0.generation.doubts]


def _why_no_threshold(r0: Reproduction) -> str:
    if not r0.signs_agree:
        return "R0 - 1 and the leading infection eigenvalue disagree in sign"
    return "the reference state is no equilibrium, so R0 tells only whether smoking grows there"


def _warnings(r0: Reproduction) -> list[str]:
    faults = {
        f"R0 IS NOT A THRESHOLD: it is {r0.value:.6g}, while the leading infection eigenvalue is "
        f"{r0.growth:.6g}. The signs disagree, so the split into new infections is "
        "invalid.": not r0.signs_agree,
        "F has a negative entry, or V a positive one off its diagonal, so the next-generation "
        "theory does not cover this split.": not r0.obeys_theory,
        "R0 is zero: at the reference state a few smokers recruit nobody, to first order. "
        "Smoking may still persist once it is common.": r0.value == 0,
    }
    return [message for message, holds in faults.items() if holds]
