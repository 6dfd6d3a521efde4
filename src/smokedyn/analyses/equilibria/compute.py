"""Every non-negative equilibrium of a scenario, with its stability."""

from dataclasses import replace

from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import FIELD_DIGITS, add, name, number, rational, rounded
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.conservation import total_formula
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.system import System
from smokedyn.model.traits import (
    STEADY_STATE,
)
from smokedyn.steady.equilibria.local_stability import classified
from smokedyn.steady.equilibria.records import Conserved, Continuum, Equilibria, Polynomial
from smokedyn.steady.equilibria.rest_points import (
    EquilibriumSet,
    Family,
    family_kind,
    find_equilibria,
)
from smokedyn.steady.formulas import NO_FORMULAS, Formulas
from smokedyn.steady.long_run import LongRun
from smokedyn.steady.numerical import equilibria as numerical
from smokedyn.steady.numerical.steady import NumericalSteady
from smokedyn.steady.outcome import confirmed, outcome, with_hidden_cycles, without_sinks
from smokedyn.steady.proportions import as_analysed
from smokedyn.steady.symbolic import SymbolicSteady


def equilibria_report(case: Case, formulas: Formulas) -> Equilibria:
    try:
        case = case.within(STEADY_STATE)
    except Undecided as reason:
        return Equilibria(str(reason), str(reason))
    system, values = case.system, case.values
    found = _of_the_rates(system, values, formulas)
    if not system.model.noise or found.outcome == "undecided":
        return found
    why = f"noise can end smoking or sustain it, and the rates alone give `{found.outcome}`"
    return replace(found, outcome="undecided", outcome_reason=why)


def _of_the_rates(system: System, values: Values, formulas: Formulas) -> Equilibria:
    if system.model.why_numerical:
        return _by_numbers(system.model, values)
    analysed, own = as_analysed(system, values)
    if analysed is system or not system.shares:
        return equilibria_of(system, values, formulas)
    found, growth = equilibria_of(analysed, own, NO_FORMULAS), system.shares.growth
    notes = [
        "The rates scale with the population, which grows or shrinks. So equilibria, proofs and "
        f"the outcome are in shares: {', '.join(system.shares.scaling)} are divided by "
        f"{' + '.join(analysed.model.population)}."
    ]
    for point in (point for point in found.equilibria if point.stability == "stable"):
        state = {key: rational(point.state[key]) for key in analysed.model.dynamic}
        rate = float(growth.evaluate(values.parameters | state))
        change = f"{'grows' if rate > 0 else 'shrinks'} at the rate {abs(rate):.6g}"
        notes.append(
            f"At the stable {point.kind} shares the population "
            f"{change if rate else 'keeps its size'}."
        )
    return replace(found, notes=[*notes, *found.notes], in_shares=True)


def _by_numbers(model: Model, values: Values) -> Equilibria:
    try:
        states = numerical.searched(steady := NumericalSteady(model, values))
    except Undecided as reason:
        return Equilibria(str(reason), str(reason))
    points = [numerical.classified(steady, x) for x in states]
    words = [point.stability for point in points]
    result = confirmed(outcome(steady, states, words, steady.p), steady, states)
    result = with_hidden_cycles(result, steady, states, words)
    sums = (
        add(number(w) * name(key) for w, key in zip(row, steady.names, strict=True))
        for row in steady.weights.tolist()
    )
    idle = " and ".join(steady.idle)
    return Equilibria(
        reason=f"{model.why_numerical}, so they come from a numerical search",
        outcome_reason=result.reason,
        outcome=result.regime,
        equilibria=points,
        totals=list(map(Conserved, sums, (steady.weights @ steady.start).tolist())),
        cycles=[LongRun(steady).described(cycle, steady.p) for cycle in result.cycles],
        notes=[f"Nothing depends on {idle}, which the equilibria leave out."] if idle else [],
    )


def equilibria_of(system: System, values: Values, formulas: Formulas) -> Equilibria:
    """Of this very system, be it one of shares or not."""
    try:
        steady = SymbolicSteady(system, values)
    except Undecided as reason:
        return Equilibria(str(reason), str(reason))
    found = find_equilibria(steady)
    points = classified(steady, found)
    judged, attractors, notes = steady, points, []
    if (living := without_sinks(system)) is not system:
        reduced = SymbolicSteady(living, values)
        rest = find_equilibria(reduced)
        notes = _sink_notes(steady, found, reduced, rest)
        if system.model.infected:
            judged, attractors = reduced, classified(reduced, rest)
    states, words = [judged.vector(e.state) for e in attractors], [e.stability for e in attractors]
    result = outcome(judged, states, words, steady.p)
    result = with_hidden_cycles(result, judged, states, words)
    result = confirmed(result, judged, states) if found.doubt else result
    if (tallies := " and ".join(system.model.undeclared_counters)) and system.model.dilution:
        notes.append(f"{tallies} feeds nothing, and holds no share.")
    elif tallies:
        notes.append(
            f"{tallies} only grows or counts: it feeds nothing, and nobody moves into it. It is "
            "left out of equilibria and bounds, as `role: counter` would ask."
        )
    if found.rejected:
        notes.append(
            f"The search also came to rest at {found.rejected} state(s) that could not be "
            "verified as equilibria. They are not listed."
        )
    pairs = zip(found.points, points, strict=True)
    endemic = [steady.constants | point for point, e in pairs if e.kind != "free"]
    return Equilibria(
        reason=found.doubt,
        outcome_reason=result.reason,
        complete=not found.doubt,
        outcome=result.regime,
        equilibria=points,
        families=[_described_family(steady, family) for family in found.families],
        totals=[
            Conserved(
                rounded(total_formula(total), FIELD_DIGITS),
                float(level.evaluate(values.parameters)),
            )
            for total, level in zip(steady.totals, steady.levels, strict=True)
        ],
        cycles=[LongRun(judged).described(cycle, steady.p) for cycle in result.cycles],
        closed_forms=[f for f in formulas.endemic if any(f.gives(e, formulas.r0) for e in endemic)],
        polynomials=[
            Polynomial(key, [float(c) for c in reversed(coefficients)])
            for key, coefficients in found.polynomials
        ],
        notes=[*notes, *steady.caveats],
    )


def _described_family(steady: SymbolicSteady, family: Family) -> Continuum:
    derived = {
        key: tidy(at_values(expr, steady.values.parameters).substitute(family.state))
        for key, expr in steady.model.derived.items()
    }
    known = {key: e for key, e in (family.state | derived).items() if e.names <= {*family.free}}
    return Continuum(
        family.free,
        {
            key: rounded(known[key], FIELD_DIGITS) if key in known else None
            for key in steady.outputs
        },
        [rounded(expr, FIELD_DIGITS) for expr in family.constraints],
        family_kind(steady, family),
        steady.described(steady.vector(family.examples[-1])),
    )


def _sink_notes(
    steady: SymbolicSteady, found: EquilibriumSet, reduced: SymbolicSteady, rest: EquilibriumSet
) -> list[str]:
    """Point out compartments that only pile up, if they alone rule out an endemic equilibrium."""

    def has_endemic(rest: EquilibriumSet) -> bool:
        points = [*rest.points, *(point for family in rest.families for point in family.examples)]
        return any(not infected or any(point[key] for key in infected) for point in points)

    infected = steady.model.infected
    idle = " and ".join(key for key in steady.names if key not in reduced.names)
    note = (
        f"{idle} only grows and feeds nothing, and that alone rules out an endemic equilibrium. "
        "Give it `role: counter` to leave it out."
    )
    return [note] if has_endemic(rest) and not has_endemic(found) else []
