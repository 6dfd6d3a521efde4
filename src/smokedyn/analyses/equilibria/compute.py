"""Every non-negative equilibrium of a scenario, with its stability."""

from dataclasses import replace

from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.steady.formulas import Formulas
from smokedyn.steady.result import Equilibria


def equilibria_report(case: Case, formulas: Formulas) -> Equilibria:
    try:
        found = case.steady().in_proportions.report(formulas)
    except Undecided as reason:
        return Equilibria(str(reason), str(reason))
    if not case.model.noise or found.outcome == "undecided":
        return found
    why = f"noise can end smoking or sustain it, and the rates alone give `{found.outcome}`"
    return replace(found, outcome="undecided", outcome_reason=why)
