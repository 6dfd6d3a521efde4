"""What a paper may have in mind with a claim: which R0, and shares or numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import Subject, listing
from smokedyn.expressions.tree import Expr
from smokedyn.model.proportions import scales_with
from smokedyn.model.scenario import Values
from smokedyn.model.system import System
from smokedyn.steady.equilibria.records import IN_SHARES
from smokedyn.steady.proportions import as_analysed, in_shares_of

# A population that grows or shrinks is never at rest, so these mean nothing in numbers.
_ONLY_IN_SHARES = ("globally_stable", "endemic_equilibria", "bifurcation")
_OF_A_STATE = ("equilibrium", "is_equilibrium", "stable", "unstable")


@dataclass(frozen=True)
class Meaning:
    subject: Subject
    remark: str


@dataclass(frozen=True)
class Usage:
    """A paper's confirmed formula for R0, by its `key`. It `is_own` unless it is ours."""

    key: str
    system: System
    subject: Subject
    formula: Expr
    is_own: bool

    def covers(self, values: Values) -> bool:
        """A formula for a special case says nothing outside it."""
        case = self.subject.values.parameters
        return all(values.parameters[key] == case[key] for key in self.subject.fixed)


def meanings(
    claim: Claim, system: System, values: Values, usages: Sequence[Usage]
) -> Iterator[Meaning]:
    """The likeliest first. What rests on R0 is about the R0 that the paper was seen to use."""
    values = values.overridden(claim.parameters)
    views, usages = _views(claim, system, values), [u for u in usages if u.covers(values)]
    texts = [printed.text for printed in claim.printed.values()]
    is_index = claim.kind == "elasticities" and claim.subject in ("", "r0")
    is_index |= claim.kind in ("raises", "lowers") and "r0" in texts
    uses_r0 = claim.kind in ("r0", "r0_bound", "critical") or "r0" in claim.names
    if claim.r0_formula or not (is_index or uses_r0):
        yield from views
        # Indices `of` a product may be those of its own number, if the paper gives that.
        usages = [u for u in usages if claim.subject == u.subject.product != ""]
        if not (usages and claim.kind == "elasticities"):
            return
        is_index = True
    same = [usage for usage in usages if usage.subject.product == claim.product]
    for usage in usages if is_index or "r0" in claim.names else same:
        for view in views:
            if view.subject.in_shares == usage.subject.in_shares or claim.kind in _OF_A_STATE:
                yield _with_usage(view, usage)
    units = {usage.subject.in_shares for usage in same}
    is_tied = units if claim.kind in _OF_A_STATE else units & {v.subject.in_shares for v in views}
    for view in views:
        if not is_tied or (view.subject.in_shares in units and not is_index):
            yield view


def _with_usage(view: Meaning, usage: Usage) -> Meaning:
    product, is_alike = usage.subject.product, view.subject.in_shares == usage.subject.in_shares
    if is_alike and not usage.is_own:
        whose = f"R0 here is that of {product}. " if product != view.subject.product else ""
        return Meaning(replace(view.subject, product=product), whose + view.remark)
    whose = f"the paper's own formula ({usage.key}){', an equivalent threshold' * is_alike}"
    subject = replace(view.subject, product=product, own_r0=usage.formula)
    return Meaning(subject, f"R0 here is {whose}. {view.remark}")


def _views(claim: Claim, system: System, values: Values) -> list[Meaning]:
    # A formula for the case "no relapse" or "all quit for good" need not hold outside it.
    case = {
        key: float(value)
        for key, value in claim.parameters.items()
        if value in (0, 1) and claim.names and key not in (*claim.names, *claim.printed)
    }
    held = f"This is for the case {listing(case)}. " if case else ""
    own = Subject(system, values, claim.product, fixed=tuple(case))
    varying = claim.printed if claim.kind in ("critical", "bifurcation") else ()
    analysed, shared = as_analysed(system, values, varying)
    if analysed is system:
        return [Meaning(own, held), *_per_head(claim, own, held)]
    shares = replace(own, system=analysed, values=shared, in_shares=True)
    what = "This and its R0 are" if claim.kind == "bifurcation" else "This is"
    views = [
        Meaning(shares, f"{held}{what} {in_shares_of(analysed.model)}."),
        Meaning(own, f"{held}This is in numbers, not in shares."),
    ]
    if claim.kind in _OF_A_STATE and any(
        key in analysed.model.population and p.formula and p.step and p.formula.evaluate({}) > 1
        for key, p in claim.printed.items()
    ):
        hint = "The population grows or shrinks; for its shares, give fractions of 1."
        return [Meaning(own, f"{views[1].remark} {hint}")]
    return views[:1] if claim.kind in (*_ONLY_IN_SHARES, "stable", "unstable") else views


def _per_head(claim: Claim, subject: Subject, held: str) -> list[Meaning]:
    """A constant population whose rates scale with it is often written in shares too."""
    people, start = subject.model.population, subject.values.initial_state()
    size = sum(start[key] for key in people)
    if claim.kind not in _OF_A_STATE or size in (0, 1) or not scales_with(subject.model, people):
        return []
    shares = subject.at({key: start[key] / size for key in people})
    return [Meaning(shares, f"{held}This is {IN_SHARES}.")]
