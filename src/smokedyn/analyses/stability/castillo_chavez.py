"""Global stability of the smoking-free state, by the Castillo-Chavez conditions."""

import re
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

from smokedyn.analyses.stability.candidates import listed
from smokedyn.analyses.stability.invariant_region import Bound, bound_for
from smokedyn.analyses.stability.result import Verdict
from smokedyn.analyses.stability.terms import (
    Monomial,
    TermShape,
    feasible_point,
    is_non_negative,
    monomials,
    relaxed,
    split_terms,
)
from smokedyn.errors import Undecided
from smokedyn.expressions.parser import parse_stored
from smokedyn.expressions.tree import (
    FIELD_DIGITS,
    ZERO,
    Expr,
    add,
    multiply,
    name,
    number,
    rounded,
)
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.algebra.rings import Ring, definite_sign
from smokedyn.model.conservation import total_formula
from smokedyn.steady.result import Equilibrium
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import find_equilibria


def castillo_chavez(
    steady: SymbolicEquations,
    rhs: Mapping[str, Expr],
    free: Equilibrium,
    bounded: Verdict,
    bounds: list[Bound],
) -> Verdict:
    """Raises Undecided where the conditions are not shown to hold."""
    if free.stability == "marginal":
        raise Undecided("the smoking-free state is marginal")
    if bounded.verdict != "proved":
        raise Undecided("solutions are not proved to be non-negative and bounded")
    infected = steady.model.infected
    healthy = {
        k: rate.substitute(dict.fromkeys(infected, ZERO))
        for k, rate in rhs.items()
        if k not in infected
    }
    for terms in split_terms(healthy).values():
        if any(
            c and s != TermShape(()) and s.pure_power not in [(k, 1) for k in healthy]
            for s, c in terms.items()
        ):
            raise Undecided(
                "without smokers the system is not linear, so condition H1 is not proved"
            )
    # The certificate needs the state exactly, which a linear system gives at no cost.
    exact = find_equilibria(steady, infected)
    if exact.doubt or len(exact.points) != 1:
        raise Undecided(
            f"the smoking-free state is not known exactly: {exact.doubt or 'it is not unique'}"
        )
    values = exact.points[0] | steady.values.parameters
    slacks = _region(steady, rhs, bounds)
    gaps = []
    for key in infected:
        row = dict(zip(steady.names, steady.system.jacobian[steady.names.index(key)], strict=True))
        jacobian = {other: row[other].evaluate(values) for other in infected}
        if any(entry < 0 for other, entry in jacobian.items() if other != key):
            raise Undecided("the linearised infection matrix has a negative entry off its diagonal")
        gap = add(number(entry) * name(other) for other, entry in jacobian.items()) - rhs[key]
        if (certificate := _certificate(gap, slacks)) is None:
            raise Undecided(
                f"condition H2 is not proved: {key}' falls short of its linearisation by "
                f"{rounded(tidy(gap, steady.names))}, which may be negative in the attracting "
                "region. The condition is sufficient, not necessary"
            )
        gaps.append(f"for {key}, {certificate}")
    return Verdict(
        "proved",
        f"By the Castillo-Chavez conditions at {listed(steady, free.state)}. H1: without "
        "smokers the system is linear and stable. H2: the infected obey I' = A I - G, where A is "
        f"stable and non-negative off its diagonal, and G is, {'; '.join(gaps)}. Each bracket is "
        "non-negative in the region that attracts all solutions, so G >= 0 there.",
        region=[f"{rounded(slack, FIELD_DIGITS)} >= 0" for slack in slacks],
    )


def _region(steady: SymbolicEquations, rhs: Mapping[str, Expr], bounds: list[Bound]) -> list[Expr]:
    """Linear expressions that are non-negative wherever a solution can end up."""
    terms, start = split_terms(rhs), steady.values.initial_state()
    singles = [bound_for(terms, {key: Fraction(1)}, {}, start) for key in rhs]
    # A later bound may rest on an earlier limit, which holds for all starts only if it attracts.
    general = bounds if all(bound.decay for bound in bounds) else bounds[:1]
    slacks = [
        number(b.limit) - total_formula(b.weights) for b in (*singles, *general) if b and b.decay
    ]
    for total, level in zip(steady.totals, steady.levels, strict=True):
        gap = number(level.evaluate(steady.values.parameters)) - total_formula(total)
        slacks += [gap, -gap]
    for key, rate in rhs.items():
        inflow, decay = terms[key].get(TermShape(()), 0), -terms[key].get(TermShape(((key, 1),)), 0)
        if (
            inflow > 0
            and decay > 0
            and is_non_negative(rate - number(inflow) + number(decay) * name(key))
        ):
            slacks.append(name(key) - number(inflow / decay))
    return list(dict.fromkeys(slacks))


def _certificate(gap: Expr, slacks: list[Expr]) -> str | None:
    """Write the gap as monomials times slacks, plus terms with positive coefficients."""
    rational = relaxed(gap)
    ring = Ring([rational, *slacks])
    ratio = ring.ratio(rational)
    if definite_sign(ratio.den) != 1:
        return None
    target = monomials(ring, ratio.num)
    lowered = [
        tuple((k, n) for k, power in monomial if (n := power - (k == dropped)))
        for monomial, coefficient in target.items()
        if coefficient < 0
        for dropped in (None, *(key for key, _ in monomial))
    ]
    products = [
        _product(monomial) * slack for monomial in dict.fromkeys(lowered) for slack in slacks
    ]
    columns = [
        defaultdict(Fraction, monomials(ring, ring.ratio(product).num)) for product in products
    ]
    rows = list(dict.fromkeys([*target, *(monomial for column in columns for monomial in column)]))
    weights = (
        feasible_point(
            [[c[m] for c in columns] for m in rows], [target.get(m, Fraction(0)) for m in rows]
        )
        if lowered
        else []
    )
    if weights is None:
        return None
    used = [
        number(weight) * product
        for weight, product in zip(weights, products, strict=True)
        if weight
    ]
    rest = monomials(ring, ratio.num - ring.ratio(add(used)).num)
    below = add(number(c) * _product(m) for m, c in monomials(ring, ratio.den).items())
    written = add([*used, *(number(c) * _product(m) for m, c in rest.items())]) / below
    # A function that stands as one symbol is spelt out in its name.
    return re.sub(
        r"\[(.*?)\]", lambda inner: f"[{rounded(parse_stored(inner[1]))}]", str(rounded(written))
    )


def _product(monomial: Monomial) -> Expr:
    return multiply(name(key) ** number(power) for key, power in monomial)
