"""Claims that give values, as numbers or as formulas."""

from dataclasses import replace

import numpy as np

from smokedyn.analyses.claims.comparison import AT_AN_EQUILIBRIUM, Reading, kinds_meant, read
from smokedyn.analyses.claims.records import IMAGINARY, Claim
from smokedyn.analyses.claims.slips import explaining_slips
from smokedyn.analyses.claims.subject import (
    ENOUGH_SAMPLES,
    FEWEST_SAMPLES,
    Finding,
    Subject,
    finding,
    has_every_digit,
    listing,
)
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO


def judge_quantities(subject: Subject, claim: Claim) -> Finding:
    reading = read(subject, claim)
    formulas = {key for key, printed in claim.printed.items() if printed.is_general}
    if claim.kind in AT_AN_EQUILIBRIUM and (reading is None or reading.wrong):
        subject.require_all_equilibria()
    if reading is None and any(p.text for k, p in claim.printed.items() if k not in formulas):
        if claim.kind == "critical":
            lack = "R0 is 1 at no value, and no bifurcation lies within a factor of 2 of this one."
            return finding(False, "none", lack)
        kind = " or ".join(kinds_meant(subject, claim))
        return finding(False, "none", f"There is no {kind} equilibrium.")
    if reading is None:
        return _as_identity(subject, claim, None, "none at these values")
    computed = _shown(claim, reading)
    if reading.wrong:
        if claim.kind == "r0":
            subject.require_known_reference()
        parts = [
            f"At the scenario's values {reading.contrast(claim.kind)}.",
            _consequence(subject, claim, reading),
            "" if formulas & {*reading.wrong} else explaining_slips(subject, claim, reading),
        ]
        return Finding("refuted", computed, " ".join(filter(None, parts)))
    if claim.kind == "elasticities":
        _require_decimals(claim, reading)
    if formulas:
        return _as_identity(subject, claim, reading, computed)
    return Finding("confirmed", computed, _agreement(claim, reading))


def _agreement(claim: Claim, reading: Reading) -> str:
    if all(printed.formula is None for printed in claim.printed.values()):
        return "The signs agree."
    stated, computed = reading.stated, reading.computed
    off = [k for k, p in claim.printed.items() if not has_every_digit(p, stated[k], computed[k])]
    if off:
        return (
            f"It is off in its last digit only: {replace(reading, wrong=off).contrast(claim.kind)}."
            " At ten digits that is the rounding of a calculator, and no error."
        )
    return "Every printed digit agrees."


def _require_decimals(claim: Claim, reading: Reading) -> None:
    """Papers print an elasticity of 1 as exact, though 0.5 rounds to it."""
    for key, printed in claim.printed.items():
        if printed.step == 1 and abs(reading.stated[key] - reading.computed[key]) > 0.01:
            raise Undecided(
                f"the elasticity for {key} is {reading.computed[key]:.6g}, so {printed.text} is "
                "right if it is rounded and wrong if it is exact; write it with its decimals"
            )


def _shown(claim: Claim, reading: Reading) -> str:
    values = reading.computed
    if claim.kind == "eigenvalues":
        parts = [(x, values[IMAGINARY + k]) for k, x in values.items() if IMAGINARY + k in values]
        return ", ".join(f"{x:.6g}" + (f"{y:+.6g}i" if y else "") for x, y in parts)
    if claim.kind == "critical":
        pairs = zip(values.items(), reading.sort, strict=True)
        return "; ".join(f"{key} = {x:.9g}, where {event}" for (key, x), event in pairs)
    return f"{next(iter(values.values())):.9g}" if len(values) == 1 else listing(values)


def _as_identity(subject: Subject, claim: Claim, here: Reading | None, computed: str) -> Finding:
    general = {
        k: p
        for k, p in claim.printed.items()
        if p.is_general or (p.formula == ZERO and k in subject.model.infected)
    }
    if here and claim.kind == "critical":
        events = dict(zip(claim.printed, here.sort, strict=True))
        here = replace(here, sort=tuple(events[key] for key in general))
    only = replace(claim, printed=general)
    agreed = 0
    for other in subject.elsewhere():
        try:
            reading = read(other, only, here)
            if reading and reading.wrong and claim.kind in AT_AN_EQUILIBRIUM:
                other.require_all_equilibria()
        except Undecided:
            continue
        if reading and claim.kind == "eigenvalues" and np.isnan([*reading.stated.values()]).any():
            continue  # a root that has turned complex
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


def _consequence(subject: Subject, claim: Claim, reading: Reading) -> str:
    def side(values: dict[str, float], key: str) -> float:
        pivot = subject.values.parameters[key] if claim.kind == "critical" else claim.kind == "r0"
        return float(np.sign(values[key] - pivot))

    what = {"r0": "side of the threshold", "critical": "side that the scenario lies on"}
    matter = what.get(claim.kind, "sign")
    keys = [key for key in reading.wrong if not key.startswith(IMAGINARY)]
    if all(side(reading.stated, key) == side(reading.computed, key) for key in keys):
        is_state = claim.kind == "equilibrium"
        kept = "the equilibrium exists" if is_state else f"the {matter} is the same"
        return f"This changes only the digits: {kept}."
    return f"This changes the conclusion: the {matter} differs."
