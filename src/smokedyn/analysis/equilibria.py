"""Every non-negative equilibrium of a scenario, with its stability."""

from dataclasses import dataclass
from typing import Any

from smokedyn.analysis.formula_records import Formulas
from smokedyn.analysis.local_stability import LocalStability, local_stability
from smokedyn.analysis.long_run import LongRun
from smokedyn.analysis.outcome import outcome, without_sinks
from smokedyn.analysis.rest_points import Family, RestPoints, rest_points
from smokedyn.analysis.steady import Steady
from smokedyn.config.errors import Undecided
from smokedyn.config.expression import FIELD_DIGITS, ZERO, rounded
from smokedyn.config.records import Values
from smokedyn.model.algebra import at_values
from smokedyn.model.codegen import Array
from smokedyn.model.conservation import total_formula
from smokedyn.model.readable import tidy
from smokedyn.model.roots import Point
from smokedyn.model.system import System


@dataclass(frozen=True)
class Equilibrium:
    point: Point
    x: Array
    kind: str | None
    local: LocalStability


def classified(steady: Steady, found: RestPoints) -> list[Equilibrium]:
    vectors = [steady.vector(point) for point in found.points]
    return [
        Equilibrium(point, x, steady.kind(x), local_stability(steady, point, exact=not found.doubt))
        for point, x in zip(found.points, vectors, strict=True)
    ]


def family_kind(steady: Steady, family: Family) -> str | None:
    if not steady.model.infected:
        return None
    return "free" if all(family.state[key] == ZERO for key in steady.model.infected) else "endemic"


def equilibria_report(system: System, values: Values, formulas: Formulas) -> dict[str, Any]:
    report: dict[str, Any] = {
        "complete": False,
        "reason": "",
        "equilibria": [],
        "families": [],
        "totals": [],
        "outcome": "undecided",
        "outcome_reason": "",
        "cycles": [],
        "closed_forms": [],
        "polynomials": [],
        "notes": [],
    }
    try:
        steady = Steady(system, values)
    except Undecided as reason:
        return report | {"reason": str(reason), "outcome_reason": str(reason)}
    found = rest_points(steady)
    points = classified(steady, found)
    judged, attractors, notes = steady, points, []
    if (living := without_sinks(system)) is not system:
        reduced = Steady(living, values)
        rest = rest_points(reduced)
        notes = _sink_notes(steady, found, reduced, rest)
        if system.model.infected:
            judged, attractors = reduced, classified(reduced, rest)
    states, words = [e.x for e in attractors], [e.local.stability for e in attractors]
    result = outcome(judged, states, words, steady.p)
    if tallies := " and ".join(system.model.tallies):
        notes.append(
            f"{tallies} only grows or counts: it feeds nothing, and nobody moves into it. It is "
            "left out of equilibria and bounds, as `role: counter` would ask."
        )
    if found.rejected:
        notes.append(
            f"The search also came to rest at {found.rejected} state(s) that could not be "
            "verified as equilibria. They are not listed."
        )
    return report | {
        "complete": not found.doubt,
        "reason": found.doubt,
        "equilibria": [_described(steady, equilibrium) for equilibrium in points],
        "families": [_described_family(steady, family) for family in found.families],
        "totals": [
            {
                "sum": rounded(total_formula(total), FIELD_DIGITS),
                "value": float(level.evaluate(values.parameters)),
            }
            for total, level in zip(steady.totals, steady.levels, strict=True)
        ],
        "outcome": result.regime,
        "outcome_reason": result.reason,
        "cycles": [LongRun(judged).described(cycle, steady.p) for cycle in result.cycles],
        "closed_forms": _closed_forms(steady, formulas, points),
        "polynomials": [
            {"variable": key, "coefficients": [float(c) for c in reversed(coefficients)]}
            for key, coefficients in found.polynomials
        ],
        "notes": notes,
    }


def _described(steady: Steady, equilibrium: Equilibrium) -> dict[str, Any]:
    local = equilibrium.local
    agrees = (
        None
        if local.hurwitz_stable is None
        else local.hurwitz_stable == (local.stability == "stable")
    )
    return {
        "state": steady.described(equilibrium.x),
        "kind": equilibrium.kind,
        "stability": local.stability,
        "eigenvalues": local.eigenvalues,
        "jacobian_variables": [steady.names[i] for i in steady.independent],
        "jacobian": local.jacobian,
        "characteristic_polynomial": local.polynomial,
        "routh_hurwitz": {
            "determinants": local.determinants,
            "stable": local.hurwitz_stable,
            "agrees": agrees,
        },
        "note": local.note,
    }


def _described_family(steady: Steady, family: Family) -> dict[str, Any]:
    derived = {
        key: tidy(at_values(expr, steady.values.parameters).substitute(family.state))
        for key, expr in steady.model.derived.items()
    }
    known = {key: e for key, e in (family.state | derived).items() if e.names <= {*family.free}}
    return {
        "free": family.free,
        "state": {
            key: rounded(known[key], FIELD_DIGITS) if key in known else None
            for key in steady.outputs
        },
        "constraints": [rounded(expr, FIELD_DIGITS) for expr in family.constraints],
        "kind": family_kind(steady, family),
    }


def _closed_forms(steady: Steady, formulas: Formulas, points: list[Equilibrium]) -> list[Any]:
    """The model's general formulas, where they give one of this scenario's equilibria."""
    known = steady.constants
    endemic = [known | e.point for e in points if e.kind != "free"]
    return [form for form in formulas.endemic if any(form.gives(e, formulas.r0) for e in endemic)]


def _sink_notes(steady: Steady, found: RestPoints, reduced: Steady, rest: RestPoints) -> list[str]:
    """Point out compartments that only pile up, if they alone rule out an endemic equilibrium."""

    def has_endemic(rest: RestPoints) -> bool:
        points = [*rest.points, *(point for family in rest.families for point in family.examples)]
        return any(not infected or any(point[key] for key in infected) for point in points)

    infected = steady.model.infected
    idle = " and ".join(key for key in steady.names if key not in reduced.names)
    note = (
        f"{idle} only grows and feeds nothing, and that alone rules out an endemic equilibrium. "
        "Give it `role: counter` to leave it out."
    )
    return [note] if has_endemic(rest) and not has_endemic(found) else []
