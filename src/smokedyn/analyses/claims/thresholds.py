"""Claims about the threshold: a formula for R0, a bound on it, and the direction there."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import (
    ENOUGH_SAMPLES,
    FEWEST_SAMPLES,
    Finding,
    Subject,
    finding,
)
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr
from smokedyn.model.algebra.rings import identical
from smokedyn.steady.continuation import centre_manifold
from smokedyn.steady.symbolic.reproduction import SymbolicReproduction

_CHANGES = "This changes the conclusion: it puts the threshold in another place."


def judge_r0_bound(subject: Subject, claim: Claim) -> Finding:
    subject.require_valid_r0()
    formula = claim.printed["r0"].formula
    assert formula
    value, level = subject.r0_value, subject.value_of(formula)
    if math.isnan(value - level):
        raise Undecided("the bound has no value here")
    side = "=" if math.isclose(value, level, rel_tol=1e-13) else "<" if value < level else ">"
    if side not in claim.subject:
        subject.require_known_reference()
    relation = f" {side} {level:.9g}" if side != "=" else ""
    return finding(side in claim.subject, f"{value:.9g}", f"R0 = {value:.9g}{relation}.")


def judge_direction(subject: Subject, claim: Claim) -> Finding:
    if not subject.r0.is_threshold:
        raise Undecided("R0 is no threshold here")
    computed, details = {}, []
    for key in claim.printed:
        directions, ways = set(), _ways_to_the_threshold(subject, key)
        if ways and ways[0][1] != key:
            details.append(f"{key} alone cannot bring R0 to 1.")
        for r0, moved, value in ways:
            p = r0.along(moved, np.array([value]))
            x, steady = r0.state(p)[:, 0], subject.at({moved: value}).steady
            centre = centre_manifold(steady, x, p[:, 0], 0 * x, 0 * p[:, 0])
            directions.add(centre.direction)
            number = "R0" if r0 is subject.r0 else "the number of one product"
            details.append(
                f"At {moved} = {value:.6g}, where {number} is 1, the centre manifold has "
                f"a = {centre.a:.6g}, so the bifurcation is {centre.direction}."
            )
        if len(directions) != 1 or None in directions:
            moving = " or ".join({way[1]: 0 for way in ways}) or "any one parameter"
            raise Undecided(f"R0 does not pass 1 with one clear direction as {moving} changes")
        computed[key] = str(directions.pop())
    holds = all(computed[key] == printed.text for key, printed in claim.printed.items())
    return finding(
        holds, ", ".join(f"{key}: {word}" for key, word in computed.items()), " ".join(details)
    )


def _ways_to_the_threshold(
    subject: Subject, key: str
) -> list[tuple[SymbolicReproduction, str, float]]:
    """By this parameter; failing that by the contact rates, as papers do; or else by any.

    One of several products passes its own threshold even while another keeps R0 above 1.
    """
    whole, parameters, products = subject.r0, subject.model.parameters, {}
    candidates = () if subject.product else subject.model.infected
    for product in candidates:
        with suppress(Undecided):
            own = replace(subject, product=product).r0
            products[own.generation.f] = own
    parts = list(products.values()) if len(products) > 1 else [whole]
    new, exits = (
        {word for row in matrix for entry in row for word in entry.names}
        for matrix in (whole.generation.f, whole.generation.v)
    )
    contact = [k for k in parameters if k in new - exits]
    for numbers, keys in (([whole], [key]), (parts, [key]), (parts, contact), (parts, parameters)):
        if ways := [(r0, k, x) for r0 in numbers for k in keys for x in r0.critical_values(k)]:
            return ways
    return []


def judge_r0_formula(subject: Subject, formula: Expr) -> Finding:
    """It may be ours, another valid threshold, or neither."""
    ours = subject.r0.formula
    computed = f"{ours} = {subject.r0.value:.9g}" if ours else f"{subject.r0.value:.9g}"
    state = subject.r0.reference.formulas or {}
    if ours and identical(ours.substitute(state), formula.substitute(state)):
        return Finding("confirmed", computed, "Exact algebra shows it to be the derived R0.")
    samples = _samples(subject, formula)
    if all(np.isclose(value, other.r0.value, rtol=1e-8, atol=0) for other, value in samples):
        return Finding(
            "confirmed",
            computed,
            f"It equals the derived R0 to eight digits at {len(samples)} parameter sets.",
        )
    subject.require_valid_r0()
    if not subject.has_threshold:
        if subject.product:
            raise Undecided("it differs from the derived R0, which is itself no threshold here")
        return Finding("refuted", computed, _endemic_counterexample(samples))
    crossings = _crossings(samples, formula)
    for other, value in (*samples, *crossings):
        ours_is = other.r0.value
        on_threshold = abs(ours_is - 1) < 1e-9
        if abs(value - 1) > 1e-6 if on_threshold else (value > 1) != (ours_is > 1):
            here = (
                f"At the scenario's values it gives {subject.value_of(formula):.6g}, and R0 is "
                f"{subject.r0.value:.6g}."
            )
            return Finding(
                "refuted",
                computed,
                f"{here} At {other.listed()} it gives {value:.6g} while R0 is "
                f"{ours_is:.6g}. {_CHANGES}",
            )
    if len(crossings) < FEWEST_SAMPLES:
        raise Undecided(
            "it differs from the derived R0, and too few points with R0 = 1 were found to "
            "compare them"
        )
    return Finding(
        "confirmed",
        computed,
        "It differs from the derived R0 but is an equivalent threshold: it equals 1 at all "
        f"{len(crossings)} points tried where R0 = 1, and is on the same side at "
        f"{len(samples)} others.",
        is_another_r0=True,
    )


def _alike(subject: Subject, other: Subject) -> bool:
    """Whether our R0 means as much at the other values; a contact rate may turn negative there."""
    here, there = subject.r0, other.r0
    return other.has_threshold == subject.has_threshold and there.obeys_theory >= here.obeys_theory


def _samples(subject: Subject, formula: Expr) -> list[tuple[Subject, float]]:
    samples = []
    for other in (subject, *subject.elsewhere()):
        with suppress(Undecided):
            if _alike(subject, other) and np.isfinite(value := other.value_of(formula)):
                samples.append((other, value))
        if len(samples) == ENOUGH_SAMPLES:
            break
    if len(samples) < FEWEST_SAMPLES:
        raise Undecided("too few parameter sets were found at which the formula has a value")
    return samples


def _crossings(samples: list[tuple[Subject, float]], formula: Expr) -> list[tuple[Subject, float]]:
    """Each sample, moved to R0 = 1 by the strongest parameter that can take it there."""
    found = []
    for other, _ in samples:
        with suppress(Undecided):
            strength = np.abs(other.r0.gradient().derivatives * other.r0.steady.p)
            for key in (
                other.model.parameters[i] for i in np.argsort(-strength, kind="stable")[:3]
            ):
                if critical := other.critical_values(key):
                    moved = other.at({key: critical[0]})
                    if _alike(other, moved) and np.isfinite(value := moved.value_of(formula)):
                        found.append((moved, value))
                        break
    return found


def _endemic_counterexample(samples: list[tuple[Subject, float]]) -> str:
    """With no threshold of our own to compare, ask whether it tells when smoking is endemic."""
    known = []
    for other, value in samples:
        with suppress(Undecided):
            other.require_all_equilibria()
            known.append((other, value, bool(other.of_kind("endemic"))))
    # A model that never has an endemic equilibrium may still have a threshold in its proportions.
    is_ever_endemic = any(endemic for *_, endemic in known)
    for other, value, endemic in known:
        if is_ever_endemic and (value > 1) != endemic:
            return (
                f"It is not the derived R0, and is no threshold: at {other.listed()} it gives "
                f"{value:.6g}, yet there is {'an' if endemic else 'no'} endemic equilibrium. "
                "This changes the conclusion."
            )
    raise Undecided("it differs from the derived R0, which is itself no threshold here")
