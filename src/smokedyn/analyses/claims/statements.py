"""Claims without digits: equilibria, stability, counts, directions and effects."""

from fractions import Fraction

import numpy as np

from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import ENOUGH_SAMPLES, Finding, Subject, agrees, listing
from smokedyn.dynamics.continuation.special_points import centre_manifold
from smokedyn.dynamics.equilibria.local_stability import local_stability
from smokedyn.dynamics.equilibria.rest_points import family_kind
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import rational
from smokedyn.model.algebra.roots import Point


def _finding(holds: bool, computed: str, explanation: str) -> Finding:
    ending = "" if holds else " This changes the conclusion."
    return Finding("confirmed" if holds else "refuted", computed, explanation + ending)


def _stated(subject: Subject, claim: Claim) -> dict[str, float]:
    if tallies := [key for key in claim.printed if key in subject.model.tallies]:
        raise Undecided(f"{tallies[0]} is a tally, which has no value at rest; leave it out")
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
    points = list(subject.rest.points)
    if len(stated) == len(steady.names):
        # The printed state may have other conserved totals, or lie on a continuum.
        own = subject.at(stated).steady
        x = np.array([stated[key] for key in steady.names])
        turnover = np.nansum(np.abs(own.jacobian(x, own.p) * x), axis=1)
        if not (np.abs(own.rates(x, own.p)) <= 1e-13 * turnover).all():
            x = own.settle(np.abs(x)[:, None], own.p, np.array(False))[:, 0]
        points += (
            [dict(zip(steady.names, map(rational, x.tolist()), strict=True))]
            if np.isfinite(x).all()
            else []
        )
        return [
            p
            for p in points
            if all(agrees(claim.printed[k], v, float(p[k])) for k, v in stated.items())
        ][:1]
    found = [
        p
        for p in points
        if all(agrees(claim.printed[k], v, float(p[k])) for k, v in stated.items())
    ]
    if not found:
        subject.require_all_equilibria()
    return found


def _no_equilibrium(subject: Subject, claim: Claim, where: str = "") -> Finding:
    stated, steady = _stated(subject, claim), subject.steady
    if len(stated) < len(steady.names):
        return _finding(False, "no equilibrium", f"{where}No equilibrium has these values.")
    rates = steady.rates(np.array([stated[key] for key in steady.names]), steady.p)
    moving = listing(
        {f"{key}'": rate for key, rate in zip(steady.names, rates.tolist(), strict=True) if rate}
    )
    return _finding(False, "no equilibrium", f"{where}The state is no equilibrium: {moving}.")


def judge_is_equilibrium(subject: Subject, claim: Claim) -> Finding:
    if not _matching(subject, claim):
        return _no_equilibrium(subject, claim)
    if not any(printed.formula and printed.formula.names for printed in claim.printed.values()):
        return _finding(True, "an equilibrium", "An equilibrium has these values.")
    tried = 0
    for other, _ in zip(subject.elsewhere(), range(ENOUGH_SAMPLES), strict=False):
        try:
            if min(_stated(other, claim).values()) >= 0:
                tried += 1
                if not _matching(other, claim):
                    return _no_equilibrium(other, claim, f"The formulas fail at {other.listed()}. ")
        except Undecided:
            continue
    return _finding(
        True, "an equilibrium", f"It is one here, and at {tried} random parameter sets."
    )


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
        return _finding(False, "none", f"There is no {claim.subject} equilibrium.")
    exact = not subject.rest.doubt
    results = [
        local_stability(subject.steady, p, exact and p in subject.rest.points) for p in points
    ]
    words = {result.stability for result in results}
    if len(words) > 1:
        raise Undecided(
            f"{len(points)} equilibria fit, and their stability differs; give the state"
        )
    if (word := words.pop()) == "marginal":
        raise Undecided("the equilibrium is marginal, so its eigenvalues do not decide")
    leading = max((real for result in results for real, _ in result.eigenvalues), default=-np.inf)
    return _finding(
        word == claim.kind,
        word,
        f"It is locally {word}: the largest real part of an eigenvalue is {leading:.6g}.",
    )


def judge_count(subject: Subject, claim: Claim) -> Finding:
    if not subject.model.infected:
        raise Undecided("without `infected`, no equilibrium is free or endemic")
    if any(family_kind(subject.steady, family) == "endemic" for family in subject.rest.families):
        return _finding(False, "a continuum", "The endemic equilibria form a continuum.")
    count, stated = len(subject.of_kind("endemic")), int(Fraction(claim.printed[claim.kind].text))
    if subject.rest.doubt and count <= stated:
        raise Undecided(f"{count} were found, but there may be more: {subject.rest.doubt}")
    if not count and (states := [f"({listing(e.state)})" for e in subject.equilibria]):
        return _finding(
            count == stated,
            "0",
            "There is no endemic equilibrium; the only non-negative one is "
            f"{' and '.join(states)}.",
        )
    method = "A numerical search finds" if subject.rest.doubt else "Exact elimination finds"
    return _finding(count == stated, str(count), f"{method} {count}.")


def judge_direction(subject: Subject, claim: Claim) -> Finding:
    r0 = subject.r0
    if not r0.is_threshold:
        raise Undecided("R0 is no threshold here")
    computed, details = {}, []
    for key in claim.printed:
        directions = set()
        for value in r0.critical_values(key):
            p = r0.along(key, np.array([value]))
            x, steady = r0.state(p)[:, 0], subject.at({key: value}).steady
            centre = centre_manifold(steady, x, p[:, 0], 0 * x, 0 * p[:, 0])
            directions.add(centre.direction)
            details.append(f"At {key} = {value:.6g}, R0 = 1 and a = {centre.a:.6g}.")
        if len(directions) != 1 or None in directions:
            raise Undecided(f"R0 does not pass 1 with one clear direction as {key} alone changes")
        computed[key] = str(directions.pop())
    holds = all(computed[key] == printed.text for key, printed in claim.printed.items())
    return _finding(
        holds, ", ".join(f"{key}: {word}" for key, word in computed.items()), " ".join(details)
    )


def judge_effect(subject: Subject, claim: Claim) -> Finding:
    rates = {}
    for key, printed in claim.printed.items():
        if printed.text == "r0":
            subject.require_valid_r0()
        level, derivatives = subject.slopes(printed.text)
        slope = float(derivatives[subject.model.parameters.index(key)])
        if np.isnan(slope):
            raise Undecided(f"{printed.text} has no derivative in {key} here")
        size = abs(slope * float(subject.values.parameters[key] or 1))
        rates[f"d{printed.text}/d{key}"] = slope if size > 1e-12 * abs(level) else 0.0
    wrong = [
        key
        for key, slope in rates.items()
        if np.sign(slope) != (1 if claim.kind == "raises" else -1)
    ]
    explanation = (
        f"{', '.join(wrong)} does not have the printed sign."
        if wrong
        else "Each derivative has the printed sign at the scenario's values."
    )
    return _finding(not wrong, listing(rates), explanation)
