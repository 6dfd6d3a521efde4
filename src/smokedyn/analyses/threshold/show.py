"""R0 in words, and where it is 1."""

import math
from collections.abc import Iterator

from smokedyn.analyses.threshold.result import Threshold
from smokedyn.expressions.latex import number_latex
from smokedyn.report.blocks import Blocks, Equation, Listing, assigned, joined, shown
from smokedyn.report.view import View
from smokedyn.report.words import apart, spoken, spoken_r0

TITLE = "Threshold"
CAPTIONS = {"r0": "R0 against each parameter that moves it, with the others fixed."}
_REFERENCES = {
    "equilibrium": "the infection-free equilibrium",
    "given": "the given reference state",
    "default": "the default reference state",
}


def findings(view: View) -> Iterator[str]:
    report = view.results.record(Threshold, "threshold.json")
    r0 = report.r0
    value = spoken_r0(r0)
    caveat = "without noise " if view.model.noise else ""
    if r0 is None:
        yield f"R0 is undecided, because {report.reason}."
    elif not report.is_threshold:
        yield f"R0 is {value}, but it is no threshold: {report.reason}."
    elif report.products:
        numbers = [
            f"{spoken_r0(own.r0)} for " + " with ".join(map(view.named, own.compartments))
            for own in report.products
        ]
        yield (
            f"R0 is {value}, the largest of the products' own numbers: {joined(numbers)}. Those "
            f"above 1 spread {caveat}where nobody uses any."
        )
    elif abs(r0 - 1) > 1e-9:
        yield (
            f"R0 is {value}, so {caveat}a few smokers in a "
            f"smoke-free population {'spread the habit' if r0 > 1 else 'cannot spread the habit'}."
        )
    else:
        yield "R0 is 1: the scenario sits on the threshold."
    if (shared := report.r0_in_shares) is not None and not math.isclose(shared, r0 or 0):
        digits = max(apart(shared, r0 or 0), apart(shared, 1))
        yield f"The threshold for the share of smokers is another number, {spoken(shared, digits)}."
    yield from report.warnings


def blocks(view: View) -> Blocks:
    report = view.results.record(Threshold, "threshold.json")
    if report.r0 is None:
        return
    parts = [view.notation.formula(report.formula)] if report.formula else []
    yield Equation(
        view.notation.symbol("r0"), [*parts, ("= " if parts else "") + number_latex(report.r0, 9)]
    )
    new = "; ".join(
        f"{rate} into {key}"
        for key, rate in report.new_infections.items()
        if rate != "0" and "[" not in key
    )
    totals = {key: x for key, x in (report.reference or {}).items() if "[" not in key}
    yield (
        f"It is taken at {_REFERENCES[str(report.reference_kind)]} "
        f"({assigned(totals)}). New infections are {new}."
    )
    if report.critical:
        rows = [
            [view.symbol(key), ", ".join(map(shown, found)) or "none"]
            for key, found in report.critical.items()
        ]
        yield Listing(
            "Where R0 = 1, changing one parameter at a time",
            ["Parameter", "Critical values"],
            rows,
            files=("threshold.json", "r0_curves.csv"),
        )
