"""Single mistakes in the parameters that would explain a wrong number."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

from smokedyn.analyses.claims.comparison import AT_AN_EQUILIBRIUM, THRESHOLD, Reading, read
from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import Subject
from smokedyn.errors import Undecided
from smokedyn.progress import progress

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


def explaining_slips(subject: Subject, claim: Claim, reading: Reading) -> str:
    """The likeliest kind of slip that gives every printed digit, short of a coincidence."""
    like = reading if claim.kind == "critical" else None
    if (
        sum(printed.digits for printed in claim.printed.values()) < _FEWEST_DIGITS
        or (claim.kind in AT_AN_EQUILIBRIUM and subject.rest.doubt)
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
    values, shares = subject.values.parameters, subject.model.shares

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
