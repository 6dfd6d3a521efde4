"""One verdict for each claim of a paper."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from smokedyn.analyses.claims import statements, thresholds
from smokedyn.analyses.claims.quantities import judge_quantities
from smokedyn.analyses.claims.records import IMAGINARY, Claim
from smokedyn.analyses.claims.subject import Finding, Subject
from smokedyn.config.records import Values
from smokedyn.dynamics.shares import IN_SHARES, as_analysed
from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr
from smokedyn.model.system import System
from smokedyn.progress import progress
from smokedyn.store.table import Table

_JUDGES: dict[str, Callable[[Subject, Claim], Finding]] = {
    "r0_bound": thresholds.judge_r0_bound,
    "bifurcation": thresholds.judge_direction,
    "is_equilibrium": statements.judge_is_equilibrium,
    "stable": statements.judge_stability,
    "unstable": statements.judge_stability,
    "globally_stable": statements.judge_global_stability,
    "endemic_equilibria": statements.judge_count,
    "raises": statements.judge_effect,
    "lowers": statements.judge_effect,
}
# A population that grows or shrinks is never at rest, so these mean nothing in numbers.
_ONLY_IN_SHARES = ("stable", "unstable", "globally_stable", "endemic_equilibria", "bifurcation")


def claims_table(
    claims: Mapping[str, Claim], scenarios: Mapping[str, tuple[System, Values]]
) -> Table:
    def topic(claim: Claim) -> tuple[object, ...]:
        return scenarios[claim.scenario][0].model, claim.products[
            : claim.kind != "endemic_equilibria"
        ]

    findings: dict[str, Finding] = {}
    # Formulas for R0 come first, since the other claims may rest on them.
    for key in progress(sorted(claims, key=lambda key: not _r0_formula(claims[key])), "claims"):
        claim = claims[key]
        formulas = {
            other: _r0_formula(claims[other]) if found.is_another_r0 else None
            for other, found in findings.items()
            if _r0_formula(claims[other])
            and found.verdict == "confirmed"
            and topic(claims[other]) == topic(claim)
        }
        findings[key] = _best(claim, _meanings(claim, *scenarios[claim.scenario], formulas))
    rows = [
        [
            key,
            claim.where,
            _printed(claim),
            findings[key].computed,
            findings[key].verdict,
            f"{findings[key].explanation} {claim.note}".strip(),
            claim.scenario,
        ]
        for key, claim in claims.items()
    ]
    return Table(
        ["claim", "where", "printed", "computed", "verdict", "explanation", "scenario"], rows
    )


def _r0_formula(claim: Claim) -> Expr | None:
    is_formula = claim.kind == "r0" and claim.printed["r0"].is_general
    return claim.printed["r0"].formula if is_formula else None


def _meanings(
    claim: Claim, system: System, values: Values, formulas: Mapping[str, Expr | None]
) -> Iterator[tuple[Subject, str]]:
    """What the paper may have in mind, the likeliest first, each with a remark that says so.

    `formulas` are its confirmed ones for R0, with None for those that are ours.
    """
    values = values.overridden(claim.parameters)
    product = claim.products[0] if claim.products and claim.kind != "endemic_equilibria" else ""
    varying = claim.printed if claim.kind in ("critical", "bifurcation") else ()
    analysed = Subject(*as_analysed(system, values, varying), product)
    views = [(analysed, "")]
    if analysed.system is not system:
        views = [(replace(analysed, in_shares=True), f"This is {IN_SHARES}.")]
        if claim.kind not in _ONLY_IN_SHARES:
            views.append((Subject(system, values, product), "This is in numbers, not in shares."))

    is_index = claim.subject in ("", "r0") and claim.kind == "elasticities"
    is_index |= claim.kind in ("raises", "lowers") and "r0" in (
        p.text for p in claim.printed.values()
    )
    is_value = claim.kind in ("r0", "r0_bound") and not _r0_formula(claim)
    uses_r0 = any(p.formula and "r0" in p.formula.names for p in claim.printed.values())
    own = {key: f for key, f in formulas.items() if f and "r0" not in f.names}
    own = own if is_index or is_value or (uses_r0 and claim.kind != "r0") else {}
    for subject, remark in views:
        for key, formula in own.items():
            whose = f"R0 here is the paper's own formula ({key}), an equivalent threshold."
            yield replace(subject, own_r0=formula), f"{whose} {remark}"
        if not (is_index and own) or None in formulas.values():
            yield subject, remark


def _best(claim: Claim, meanings: Iterator[tuple[Subject, str]]) -> Finding:
    """Confirmed if it is in any meaning; or else as the likeliest has it."""
    findings = []
    for subject, remark in meanings:
        try:
            formula, judge = _r0_formula(claim), _JUDGES.get(claim.kind, judge_quantities)
            found = (
                thresholds.judge_r0_formula(subject, formula) if formula else judge(subject, claim)
            )
        except Undecided as reason:
            found = Finding("undecided", "", f"Undecided, because {reason}.")
        findings.append(replace(found, explanation=f"{found.explanation} {remark}".strip()))
        if found.verdict == "confirmed":
            return findings[-1]
    return findings[0]


def _printed(claim: Claim) -> str:
    texts = {key: " ".join(printed.text.split()) for key, printed in claim.printed.items()}
    for key, printed in claim.printed.items():
        if printed.text.isidentifier() and printed.formula and printed.formula.args:
            texts[key] = str(printed.formula)  # an abbreviation alone would tell a reader nothing
    of = f" (of {' and '.join(claim.products)})" if claim.products else ""
    if claim.kind in ("r0", "endemic_equilibria"):
        return texts[claim.kind] + of
    if claim.kind == "r0_bound":
        return f"R0 {claim.subject} {texts['r0']}{of}"
    if claim.kind == "globally_stable":
        return f"the {claim.subject} equilibrium is globally stable"
    if claim.kind == "eigenvalues":
        parts = [(x, texts[IMAGINARY + k]) for k, x in texts.items() if IMAGINARY + k in texts]
        return "eigenvalues " + ", ".join(f"{x}{y}{'i' * bool(y)}" for x, y in parts)
    if claim.kind in ("raises", "lowers"):
        return ", ".join(f"{key} {claim.kind} {text}" for key, text in texts.items())
    entries = ", ".join(
        f"{key}{':' if claim.kind in ('bifurcation', 'elasticities') else ' ='} {text}"
        for key, text in texts.items()
    )
    if claim.kind in ("stable", "unstable"):
        return (
            f"({entries}) is {claim.kind}"
            if entries
            else f"the {claim.subject} equilibrium is {claim.kind}"
        )
    if claim.kind == "critical":
        return f"critical {entries}{of}"
    return f"({entries}) is an equilibrium" if claim.kind == "is_equilibrium" else entries
