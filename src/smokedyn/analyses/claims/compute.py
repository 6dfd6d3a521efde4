"""One verdict for each claim of a paper."""

from collections.abc import Callable, Mapping

from smokedyn.analyses.claims import statements
from smokedyn.analyses.claims.quantities import judge_quantities
from smokedyn.analyses.claims.records import Claim
from smokedyn.analyses.claims.subject import Finding, Subject, agrees
from smokedyn.analyses.claims.thresholds import judge_r0_formula
from smokedyn.config.records import Values
from smokedyn.errors import Undecided
from smokedyn.model.system import System
from smokedyn.progress import progress
from smokedyn.store.table import Table

_JUDGES: dict[str, Callable[[Subject, Claim], Finding]] = {
    "is_equilibrium": statements.judge_is_equilibrium,
    "stable": statements.judge_stability,
    "unstable": statements.judge_stability,
    "endemic_equilibria": statements.judge_count,
    "bifurcation": statements.judge_direction,
    "raises": statements.judge_effect,
    "lowers": statements.judge_effect,
}


def claims_table(
    claims: Mapping[str, Claim], scenarios: Mapping[str, tuple[System, Values]]
) -> Table:
    subjects = {key: Subject(*scenarios[c.scenario]).at(c.parameters) for key, c in claims.items()}
    findings = {key: _judge(subjects[key], claims[key]) for key in progress(list(claims), "claims")}
    table = Table(
        ["claim", "where", "printed", "computed", "verdict", "explanation", "scenario"], []
    )
    for key, claim in claims.items():
        finding = findings[key]
        if claim.kind == "r0" and finding.verdict == "refuted":
            peers = [
                k
                for k, c in claims.items()
                if c.kind == "r0" and findings[k].verdict == "confirmed"
            ]
            own = {k: claims[k] for k in peers if subjects[k].model == subjects[key].model}
            finding = _by_own_formula(subjects[key], claim, own) or finding
        explanation = f"{finding.explanation} {claim.note}".strip()
        table.rows.append(
            [
                key,
                claim.where,
                _printed(claim),
                finding.computed,
                finding.verdict,
                explanation,
                claim.scenario,
            ]
        )
    return table


def _judge(subject: Subject, claim: Claim) -> Finding:
    try:
        if claim.kind == "r0" and (formula := claim.printed["r0"].formula) and formula.names:
            return judge_r0_formula(subject, formula)
        return _JUDGES.get(claim.kind, judge_quantities)(subject, claim)
    except Undecided as reason:
        return Finding("undecided", "", f"Undecided, because {reason}.")


def _by_own_formula(
    subject: Subject, claim: Claim, confirmed: Mapping[str, Claim]
) -> Finding | None:
    """A paper with its own valid R0 is entitled to that formula's value."""
    printed = claim.printed["r0"]
    for key, other in confirmed.items():
        formula = other.printed["r0"].formula
        if formula and formula.names and printed.formula and not printed.formula.names:
            value = subject.value_of(formula)
            if agrees(printed, subject.value_of(printed.formula), value):
                explanation = (
                    f"It is the value of the paper's own formula ({key}), an equivalent threshold."
                )
                return Finding("confirmed", f"{value:.9g}", explanation)
    return None


def _printed(claim: Claim) -> str:
    texts = {key: " ".join(printed.text.split()) for key, printed in claim.printed.items()}
    for key, printed in claim.printed.items():
        if printed.text.isidentifier() and printed.formula and printed.formula.args:
            texts[key] = str(printed.formula)  # an abbreviation alone would tell a reader nothing
    if claim.kind in ("r0", "endemic_equilibria"):
        return texts[claim.kind]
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
    return f"({entries}) is an equilibrium" if claim.kind == "is_equilibrium" else entries
