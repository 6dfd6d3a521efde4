"""The values that a claim may be about, beside those that it prints."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from smokedyn.analyses.claims.records import IMAGINARY, Claim
from smokedyn.analyses.claims.subject import Subject, agrees
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO, name, rational
from smokedyn.model.algebra.roots import Point
from smokedyn.steady.continuation import SpecialPoint, trace_diagram
from smokedyn.steady.result import Equilibrium

AT_AN_EQUILIBRIUM = ("equilibrium", "eigenvalues")
THRESHOLD = "R0 = 1"
NEARBY = 4  # the factor, to either side of a critical value, in which bifurcations are sought
_EVENTS = {
    "fold": "two equilibria meet in a fold",
    "hopf": "there is a Hopf bifurcation",
    "transcritical": "two equilibria cross",
}


@dataclass(frozen=True)
class Reading:
    """What the model gives, what the paper's entries come to, and the entries that differ.

    `sort` tells rivals apart: the infected that an equilibrium lacks, or what happens at each
    critical value. It is read `at` an equilibrium, if the claim is about one.
    """

    computed: dict[str, float]
    stated: dict[str, float]
    wrong: list[str]
    sort: tuple[str, ...]
    at: Equilibrium | None

    @property
    def distance(self) -> tuple[bool, int, float]:
        """The empty population is taken to be meant only if it fits."""
        gaps = [_gap(self.stated[key], self.computed[key]) for key in self.wrong]
        is_empty = bool(self.wrong and self.at and not any(self.at.state.values()))
        return is_empty, len(self.wrong), float(np.nansum(gaps))

    def contrast(self, kind: str) -> str:
        def entry(key: str) -> str:
            computed, stated = self.computed[key], self.stated[key]
            digits = 12 if math.isclose(computed, stated, rel_tol=1e-5) else 6
            about = {"elasticities": "the elasticity for ", "critical": "the critical "}
            printed = "" if math.isnan(stated) else f", not {stated:.{digits}g}"
            return f"{about.get(kind, '')}{key} is {computed:.{digits}g}{printed}"

        return "; ".join(map(entry, self.wrong))


def _gap(stated: float, computed: float) -> float:
    return abs(stated - computed) / (abs(computed) + 1e-300)


def read(subject: Subject, claim: Claim, like: Reading | None = None) -> Reading | None:
    """The closest of the things that the claim may be about; None if there is none."""
    readings = []
    for computed, state, sort, at in _candidates(subject, claim, like):
        if like and like.sort != sort:
            continue
        if any(math.isnan(computed.get(key, math.nan)) for key in claim.printed):
            raise Undecided("the model gives no such value here")
        stated = _stated(subject, claim, state)
        wrong = [k for k, p in claim.printed.items() if not agrees(p, stated[k], computed[k])]
        values = {key: computed[key] for key in claim.printed}
        readings.append(Reading(values, stated, wrong, sort, at))
    return min(readings, key=lambda reading: reading.distance, default=None)


def _stated(subject: Subject, claim: Claim, state: Point | None) -> dict[str, float]:
    return {
        key: subject.value_of(printed.formula, state) if printed.formula else math.nan
        for key, printed in claim.printed.items()
    }


def _candidates(
    subject: Subject, claim: Claim, like: Reading | None
) -> Iterator[tuple[dict[str, float], Point | None, tuple[str, ...], Equilibrium | None]]:
    def absent(point: Point | None) -> tuple[str, ...]:
        return tuple(key for key in subject.model.infected if point and not point[key])

    if claim.kind in AT_AN_EQUILIBRIUM:
        usual = subject.of_kind(*kinds_meant(subject, claim))
        for found, point in subject.of_kind(*kinds_meant(subject, claim), with_origin=True):
            if found.note and (found, point) not in usual:
                continue
            is_state = claim.kind == "equilibrium"
            values = found.state if is_state else _paired(subject, claim, found, point)
            yield values, point, absent(point), found
    elif claim.kind == "critical":
        stated = _stated(subject, claim, None)
        is_traced = not like or set(like.sort) != {THRESHOLD}
        options = [_critical(subject, claim, key, stated[key], is_traced) for key in stated]
        for choice in itertools.product(*options):
            numbers, events = zip(*choice, strict=True)
            yield dict(zip(stated, numbers, strict=True)), None, events, None
    elif claim.kind == "r0":
        subject.require_valid_r0()
        yield {"r0": subject.r0_value}, None, (), None
    else:
        output = "r0" if claim.subject in ("", subject.product) else claim.subject
        stable = None
        if output == "r0":
            subject.require_valid_r0()
        indices = subject.gradient(output).elasticities(subject.steady.p).tolist()
        if output != "r0":
            stable = [p for e, p in subject.of_kind("endemic") if e.stability == "stable"][-1]
        values = dict(zip(subject.model.parameters, indices, strict=True))
        yield values, stable, absent(stable), None


def kinds_meant(subject: Subject, claim: Claim) -> tuple[str, ...]:
    """Endemic, unless the infected are printed as zero; either, if only some of them are."""
    if claim.kind == "eigenvalues" and not claim.subject:
        return ("free", "endemic")
    printed = {key: p for key, p in claim.printed.items() if subject.infected_in(key)}
    if claim.subject or not printed or any(p.formula != ZERO for p in printed.values()):
        return (claim.subject or "endemic",)
    absent = set().union(*map(subject.infected_in, printed))
    return ("free",) if absent == {*subject.model.infected} else ("free", "endemic")


def _paired(subject: Subject, claim: Claim, found: Equilibrium, point: Point) -> dict[str, float]:
    """For each printed eigenvalue, one of the true ones, so that as many as can be agree."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    if subject.steady.is_delayed:
        raise Undecided(
            "with a delay there are endlessly many roots; if the paper means no delay, set it to 0 "
            "under the claim's `parameters`"
        )
    if found.note:
        raise Undecided("the rates have no derivative at the equilibrium")
    stated = _stated(subject, claim, point)
    keys = [key for key in stated if not key.startswith(IMAGINARY)]
    stated = {IMAGINARY + key: 0.0 for key in keys} | stated
    # Each conserved total and each counter adds a zero.
    known = len(found.eigenvalues)
    true = found.eigenvalues + [[0.0, 0.0]] * (len(subject.model.roles) - known)
    size, is_whole = np.abs(true).max() or 1.0, len(keys) > known

    def parts(key: str, index: int) -> dict[str, float]:
        """Another program's rounding is as good as a zero."""
        pairs = zip((key, IMAGINARY + key), true[index], strict=True)
        return {k: stated[k] if not x and abs(stated[k]) < 1e-13 * size else x for k, x in pairs}

    def cost(key: str, index: int) -> float:
        own = parts(key, index).items()
        gaps = [
            abs(stated[k] - x)
            for k, x in own
            if k in claim.printed and not agrees(claim.printed[k], stated[k], x)
        ]
        if is_whole and index >= known:
            return 1050 if gaps else 1000
        return sum(100 + np.fmin(gap / size, 9) for gap in gaps)

    costs = np.array([[cost(key, index) for index in range(len(true))] for key in keys])
    rows, chosen = linear_sum_assignment(costs)
    if {*costs[rows, chosen]} - {0, 1000} == {1050}:
        raise Undecided(
            f"{known} eigenvalue(s) are right, and a further one depends on how the constant total "
            "is written into the equations (here it is 0); leave it out"
        )
    return {k: x for key, i in zip(keys, chosen, strict=True) for k, x in parts(key, i).items()}


def _critical(
    subject: Subject, claim: Claim, key: str, stated: float, is_traced: bool
) -> list[tuple[float, str]]:
    """Where R0 = 1; and unless that is the printed value, the bifurcations near it."""
    found = []
    with suppress(Undecided):
        found = [(value, THRESHOLD) for value in subject.critical_values(key)]
    is_met = any(agrees(claim.printed[key], stated, value) for value, _ in found)
    if is_met or not (is_traced and stated and math.isfinite(stated)):
        return found
    span: list[Fraction] = sorted([rational(stated / NEARBY), rational(stated * NEARBY)])
    if subject.model.order == name(key):
        span = [min(span[0], Fraction(1, NEARBY)), min(span[1], Fraction(1))]
    if stated > 0 and any(lag.args[1] == name(key) for lag in subject.model.lags):
        span[0] = Fraction(0)
    if stated > 0 or key in subject.model.signed:
        diagram = trace_diagram(replace(subject.problem, varying=(key,)).equations, key, span)
        for point, _ in diagram.points:
            # Under a delay, pairs of roots go on crossing after the first has ended stability.
            may_be_later = point.kind == "hopf" and subject.model.lags
            if may_be_later and any(
                z.real > 1e-6 * abs(z) for z in diagram.axis.eigenvalues(point.y)
            ):
                if agrees(claim.printed[key], stated, float(point.y[-1])):
                    raise Undecided(
                        f"there is a Hopf bifurcation at that {key}, but the equilibrium is "
                        "unstable on both sides of it"
                    )
            elif _concerns(subject, point) and not any(
                math.isclose(point.y[-1], value, rel_tol=1e-7) for value, _ in found
            ):
                found.append((float(point.y[-1]), _EVENTS[point.kind]))
        if diagram.notes and not any(agrees(claim.printed[key], stated, v) for v, _ in found):
            raise Undecided(f"a bifurcation near that {key} may be missed. {diagram.notes[0][:-1]}")
    return found


def _concerns(subject: Subject, point: SpecialPoint) -> bool:
    """Whether a bifurcation is one of the product that is meant, or its entry beside another."""
    if not subject.product:
        return True
    present = np.abs(point.y[:-1]) > 1e-7 * subject.steady.scale
    if point.kind == "transcritical":
        return bool((present & subject.steady.infected).any())
    return bool(present[subject.steady.names.index(subject.product)])
