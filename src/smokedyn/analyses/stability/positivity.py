"""Whether solutions that start non-negative stay so."""

import random
from collections.abc import Mapping
from fractions import Fraction

from smokedyn.analyses.stability.result import Verdict
from smokedyn.analyses.stability.signs import is_non_negative
from smokedyn.expressions.tree import ZERO, Expr
from smokedyn.model.algebra.readable import tidy


def positivity(rhs: Mapping[str, Expr], typed: Mapping[str, Expr], scale: Fraction) -> Verdict:
    """`rhs` has numbers for parameters; `typed` is the same in the user's own symbols."""
    faces = {key: rate.substitute({key: ZERO}) for key, rate in rhs.items()}
    doubtful = [key for key, rate in faces.items() if not is_non_negative(rate)]
    if not doubtful:
        lines = "; ".join(
            f"at {k} = 0, {k}' = {tidy(e.substitute({k: ZERO}))}" for k, e in typed.items()
        )
        return Verdict(
            "proved",
            f"No compartment can fall through zero: {lines}. At these parameter values each is "
            "non-negative at every non-negative state at which it is defined.",
        )
    draw = random.Random(0)
    # Small states first: a counter-example within the population's own size is the telling one.
    for size in (scale * Fraction(10) ** power for power in (-1, -3, 0, 1, 3, 6)):
        for key in doubtful * 40:
            point = {k: size * draw.choice([0, 1, 2, 5, 10]) / 10 for k in rhs} | {key: Fraction(0)}
            if "t" in faces[key].names:
                point["t"] = Fraction(draw.randrange(1000), 10)
            try:
                rate = rhs[key].evaluate(point)
            except (ArithmeticError, ValueError):
                continue
            if rate < -size / 10**12:
                state = ", ".join(f"{k} = {float(v):g}" for k, v in point.items())
                evidence = f"At {state}, {key}' = {float(rate):.6g}, so {key} becomes negative."
                return Verdict("disproved", evidence, {k: float(v) for k, v in point.items()})
    key = doubtful[0]
    return Verdict(
        "undecided",
        f"At {key} = 0, {key}' = {typed[key].substitute({key: ZERO})}. Its sign could not be "
        "proved, and no state was found at which it is negative.",
    )
