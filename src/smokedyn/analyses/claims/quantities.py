"""Claims that give values, as numbers or as formulas, and slips that would explain a wrong one."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from smokedyn.analyses.claims.comparison import (
    AT_AN_EQUILIBRIUM,
    NEARBY,
    THRESHOLD,
    Reading,
    kinds_meant,
    read,
)
from smokedyn.analyses.claims.records import IMAGINARY, Claim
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
from smokedyn.progress import progress
from smokedyn.steady.result import Equilibrium

Slip = tuple[str, dict[str, Fraction]]

_FEWEST_DIGITS = 3
_MOST_SLIPS = 1_500
_MOST_CHANCE = 0.02
# Slips scatter a value over about three powers of ten, to either side of the right one.
_SCATTER = 14
_YEARS = (Fraction(365), Fraction(1461, 4))
_TIME_FACTORS = {
    "days and weeks": [Fraction(7)],
    "months and years": [Fraction(12)],
    "days and years": _YEARS,
    "days and months": [Fraction(30), *(days / 12 for days in _YEARS)],
    "weeks and years": [Fraction(52), *(days / 7 for days in _YEARS)],
    "weeks and months": [Fraction(4), Fraction(30, 7), Fraction(52, 12), _YEARS[1] / 84],
}


def judge_quantities(subject: Subject, claim: Claim) -> Finding:
    reading = read(subject, claim)
    formulas = {key for key, printed in claim.printed.items() if printed.is_general}
    if claim.kind in AT_AN_EQUILIBRIUM and (reading is None or reading.wrong):
        subject.require_all_equilibria()
    if reading is None and any(p.text for k, p in claim.printed.items() if k not in formulas):
        if claim.kind == "critical":
            if not subject.has_threshold:
                raise Undecided("R0 is no threshold here, and no bifurcation lies near this value")
            lack = f"no bifurcation lies within a factor of {NEARBY} of this one"
            return finding(False, "none", f"R0 is 1 at no value, and {lack}.")
        kind = " or ".join(kinds_meant(subject, claim))
        return finding(False, "none", f"There is no {kind} equilibrium.")
    if reading is None:
        return _as_identity(subject, claim, None, "none at these values")
    own = f"the number of {subject.product}" if subject.product else "R0"
    computed = _shown(claim, reading).replace("where R0", f"where {own}")
    if reading.wrong:
        if claim.kind == "r0":
            subject.require_known_reference()
        parts = [
            f"At the scenario's values {reading.contrast(claim.kind)}.",
            f"That is where {' and '.join(reading.sort).replace('R0', own)}."
            if claim.kind == "critical"
            else "",
            _consequence(subject, claim, reading),
            "" if formulas & {*reading.wrong} else _explaining_slips(subject, claim, reading),
        ]
        return Finding(
            "refuted", computed, " ".join(filter(None, parts)), distance=reading.distance
        )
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
    """Papers print an elasticity of 1, or R0 = 1, as exact, though 0.5 rounds to it."""
    for key, printed in claim.printed.items():
        stated, computed = reading.stated[key], reading.computed[key]
        is_round = {
            "elasticities": True,
            "r0": stated == 1,
            **dict.fromkeys(("critical", "eigenvalues"), printed.digits == 1),
        }.get(claim.kind)
        if is_round and printed.step == 1 and abs(stated - computed) > 0.01:
            value = replace(reading, wrong=[key], stated={key: np.nan}).contrast(claim.kind)
            raise Undecided(
                f"{value}, so {printed.text} is right if it is rounded and wrong if it is exact; "
                "write it with its decimals"
            )


def _complex(parts: Iterable[Sequence[float]]) -> str:
    return ", ".join(f"{x:.6g}" + (f"{y:+.6g}i" if y else "") for x, y in parts)


def _shown(claim: Claim, reading: Reading) -> str:
    values = reading.computed
    if claim.kind == "eigenvalues":
        parts = [(x, values[IMAGINARY + k]) for k, x in values.items() if IMAGINARY + k in values]
        return _complex(parts)
    if claim.kind == "critical":
        pairs = zip(values.items(), reading.sort, strict=True)
        return "; ".join(f"{key} = {x:.9g}, where {event}" for (key, x), event in pairs)
    return f"{next(iter(values.values())):.9g}" if len(values) == 1 else listing(values)


def _as_identity(subject: Subject, claim: Claim, here: Reading | None, computed: str) -> Finding:
    general = {
        k: p
        for k, p in claim.printed.items()
        if p.is_general or (p.formula == ZERO and subject.infected_in(k))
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
                distance=(0,),
            )
        if (agreed := agreed + bool(reading)) == ENOUGH_SAMPLES:
            break
    if agreed < FEWEST_SAMPLES:
        raise Undecided("too few parameter sets were found at which the formula can be tested")
    held = (
        f", with {', '.join(subject.held)} held to keep the total conserved" if subject.held else ""
    )
    has_numbers = any(p.text and p.step for k, p in claim.printed.items() if k not in general)
    what = "The numbers agree here, and each formula" if has_numbers else "It agrees"
    sets = f"{agreed} random parameter sets{held}"
    return Finding("confirmed", computed, f"{what} to eight digits at {sets}.")


def _consequence(subject: Subject, claim: Claim, reading: Reading) -> str:
    def side(values: dict[str, float], key: str) -> float:
        pivot = subject.values.parameters[key] if claim.kind == "critical" else claim.kind == "r0"
        return float(np.sign(values[key] - pivot))

    if claim.kind == "eigenvalues" and reading.at:
        if subject.steady.why_not_ordinary:
            return f"The eigenvalues there are {_complex(reading.at.eigenvalues)}."
        return _consequence_for_stability(reading, reading.at)
    what = {"r0": "side of the threshold", "critical": "side that the scenario lies on"}
    matter = what.get(claim.kind, "sign")
    if all(side(reading.stated, key) == side(reading.computed, key) for key in reading.wrong):
        is_state = claim.kind == "equilibrium"
        kept = "the equilibrium exists" if is_state else f"the {matter} is the same"
        kept += (
            ", though it is unstable" if reading.at and reading.at.stability == "unstable" else ""
        )
        return f"This changes only the digits: {kept}."
    return f"This changes the conclusion: the {matter} differs."


def _consequence_for_stability(reading: Reading, at: Equilibrium) -> str:
    real = [x for key, x in reading.stated.items() if not key.startswith(IMAGINARY)]
    facts = f"The eigenvalues there are {_complex(at.eigenvalues)}."
    if max(real) <= 0 and len(real) < len(at.eigenvalues):
        return f"{facts} The state is {at.stability}."
    implied = "unstable" if max(real) > 0 else "stable" if max(real) < 0 else "marginal"
    effect = "only the digits" if implied == at.stability else "the conclusion"
    return f"{facts} This changes {effect}: the state is {at.stability}."


def _explaining_slips(subject: Subject, claim: Claim, reading: Reading) -> str:
    """The likeliest kind of slip that gives every printed digit, short of a coincidence."""
    like = reading if claim.kind == "critical" else None
    if (
        sum(printed.digits for printed in claim.printed.values()) < _FEWEST_DIGITS
        or (claim.kind in AT_AN_EQUILIBRIUM and subject.problem.doubt)
        or (like and set(like.sort) != {THRESHOLD})
    ):
        return ""
    tried, chance = 0, _chance_of_a_hit(claim, reading)
    for slips in _by_likelihood(subject):
        if (tried := tried + len(slips)) > _MOST_SLIPS or tried * chance > _MOST_CHANCE:
            break
        found: dict[tuple[str, ...], str] = {}
        for words, overrides in progress(slips, "looking for a slip"):
            with suppress(Undecided):
                if (other := read(subject.at(overrides), claim, like)) and not other.wrong:
                    found.setdefault(tuple(overrides), words)
        if found:
            return f"Every printed digit is reproduced with {', or with '.join(found.values())}."
    return ""


def _chance_of_a_hit(claim: Claim, reading: Reading) -> float:
    """That one slip gives the printed digits by luck: their window, over their error.

    Entries move together, so a second one counts for half, and a third for nothing.
    """
    windows = [
        min(1.0, 1.5 * float(step) / abs(reading.stated[key] - reading.computed[key]))
        for key in reading.wrong
        if (step := claim.printed[key].step)
    ]
    first, second, *_ = sorted([*windows, 1.0, 1.0])
    return float(first * second**0.5 / _SCATTER)


def _by_likelihood(subject: Subject) -> Iterator[list[Slip]]:
    values, shares = subject.values.parameters, subject.model.bounded_by_one

    def scaled(factor: Fraction, remark: str = "") -> list[Slip]:
        return [
            (f"{key} = {float(moved):g} in place of {float(value):g}{remark}", {key: moved})
            for key, value in values.items()
            for moved in (value * factor, value / factor)
            if value and not (key in shares and value <= 1 < moved)
        ]

    yield [(f"{key} = 0", {key: Fraction(0)}) for key, value in values.items() if value]
    yield [slip for power in (1, 2, 3) for slip in scaled(Fraction(10**power))]
    yield [
        (f"{a} and {b} swapped", {a: values[b], b: values[a]})
        for a, b in itertools.combinations(values, 2)
        if values[a] != values[b]
    ]
    yield [
        slip
        for units, factors in _TIME_FACTORS.items()
        for factor in factors
        for slip in scaled(factor, f", the factor between {units}")
    ]
