"""Every non-negative equilibrium of a scenario, with its stability."""

from dataclasses import dataclass, replace
from typing import Any

from smokedyn.analysis.formula_records import Formulas
from smokedyn.analysis.local_stability import LocalStability, local_stability
from smokedyn.analysis.long_run import LongRun
from smokedyn.analysis.outcome import outcome
from smokedyn.analysis.rest_points import Family, RestPoints, rest_points
from smokedyn.analysis.steady import Steady
from smokedyn.config.errors import Undecided
from smokedyn.config.expression import ZERO
from smokedyn.config.records import Values
from smokedyn.model.algebra import at_values
from smokedyn.model.codegen import Array
from smokedyn.model.conservation import sinks, total_formula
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
    result = outcome(steady, [e.x for e in points], [e.local.stability for e in points], steady.p)
    return report | {
        "complete": not found.doubt,
        "reason": found.doubt,
        "equilibria": [_described(steady, equilibrium) for equilibrium in points],
        "families": [_described_family(steady, family) for family in found.families],
        "totals": [
            {"sum": total_formula(total), "value": float(level.evaluate(values.parameters))}
            for total, level in zip(steady.totals, steady.levels, strict=True)
        ],
        "outcome": result.regime,
        "outcome_reason": result.reason,
        "cycles": [LongRun(steady).described(cycle, steady.p) for cycle in result.cycles],
        "closed_forms": _closed_forms(steady, formulas, points),
        "polynomials": [
            {"variable": key, "coefficients": [float(c) for c in reversed(coefficients)]}
            for key, coefficients in found.polynomials
        ],
        "notes": _sink_notes(steady, found),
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
    return {
        "free": family.free,
        "state": family.state
        | {k: e if e.names <= {*family.free} else None for k, e in derived.items()},
        "constraints": family.constraints,
        "kind": family_kind(steady, family),
    }


def _closed_forms(steady: Steady, formulas: Formulas, points: list[Equilibrium]) -> list[Any]:
    """The model's general formulas, where they give one of this scenario's equilibria."""
    known = steady.constants
    endemic = [known | e.point for e in points if e.kind != "free"]
    return [form for form in formulas.endemic if any(form.gives(e, formulas.r0) for e in endemic)]


def _sink_notes(steady: Steady, found: RestPoints) -> list[str]:
    """Point out compartments that only pile up, if they alone rule out an endemic equilibrium."""

    def has_endemic(rest: RestPoints) -> bool:
        points = [*rest.points, *(point for family in rest.families for point in family.examples)]
        return any(
            not model.infected or any(point[key] for key in model.infected) for point in points
        )

    model = steady.model
    idle = [key for key in sinks(model) if key not in model.infected]
    if not idle or len(idle) == len(steady.names) or has_endemic(found):
        return []
    kept = [i for i, key in enumerate(steady.names) if key not in idle]
    without = replace(
        steady.system,
        model=replace(model, roles=model.roles | dict.fromkeys(idle, "counter")),
        jacobian=tuple(tuple(steady.system.jacobian[i][j] for j in kept) for i in kept),
    )
    if not has_endemic(rest_points(Steady(without, steady.values))):
        return []
    return [
        f"{' and '.join(idle)} only grows and feeds nothing, and that alone rules out an endemic "
        "equilibrium. Give it `role: counter` to leave it out."
    ]
