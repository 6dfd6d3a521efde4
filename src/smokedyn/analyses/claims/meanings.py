"""What a paper may have in mind with a claim: which R0, and proportions or numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import Subject, listing
from smokedyn.expressions.tree import Expr
from smokedyn.model.proportions import scales_with
from smokedyn.model.scenario import Values
from smokedyn.model.symbolic_system import System
from smokedyn.steady.problem import SymbolicProblem
from smokedyn.steady.proportions import in_proportions_of
from smokedyn.steady.result import IN_PROPORTIONS

# A population that grows or shrinks is never at equilibrium, so these mean nothing in numbers.
_ONLY_IN_PROPORTIONS = ("globally_stable", "endemic_equilibria", "bifurcation")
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


def meanings(claim: Claim, problem: SymbolicProblem, usages: Sequence[Usage]) -> Iterator[Meaning]:
    """The likeliest first. What rests on R0 is about the R0 that the paper was seen to use."""
    problem = problem.with_values(claim.parameters)
    views = _views(claim, problem)
    usages = [u for u in usages if u.system is problem.system and u.covers(problem.values)]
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
            if (
                view.subject.is_in_proportions == usage.subject.is_in_proportions
                or claim.kind in _OF_A_STATE
            ):
                yield _with_usage(view, usage)
    units = {usage.subject.is_in_proportions for usage in same}
    is_tied = (
        units if claim.kind in _OF_A_STATE else units & {v.subject.is_in_proportions for v in views}
    )
    for view in views:
        if not is_tied or (view.subject.is_in_proportions in units and not is_index):
            yield view


def _with_usage(view: Meaning, usage: Usage) -> Meaning:
    product = usage.subject.product
    is_alike = view.subject.is_in_proportions == usage.subject.is_in_proportions
    if is_alike and not usage.is_own:
        whose = f"R0 here is that of {product}. " if product != view.subject.product else ""
        return Meaning(replace(view.subject, product=product), whose + view.remark)
    whose = f"the paper's own formula ({usage.key})"
    if is_alike:
        whose += ", an equivalent threshold"
    subject = replace(view.subject, product=product, own_r0=usage.formula)
    return Meaning(subject, f"R0 here is {whose}. {view.remark}")


def _views(claim: Claim, problem: SymbolicProblem) -> list[Meaning]:
    # A formula for the case "no relapse" or "all quit for good" need not hold outside it.
    case = {
        key: float(value)
        for key, value in claim.parameters.items()
        if value in (0, 1) and claim.names and key not in (*claim.names, *claim.printed)
    }
    held = f"This is for the case {listing(case)}. " if case else ""
    own = Subject(problem, claim.product, fixed=tuple(case))
    varying = claim.printed if claim.kind in ("critical", "bifurcation") else ()
    analysed = replace(problem, varying=tuple(varying)).in_proportions
    if not analysed.in_numbers:
        return [Meaning(own, held), *_per_head(claim, own, held)]
    proportions = replace(own, problem=replace(analysed, varying=()))
    what = "This and its R0 are" if claim.kind == "bifurcation" else "This is"
    views = [
        Meaning(proportions, f"{held}{what} {in_proportions_of(analysed.model)}."),
        Meaning(own, f"{held}This is in numbers, not in shares."),
    ]
    if claim.kind in _OF_A_STATE and any(
        key in analysed.model.population and p.formula and p.step and p.formula.evaluate({}) > 1
        for key, p in claim.printed.items()
    ):
        hint = "The population grows or shrinks; for its shares, give fractions of 1."
        return [Meaning(own, f"{views[1].remark} {hint}")]
    return views[:1] if claim.kind in (*_ONLY_IN_PROPORTIONS, "stable", "unstable") else views


def _per_head(claim: Claim, subject: Subject, held: str) -> list[Meaning]:
    """A constant population whose rates scale with it is often written in proportions too."""
    people, start = subject.model.population, subject.values.initial_state()
    size = sum(start[key] for key in people)
    if claim.kind not in _OF_A_STATE or size in (0, 1) or not scales_with(subject.model, people):
        return []
    proportions = subject.at({key: start[key] / size for key in people})
    return [Meaning(proportions, f"{held}This is {IN_PROPORTIONS}.")]
