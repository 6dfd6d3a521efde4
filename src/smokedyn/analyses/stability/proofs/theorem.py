"""What a certificate says, in the model's own names and with numbers that people can read."""

from fractions import Fraction

from smokedyn.analyses.stability.proofs.certificate import Certificate, LyapunovStep, Quotient
from smokedyn.analyses.stability.proofs.search import after
from smokedyn.analyses.stability.proofs.space import Space
from smokedyn.analyses.stability.result import Descent, Level, Range, Theorem, Verdict, Volterra
from smokedyn.expressions.tree import (
    FIELD_DIGITS,
    ONE,
    Expr,
    add,
    multiply,
    name,
    number,
    rational,
    rounded,
)
from smokedyn.model.algebra.rings import Poly, to_fraction


def theorem_of(certificate: Certificate, space: Space) -> Theorem:
    """`space` is the set on which the totals have their levels."""
    state = {
        key: float(space.value(scale)) * is_there
        for key, scale, is_there in zip(space.names, space.scales, space.present, strict=True)
    }
    levels = [
        Level(*_as_sum(space, space.parsed(t.gap)), float(space.value(space.parsed(t.decay))))
        for t in certificate.totals
    ]
    ranges: dict[Expr, list[float | None]] = {}
    for face in certificate.faces:
        slack = space.factors[face.factor]
        is_upper = space.approximate(slack).leading_coefficient() < 0
        total, limit = _as_sum(space, -slack if is_upper else slack)
        ranges.setdefault(total, [None, None])[is_upper] = limit
    descents = []
    for step in certificate.steps:
        smaller = after(space, step, certificate.faces, certificate.steps[0].logs)
        descents.append(_descent(step, space, smaller))
        space = smaller
    return Theorem(state, levels, [Range(key, *ends) for key, ends in ranges.items()], descents)


def verdict_of(theorem: Theorem, in_shares: bool) -> Verdict:
    def short(value: float) -> Expr:
        return _short(rational(value))

    slacks = [
        slack
        for level in theorem.totals
        for slack in (short(level.value) - level.sum, level.sum - short(level.value))
    ]
    for bound in theorem.bounds:
        slacks += [] if bound.low is None else [bound.sum - short(bound.low)]
        slacks += [] if bound.high is None else [short(bound.high) - bound.sum]
    state = ", ".join(f"{key} = {value:.6g}" for key, value in theorem.state.items())
    is_bound = sum(not total.decay for total in theorem.totals) > in_shares
    same = " and with the scenario's conserved totals" if is_bound else ""
    method = (
        "A Lyapunov function falls in a region that attracts them all, and LaSalle's principle "
        "leaves only this state."
        if theorem.steps
        else "The totals that settle leave no other state."
    )
    return Verdict(
        "proved",
        f"Every solution that starts with {theorem.positive}{same} tends to ({state}). "
        f"{method} The certificate is checked in exact arithmetic.",
        region=[f"{slack} >= 0" for slack in slacks],
        lyapunov=_in_compartments(theorem.steps[0], theorem.state) if theorem.steps else None,
        theorem=theorem,
    )


def _in_compartments(descent: Descent, state: dict[str, float]) -> Expr:
    """The function, without the shorthand u and z."""
    u = {f"u_{key}": name(key) / number(size) for key, size in state.items() if size}
    z = {f"z_{key}": u[f"u_{key}"] - ONE if size else name(key) for key, size in state.items()}
    logs = (number(v.weight) * (v.of - ONE - Expr("log", (v.of,))) for v in descent.logs)
    return rounded(add([*logs, descent.polynomial]).substitute(u | z), FIELD_DIGITS)


def _as_sum(space: Space, gap: Poly) -> tuple[Expr, float]:
    """An affine polynomial as a sum of compartments, and the level at which it is 0."""
    weights = {
        space.names[i]: space.value(gap.derivative(i)) / space.value(space.scales[i])
        for i in sorted(space.held(gap))
    }
    least = min(map(abs, weights.values()))
    level = -space.value(space.constant(gap)) / least
    return add(_short(w / least) * name(key) for key, w in weights.items()), float(level)


def _short(value: Fraction) -> Expr:
    return rounded(number(value), FIELD_DIGITS)


def _formula(space: Space, poly: Poly, letter: str) -> Expr:
    """In u = x/x* or z = u - 1. Of a compartment that dies out, both are the compartment."""
    images = [
        (y + int(letter == "z") if is_there else y * space.inverse(scale))
        for y, scale, is_there in zip(space.y, space.scales, space.present, strict=True)
    ]
    rough = space.approximate(poly.compose(*images, space.marker, space.a) % space.modulus)
    symbols = [name(f"{letter}_{key}") for key in space.names]
    return add(
        _short(to_fraction(coefficient))
        * multiply(s ** number(int(n)) for s, n in zip(symbols, powers, strict=False) if n)
        for powers, coefficient in sorted(rough.terms(), key=lambda term: sum(term[0]))
    )


def _descent(step: LyapunovStep, space: Space, smaller: Space) -> Descent:
    def volterra(quotient: Quotient) -> Volterra:
        above, below = (
            multiply(_formula(space, space.factors[k], "u") for k in side)
            for side in (quotient.above, quotient.below)
        )
        return Volterra(float(space.value(space.parsed(quotient.weight))), above / below)

    polynomial = space.parsed(step.polynomial)
    return Descent(
        list(map(volterra, step.logs)),
        _formula(space, polynomial, "z"),
        list(map(volterra, step.quotients)),
        len(step.squares),
        {
            space.names[i]: _formula(
                space, value * (space.one if space.present[i] else space.scales[i]), "u"
            )
            for i, value in sorted(smaller.solved.items())
            if value != space.solved.get(i)
        },
    )
