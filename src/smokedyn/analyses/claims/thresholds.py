"""A printed formula for R0, which may be ours, another valid threshold, or neither."""

from contextlib import suppress

import numpy as np

from smokedyn.analyses.claims.subject import ENOUGH_SAMPLES, FEWEST_SAMPLES, Finding, Subject
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr
from smokedyn.model.algebra.rings import identical

_CHANGES = "This changes the conclusion: it puts the threshold in another place."


def judge_r0_formula(subject: Subject, formula: Expr) -> Finding:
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
    if not subject.r0.is_threshold:
        return Finding("refuted", computed, _endemic_counterexample(samples))
    crossings = _crossings(samples, formula)
    for other, value in (*samples, *crossings):
        ours_is = other.r0.value
        on_threshold = abs(ours_is - 1) < 1e-9
        if abs(value - 1) > 1e-6 if on_threshold else (value > 1) != (ours_is > 1):
            here = (
                f"At the scenario's values it gives {subject.value_of(formula):.6g} for "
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
    )


def _alike(subject: Subject, other: Subject) -> bool:
    """Whether our R0 means as much at the other values; a contact rate may turn negative there."""
    here, there = subject.r0, other.r0
    return there.is_threshold == here.is_threshold and there.obeys_theory >= here.obeys_theory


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
            strength = np.abs(other.r0.derivatives() * other.r0.steady.p)
            for key in (
                other.model.parameters[i] for i in np.argsort(-strength, kind="stable")[:3]
            ):
                if critical := other.r0.critical_values(key):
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
    # A model that never has an endemic equilibrium may still have a threshold in its shares.
    for other, value, endemic in known if any(endemic for *_, endemic in known) else ():
        if (value > 1) != endemic:
            return (
                f"It is not the derived R0, and is no threshold: at {other.listed()} it gives "
                f"{value:.6g}, yet there is {'an' if endemic else 'no'} endemic equilibrium. "
                "This changes the conclusion."
            )
    raise Undecided("it differs from the derived R0, which is itself no threshold here")
