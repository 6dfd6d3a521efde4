"""The three global verdicts for one scenario."""

from fractions import Fraction

from smokedyn.analyses.stability.boundedness import Bound, boundedness
from smokedyn.analyses.stability.free_state import free_state_stability
from smokedyn.analyses.stability.positivity import positivity
from smokedyn.analyses.stability.result import Stability, Verdict
from smokedyn.config.records import Values
from smokedyn.dynamics.equilibria.records import Equilibria
from smokedyn.dynamics.steady import Steady
from smokedyn.errors import Undecided
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.conservation import conserved_totals
from smokedyn.model.system import System


def stability_report(system: System, values: Values, found: Equilibria) -> Stability:
    model, start = system.model, values.initial_state()
    typed = {key: model.rhs[key] for key in model.dynamic}
    rhs = {key: at_values(rate, values.parameters) for key, rate in typed.items()}
    positive = positivity(rhs, typed, max(map(abs, start.values())) or Fraction(1))
    bounds: list[Bound] = []
    try:
        if positive.verdict != "proved":
            raise Undecided("the method needs solutions that are proved to stay non-negative")
        bounded, bounds = boundedness(model, rhs, conserved_totals(typed, values.parameters), start)
    except Undecided as reason:
        bounded = _undecided(reason)
    try:
        free = free_state_stability(Steady(system, values), found, rhs, bounded, bounds)
    except Undecided as reason:
        free = _undecided(reason)
    return Stability(positive, bounded, free)


def _undecided(reason: Undecided) -> Verdict:
    return Verdict("undecided", f"Undecided, because {reason}.")
