"""Claims that give values: R0, an equilibrium, or elasticities, as numbers or as formulas."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import (
    ENOUGH_SAMPLES,
    FEWEST_SAMPLES,
    Finding,
    Subject,
    agrees,
    listing,
)
from smokedyn.dynamics.elasticities import elasticities
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO
from smokedyn.progress import progress

_FEWEST_DIGITS_FOR_A_SLIP = 3
_MOST_SLIPS = 1_500


@dataclass(frozen=True)
class Reading:
    """What the model gives, what the paper's entries come to, and the entries that differ.

    For an equilibrium, `absent` lists the infected compartments that are zero in it.
    """

    computed: dict[str, float]
    stated: dict[str, float]
    wrong: list[str]
    absent: frozenset[str] | None

    @property
    def distance(self) -> tuple[int, float]:
        gaps = [
            abs(self.stated[k] - self.computed[k]) / (abs(self.computed[k]) + 1e-300)
            for k in self.wrong
        ]
        return len(self.wrong), float(np.nansum(gaps))

    def contrast(self, kind: str) -> str:
        def entry(key: str) -> str:
            computed, stated = self.computed[key], self.stated[key]
            digits = 12 if math.isclose(computed, stated, rel_tol=1e-5) else 6
            about = f"the elasticity for {key}" if kind == "elasticities" else key
            printed = "" if math.isnan(stated) else f", not {stated:.{digits}g}"
            return f"{about} is {computed:.{digits}g}{printed}"

        return "; ".join(map(entry, self.wrong))


def read(subject: Subject, claim: Claim, like: Reading | None = None) -> Reading | None:
    """The closest of the things that the claim may be about; None if there is none."""
    readings = []
    for computed, state in _candidates(subject, claim):
        absent = frozenset(k for k in subject.model.infected if not state[k]) if state else None
        if like and like.absent != absent:
            continue  # another product's equilibrium
        if any(math.isnan(computed.get(key, math.nan)) for key in claim.printed):
            raise Undecided("the model gives no such value here")
        stated = {
            k: subject.value_of(p.formula, state) if p.formula else math.nan
            for k, p in claim.printed.items()
        }
        wrong = [
            key
            for key, printed in claim.printed.items()
            if not agrees(printed, stated[key], computed[key])
        ]
        readings.append(
            Reading({key: computed[key] for key in claim.printed}, stated, wrong, absent)
        )
    return min(readings, key=lambda reading: reading.distance, default=None)


def _candidates(
    subject: Subject, claim: Claim
) -> Iterator[tuple[dict[str, float], dict[str, Fraction] | None]]:
    if claim.kind != "equilibrium" and claim.subject in ("", "r0"):
        subject.require_valid_r0()
    if claim.kind == "r0":
        yield {"r0": subject.r0.value}, None
    elif claim.kind == "elasticities":
        output = claim.subject or "r0"
        numbers = elasticities(*subject.slopes(output), subject.values)
        stable = (
            []
            if output == "r0"
            else [point for e, point in subject.of_kind("endemic") if e.stability == "stable"]
        )
        yield (
            dict(zip(subject.model.parameters, numbers.tolist(), strict=True)),
            stable[-1] if stable else None,
        )
    else:
        for equilibrium, point in subject.of_kind(*_kinds(subject, claim)):
            yield equilibrium.state, point


def _kinds(subject: Subject, claim: Claim) -> tuple[str, ...]:
    """Endemic, unless the infected are printed as zero; either, if only some of them are."""
    zero = [p.formula == ZERO for key, p in claim.printed.items() if key in subject.model.infected]
    if claim.subject or not (zero and all(zero)):
        return (claim.subject or "endemic",)
    return ("free",) if len(zero) == len(subject.model.infected) else ("free", "endemic")


def judge_quantities(subject: Subject, claim: Claim) -> Finding:
    reading = read(subject, claim)
    formulas = {
        key for key, printed in claim.printed.items() if printed.formula and printed.formula.names
    }
    if claim.kind == "equilibrium" and (reading is None or reading.wrong):
        subject.require_all_equilibria()
    if reading is None and formulas != claim.printed.keys():
        kind = " or ".join(_kinds(subject, claim))
        return Finding(
            "refuted", "none", f"There is no {kind} equilibrium. This changes the conclusion."
        )
    computed = "none at these values" if reading is None else shown(reading.computed)
    if reading and reading.wrong:
        if claim.kind == "r0" and subject.r0.reference.kind == "default" and not subject.r0.at_rest:
            raise Undecided(
                f"our R0, {computed}, is taken at an assumed state that is no equilibrium; give "
                "the paper's as `reference`"
            )
        parts = [
            f"At the scenario's values {reading.contrast(claim.kind)}.",
            _consequence(claim, reading),
        ]
        if not formulas & {*reading.wrong}:
            parts.append(_slips(subject, claim))
        return Finding("refuted", computed, " ".join(filter(None, parts)))
    if reading and claim.kind == "elasticities":
        _require_decimals(claim, reading)
    if not formulas:
        signs = all(printed.formula is None for printed in claim.printed.values())
        return Finding(
            "confirmed", computed, "The signs agree." if signs else "Every printed digit agrees."
        )
    return _as_identity(subject, claim, reading, computed)


def _require_decimals(claim: Claim, reading: Reading) -> None:
    """Papers print an elasticity of 1 as exact, though 0.5 rounds to it."""
    for key, printed in claim.printed.items():
        if printed.step == 1 and abs(reading.stated[key] - reading.computed[key]) > 0.01:
            raise Undecided(
                f"the elasticity for {key} is {reading.computed[key]:.6g}, so {printed.text} is "
                "right if it is rounded and wrong if it is exact; write it with its decimals"
            )


def shown(values: dict[str, float]) -> str:
    return f"{next(iter(values.values())):.9g}" if len(values) == 1 else listing(values)


def _as_identity(subject: Subject, claim: Claim, here: Reading | None, computed: str) -> Finding:
    general = {
        k: p
        for k, p in claim.printed.items()
        if p.formula and (p.formula.names or (p.formula == ZERO and k in subject.model.infected))
    }
    only = replace(claim, printed=general)
    agreed = 0
    for other in subject.elsewhere():
        try:
            reading = read(other, only, here)
            if reading and reading.wrong and claim.kind == "equilibrium":
                other.require_all_equilibria()
        except Undecided:
            continue
        if reading and reading.wrong:
            return Finding(
                "refuted",
                computed,
                f"The formula is no identity: at {other.listed()}, {reading.contrast(claim.kind)}. "
                "It does not fail at the scenario's own values, so the conclusion there "
                "is unchanged.",
            )
        if (agreed := agreed + bool(reading)) == ENOUGH_SAMPLES:
            break
    if agreed < FEWEST_SAMPLES:
        raise Undecided("too few parameter sets were found at which the formula can be tested")
    held = (
        f", with {', '.join(subject.held)} held to keep the total conserved" if subject.held else ""
    )
    return Finding(
        "confirmed", computed, f"It agrees to eight digits at {agreed} random parameter sets{held}."
    )


def _consequence(claim: Claim, reading: Reading) -> str:
    pivot = 1 if claim.kind == "r0" else 0
    what = {"r0": "side of the threshold", "elasticities": "sign"}.get(claim.kind, "sign")
    if all(
        np.sign(reading.stated[key] - pivot) == np.sign(reading.computed[key] - pivot)
        for key in reading.wrong
    ):
        kept = (
            "the equilibrium exists" if claim.kind == "equilibrium" else f"the {what} is the same"
        )
        return f"This changes only the digits: {kept}."
    return f"This changes the conclusion: the {what} differs."


def _slips(subject: Subject, claim: Claim) -> str:
    """Single mistakes in the parameters that reproduce every printed digit."""
    digits = sum(
        len(str(abs(p.formula.evaluate({}) / p.step)))
        for p in claim.printed.values()
        if p.formula and p.step
    )
    if digits < _FEWEST_DIGITS_FOR_A_SLIP or (claim.kind == "equilibrium" and subject.rest.doubt):
        return ""
    values = subject.values.parameters
    slips = [(f"{key} = 0", {key: Fraction(0)}) for key, value in values.items() if value]
    slips += [
        (f"{key} = {float(moved):g} in place of {float(value):g}", {key: moved})
        for key, value in values.items()
        for power in (1, -1, 2, -2, 3, -3)
        if (moved := value * Fraction(10) ** power)
    ]
    slips += [
        (f"{a} and {b} swapped", {a: values[b], b: values[a]})
        for a, b in itertools.combinations(values, 2)
        if values[a] != values[b]
    ]
    found: dict[tuple[str, ...], str] = {}
    for words, overrides in progress(slips[:_MOST_SLIPS], "looking for a slip"):
        with suppress(Undecided):
            if (reading := read(subject.at(overrides), claim)) and not reading.wrong:
                found.setdefault(tuple(overrides), words)  # a thousandth of a value acts like zero
    return (
        f"Every printed digit is reproduced with {', or with '.join(found.values())}."
        if found
        else ""
    )
