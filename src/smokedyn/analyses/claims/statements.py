"""Claims without digits: equilibria, stability, counts and effects."""

from fractions import Fraction

import numpy as np

from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import (
    ENOUGH_SAMPLES,
    Finding,
    Subject,
    agrees,
    finding,
    listing,
)
from smokedyn.analyses.stability.compute import Prover
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO, rational
from smokedyn.model.algebra.roots import Point
from smokedyn.steady.result import Equilibrium
from smokedyn.steady.symbolic.equilibria import family_kind
from smokedyn.steady.symbolic.local_stability import ground, local_stability


def _stated(subject: Subject, claim: Claim) -> dict[str, float]:
    if counters := [key for key in claim.printed if key in subject.model.undeclared_counters]:
        raise Undecided(f"{counters[0]} is a tally, which has no value at rest; leave it out")
    stated: dict[str, float] = {}
    for key, printed in sorted(
        claim.printed.items(),
        key=lambda item: len(
            (item[1].formula.names if item[1].formula else set()) & claim.printed.keys()
        ),
    ):
        assert printed.formula
        stated[key] = subject.value_of(printed.formula, {k: rational(v) for k, v in stated.items()})
        if np.isnan(stated[key]):
            raise Undecided(f"the printed {key} has no value here")
    return stated


def _matching(subject: Subject, claim: Claim) -> list[Point]:
    """The equilibria that the printed state can mean."""
    steady, stated = subject.steady, _stated(subject, claim)
    points = list(subject.problem.solutions.points)

    def fits(point: Point) -> bool:
        return all(agrees(claim.printed[k], x, float(point[k])) for k, x in stated.items())

    if len(stated) == len(steady.names) and not subject.is_in_proportions:
        # The printed state may have other conserved totals, or lie on a continuum.
        own = subject.at(stated).steady
        x = np.array([stated[key] for key in steady.names])
        turnover = np.nansum(np.abs(own.jacobian(x, own.p) * x), axis=1)
        if not (np.abs(own.rates(x, own.p)) <= 1e-13 * turnover).all():
            x = own.settle(np.abs(x)[:, None], own.p, np.array(False))[:, 0]
        if np.isfinite(x).all():
            points.append(dict(zip(steady.names, map(rational, x.tolist()), strict=True)))
        return list(filter(fits, points))[:1]
    found = list(filter(fits, points))
    if not found:
        subject.require_all_equilibria()
    return found


def _no_equilibrium(subject: Subject, claim: Claim, where: str = "") -> Finding:
    stated, steady = _stated(subject, claim), subject.steady
    if len(stated) < len(steady.names):
        return finding(False, "no equilibrium", f"{where}No equilibrium has these values.")
    rates = steady.rates(np.array([stated[key] for key in steady.names]), steady.p)
    if np.isnan(rates).any():
        raise Undecided("the rates have no value at this state")
    if not rates.any():
        return finding(False, "no equilibrium", f"{where}The shares do not add up to 1.")
    moving = listing(
        {f"{key}'": rate for key, rate in zip(steady.names, rates.tolist(), strict=True) if rate}
    )
    return finding(False, "no equilibrium", f"{where}The state is no equilibrium: {moving}.")


def judge_is_equilibrium(subject: Subject, claim: Claim) -> Finding:
    if not _matching(subject, claim):
        return _no_equilibrium(subject, claim)
    if not any(printed.formula and printed.formula.names for printed in claim.printed.values()):
        return finding(True, "an equilibrium", "An equilibrium has these values.")
    tried = 0
    for other, _ in zip(subject.elsewhere(), range(ENOUGH_SAMPLES), strict=False):
        try:
            if min(_stated(other, claim).values()) >= 0:
                tried += 1
                if not _matching(other, claim):
                    return _no_equilibrium(other, claim, f"The formulas fail at {other.listed()}. ")
        except Undecided:
            continue
    return finding(True, "an equilibrium", f"It is one here, and at {tried} random parameter sets.")


def judge_stability(subject: Subject, claim: Claim) -> Finding:
    if claim.subject and not subject.model.infected:
        raise Undecided("without `infected`, no equilibrium is free or endemic; give the state")
    points = (
        [point for _, point in subject.of_kind(claim.subject)]
        if claim.subject
        else _matching(subject, claim)
    )
    if not points and not claim.subject:
        return _no_equilibrium(subject, claim)
    if not points:
        subject.require_all_equilibria()
        return finding(False, "none", f"There is no {claim.subject} equilibrium.")
    exact = not subject.problem.doubt
    results = [
        local_stability(subject.steady, p, exact and p in subject.problem.solutions.points)
        for p in points
    ]
    if claim.subject == "endemic":
        return _one_of_several(subject, claim, results)
    if len({result.stability for result in results}) > 1:
        raise Undecided(
            f"{len(points)} equilibria fit, and their stability differs; give the state"
        )
    return _local(subject, claim, results, "It is")


def _local(subject: Subject, claim: Claim, results: list[Equilibrium], which: str) -> Finding:
    """The `results` have one stability."""
    if (word := results[0].stability) == "marginal":
        raise Undecided("the equilibrium is marginal, so its eigenvalues do not decide")
    if word == "undecided":
        raise Undecided(results[0].doubt)
    return finding(
        word == claim.kind, word, f"{which} locally {word}: {ground(subject.steady, results)}."
    )


def _one_of_several(subject: Subject, claim: Claim, results: list[Equilibrium]) -> Finding:
    """A claim about the endemic state holds if it holds of one."""
    if matching := [result for result in results if result.stability == claim.kind]:
        states = " and ".join(
            f"({listing({key: e.state[key] for key in subject.steady.names})})" for e in matching
        )
        verb = "are" if matching[1:] else "is"
        which = f"Of the {len(results)} endemic equilibria, {states} {verb}"
        return _local(subject, claim, matching, which if results[1:] else "It is")
    if subject.problem.doubt or _has_continuum(subject, ()):
        subject.require_all_equilibria()
    unsure = [result for result in results if result.stability in ("marginal", "undecided")]
    return _local(
        subject, claim, unsure or results, f"All {len(results)} are" if results[1:] else "It is"
    )


def judge_global_stability(subject: Subject, claim: Claim) -> Finding:
    result = Prover(subject.problem, subject.problem.report()).globally_stable(claim.subject)
    if result.verdict == "undecided":
        return Finding("undecided", "", result.evidence)
    return finding(result.verdict == "proved", result.verdict, result.evidence)


def _has_continuum(subject: Subject, products: tuple[str, ...]) -> bool:
    return any(
        family_kind(subject.steady, family) == "endemic"
        and all(family.state[key] != ZERO for key in products)
        for family in subject.problem.families
    )


def judge_count(subject: Subject, claim: Claim) -> Finding:
    if not subject.model.infected:
        raise Undecided("without `infected`, no equilibrium is free or endemic")
    if _has_continuum(subject, claim.products):
        return finding(False, "a continuum", "The endemic equilibria form a continuum.")
    endemic = [point for _, point in subject.of_kind("endemic")]
    count = sum(all(point[key] for key in claim.products) for point in endemic)
    stated = int(Fraction(claim.printed[claim.kind].text))
    if subject.problem.doubt and count <= stated:
        raise Undecided(f"{count} were found, but there may be more: {subject.problem.doubt}")
    if not endemic and (states := [f"({listing(e.state)})" for e in subject.problem.equilibria]):
        return finding(
            count == stated,
            "0",
            "There is no endemic equilibrium; the only non-negative one is "
            f"{' and '.join(states)}.",
        )
    method = "A numerical search finds" if subject.problem.doubt else "Exact elimination finds"
    those = ""
    if claim.products:
        those = f" with {' and '.join(claim.products)} present, of {len(endemic)} that are endemic"
    return finding(count == stated, str(count), f"{method} {count}{those}.")


def _require_no_effect(subject: Subject, parameter: str, output: str, level: float) -> None:
    """A derivative of 0 tells nothing at a kink, a step or a point of inflection."""
    value = float(subject.values.parameters[parameter])
    for other in (0.99 * value, 1.01 * value) if value else (0.01,):
        try:
            moved = subject.at({parameter: other}).gradient(output).level
        except Undecided:
            continue
        if abs(moved - level) > 1e-9 * abs(level):
            raise Undecided(
                f"{output} has no derivative in {parameter} here, or one of 0, and yet it is "
                f"{moved:.6g} in place of {level:.6g} at {parameter} = {other:.6g}"
            )


def judge_effect(subject: Subject, claim: Claim) -> Finding:
    rates = {}
    for key, printed in claim.printed.items():
        if printed.text == "r0":
            subject.require_valid_r0()
        gradient = subject.gradient(printed.text)
        level = gradient.level
        derivative = float(gradient.derivatives[subject.model.parameters.index(key)])
        # At a square root of 0, the complex step gives about 1e50 for an infinite derivative.
        if not abs(level + derivative) < 1e40:
            raise Undecided(f"{printed.text} has no derivative in {key} here")
        if abs(derivative * float(subject.values.parameters[key] or 1)) <= 1e-12 * abs(level):
            derivative = 0.0
            _require_no_effect(subject, key, printed.text, level)
        rates[f"d{printed.text}/d{key}"] = derivative
    wrong = [
        key
        for key, derivative in rates.items()
        if np.sign(derivative) != (1 if claim.kind == "raises" else -1)
    ]
    explanation = (
        f"{', '.join(wrong)} does not have the printed sign."
        if wrong
        else "Each derivative has the printed sign at the scenario's values."
    )
    return finding(not wrong, listing(rates), explanation)
