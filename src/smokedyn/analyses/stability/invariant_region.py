"""Whether solutions that start non-negative stay so, and stay bounded."""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import flint

from smokedyn.analyses.stability.result import Verdict
from smokedyn.analyses.stability.terms import (
    Terms,
    TermShape,
    ceiling,
    feasible_point,
    is_non_negative,
    split_terms,
    weighted,
)
from smokedyn.expressions.balls import to_fmpq
from smokedyn.expressions.tree import FIELD_DIGITS, ZERO, Expr, rounded
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.algebra.rings import to_fraction
from smokedyn.model.algebra.roots import real_roots
from smokedyn.model.conservation import Total, total_formula
from smokedyn.model.infected import vanishes
from smokedyn.model.model import Model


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


@dataclass(frozen=True)
class Bound:
    """W' <= inflow - decay W. With no decay, W never grows and its start is the limit."""

    weights: Total
    inflow: Fraction
    decay: Fraction
    limit: Fraction

    def __str__(self) -> str:
        total, limit = rounded(total_formula(self.weights)), f"{float(self.limit):.6g}"
        if not self.decay:
            return f"W = {total} has W' <= 0, so it stays at most its initial value, {limit}"
        return (
            f"W = {total} has W' <= {float(self.inflow):.6g} - {float(self.decay):.6g}*W, "
            f"so W <= {limit} is invariant and attracts"
        )


def bound_for(
    terms: Mapping[str, Terms],
    weights: Total,
    limits: Mapping[str, Fraction],
    start: Mapping[str, Fraction],
) -> Bound | None:
    """Drop losses that mix compartments, cap gains by `limits`, and bound what is left."""
    inflow = Fraction(0)
    powers: dict[str, dict[int, Fraction]] = {key: defaultdict(Fraction) for key in weights}
    for shape, coefficient in weighted(terms, weights).items():
        size, monomial = coefficient, shape.above
        if not (shape.pure_power and shape.pure_power[0] in weights):
            if coefficient < 0 and shape.is_non_negative:
                continue
            if (cap := ceiling(shape, limits)) is None:
                return None
            size, monomial = coefficient * cap[0], cap[1]
        if not monomial:
            inflow += size
        elif len(monomial) == 1 and monomial[0][0] in weights:
            powers[monomial[0][0]][monomial[0][1]] += size
        else:
            return None
    polys = {
        k: flint.fmpq_poly([to_fmpq(c[n]) for n in range(max(c, default=0) + 1)])
        for k, c in powers.items()
    }
    if any(poly.degree() > 0 and poly.leading_coefficient() > 0 for poly in polys.values()):
        return None
    linear = [
        -to_fraction(poly[1]) / weights[key] for key, poly in polys.items() if poly.degree() < 2
    ]
    own = [abs(to_fraction(poly[1])) / weights[key] or Fraction(1) for key, poly in polys.items()]
    decay = min(linear or own)
    for key, poly in polys.items():
        if poly.degree() > 1:
            shifted = poly + flint.fmpq_poly([0, to_fmpq(decay * weights[key])])
            peaks = [root for root in real_roots(shifted.derivative()) if root > 0]
            inflow += max([Fraction(0), *(to_fraction(shifted(to_fmpq(root))) for root in peaks)])
    if decay:
        return Bound(weights, inflow, decay, inflow / decay)
    return None if inflow else Bound(weights, inflow, decay, total_formula(weights).evaluate(start))


def _candidates(
    terms: Mapping[str, Terms],
    people: Sequence[str],
    totals: Sequence[Total],
    limits: Mapping[str, Fraction],
) -> Iterator[Total]:
    rest = [key for key in terms if key not in limits]
    yield dict.fromkeys([key for key in people if key in rest] or rest, Fraction(1))
    yield from (t for t in totals if min(t.values()) > 0 and t.keys() - limits.keys())
    yield from ({key: Fraction(1)} for key in rest)
    for group in dict.fromkeys(
        (tuple(key for key in people if key in rest), tuple(rest), tuple(terms))
    ):
        for margin in (Fraction(1, 1000), Fraction(0)):
            if len(group) > 1 and (weights := _cancelling_weights(terms, group, limits, margin)):
                yield weights


def _cancelling_weights(
    terms: Mapping[str, Terms],
    group: Sequence[str],
    limits: Mapping[str, Fraction],
    margin: Fraction,
) -> Total | None:
    """Weights of at least 1 under which every unbounded gain is outweighed by a loss."""
    shapes = list(dict.fromkeys(shape for key in group for shape in terms[key]))
    crowded = {s.pure_power[0] for s in shapes if s.pure_power and s.pure_power[1] > 1}
    rows, slack = [], []
    for shape in shapes:
        cap, power = ceiling(shape, limits), shape.pure_power
        if (cap and not cap[1]) or (power and power[1] == 1 and power[0] in crowded):
            continue
        rows.append([terms[key].get(shape, Fraction(0)) for key in group])
        slack.append(-sum(rows[-1], Fraction(0)) + (margin * min(rows[-1]) if power else 0))
    extra = feasible_point(rows, slack)
    return extra and {key: 1 + more for key, more in zip(group, extra, strict=True)} or None


def boundedness(
    model: Model, rhs: Mapping[str, Expr], totals: Sequence[Total], start: Mapping[str, Fraction]
) -> tuple[Verdict, list[Bound]]:
    """Assumes that solutions stay non-negative."""
    terms = split_terms(rhs)
    bounds: list[Bound] = []
    limits: dict[str, Fraction] = {}
    while len(limits) < len(rhs):
        attempts = (
            bound_for(terms, w, limits, start)
            for w in _candidates(terms, model.population, totals, limits)
        )
        if (bound := next(filter(None, attempts), None)) is None:
            loose = ", ".join(key for key in rhs if key not in limits)
            evidence = (
                f"No weighted total was found that bounds {loose}, nor a solution that escapes."
            )
            return _escape(model, rhs) or Verdict("undecided", evidence), bounds
        bounds.append(bound)
        limits = {key: bound.limit / weight for key, weight in bound.weights.items()} | limits
    region = [
        {"sum": rounded(total_formula(bound.weights), FIELD_DIGITS), "at_most": float(bound.limit)}
        for bound in bounds
    ]
    return Verdict(
        "proved", f"At non-negative states, {'; then '.join(map(str, bounds))}.", region=region
    ), bounds


def _escape(model: Model, rhs: Mapping[str, Expr]) -> Verdict | None:
    """A total whose derivative has no negative term, and does not fade as it grows."""
    for absent in dict.fromkeys([(), model.infected]):
        face = {
            key: rate.substitute(dict.fromkeys(absent, ZERO))
            for key, rate in rhs.items()
            if key not in absent
        }
        if not all(vanishes(rhs[key], absent, {}) for key in absent):
            continue
        terms = split_terms(face)
        for group in ([key for key in model.population if key in face], *([key] for key in face)):
            weights = dict.fromkeys(group, Fraction(1))
            growth = weighted(terms, weights)
            driven = {shape.pure_power[0] for shape in growth if shape.pure_power} >= weights.keys()
            if (
                group
                and all(c > 0 and s.is_non_negative for s, c in growth.items())
                and (driven or TermShape(()) in growth)
            ):
                where = f"With {', '.join(absent)} at zero, which lasts, " if absent else ""
                rate = rounded(tidy(total_formula(weights, face), list(face)))
                start = {key: float(key in group) for key in rhs}
                return Verdict(
                    "disproved",
                    f"{where}W = {total_formula(weights)} has W' = {rate}. So W grows without "
                    "bound from any such state with W > 0.",
                    start,
                )
    return None
