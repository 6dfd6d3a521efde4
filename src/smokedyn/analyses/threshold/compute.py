"""R0 for one scenario: its formula, its value, its split, and where it equals 1."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from smokedyn.analyses.threshold.result import Product, Threshold
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr, add
from smokedyn.io.results import Table
from smokedyn.model.algebra.spectral_radius import blocks
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import base_of
from smokedyn.model.symbolic_system import System
from smokedyn.steady.next_generation import NextGeneration


def threshold_report(case: Case) -> tuple[Threshold, Table]:
    """The report, and R0 against each parameter that moves it."""
    table = Table(["parameter", "value", "r0"], [])
    report = Threshold(_split(case.system), _constants(case.values))
    try:
        problem = case.steady()
        report = Threshold(_split(problem.system), report.parameters | _constants(problem.values))
        with suppress(Undecided):
            if (scaled := problem.in_proportions) is not problem and scaled.r0.is_threshold:
                report = replace(report, r0_in_shares=scaled.r0.value)
        r0 = problem.r0
    except Undecided as reason:
        return replace(report, reason=str(reason)), table
    curves = problem.r0_curves(report.parameters)
    table.rows.extend([key, *pair] for key, curve in curves.items() for pair in curve.points)
    return replace(
        report,
        new_infections=_texts(r0.new_infections),
        r0=r0.value,
        is_threshold=r0.is_threshold,
        formula=r0.formula,
        reference=r0.reference_state(),
        reference_kind=r0.reference_kind,
        critical={key: c.critical for key, c in curves.items() if c.critical is not None},
        F=r0.f.tolist(),
        V=r0.v.tolist(),
        leading_eigenvalue=r0.growth,
        signs_agree=r0.signs_agree,
        reason="" if r0.is_threshold else _why_no_threshold(r0),
        warnings=[note.text for note in r0.notes()],
        products=_products(r0),
    ), table


def _constants(values: Values) -> dict[str, float]:
    return {key: float(x) for key, x in values.parameters.items() if key not in values.tables}


def _split(system: System) -> dict[str, str]:
    return _texts(system.generation.new_infections) if system.generation else {}


def _texts(rates: Mapping[str, Expr]) -> dict[str, str]:
    """Cells are listed under their compartment's total too."""
    owners = dict.fromkeys(map(base_of, rates))
    rates = {k: add(e for word, e in rates.items() if base_of(word) == k) for k in owners} | {
        **rates
    }
    return {key: str(rate) for key, rate in rates.items()}


def _products(r0: NextGeneration) -> list[Product] | None:
    """If several compete. R0 is the largest of their numbers."""
    model, found = r0.steady.model, []
    if len(r0.f) != len(model.infected):  # the rows are cells, and no products
        return None
    for block in blocks(((r0.f != 0) | (r0.v != 0)).tolist()):
        f, v = (matrix[np.ix_(block, block)] for matrix in (r0.f, r0.v))
        if f.any():
            number = float(r0.of_matrices(f[None], v[None])[0])
            found.append(Product([model.infected[i] for i in block], number))
    # Groups that do not mix are levels of one product.
    kinds = {frozenset(map(base_of, product.compartments)) for product in found}
    return found if len(kinds) > 1 else None


def _why_no_threshold(r0: NextGeneration) -> str:
    if not r0.signs_agree and r0.steady.why_not_ordinary:
        return "under the delay, a few smokers need not grow or decline as R0 says"
    if not r0.signs_agree:
        return "R0 - 1 and the leading infection eigenvalue disagree in sign"
    return "the reference state is no equilibrium, so R0 tells only whether smoking grows there"
