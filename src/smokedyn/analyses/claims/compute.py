"""One verdict for each claim of a paper."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from smokedyn.analyses.claims import statements, thresholds
from smokedyn.analyses.claims.meanings import Meaning, Usage, meanings
from smokedyn.analyses.claims.quantities import judge_quantities
from smokedyn.analyses.claims.records import IMAGINARY, Claim
from smokedyn.analyses.claims.spec import SCOPE
from smokedyn.analyses.claims.subject import Finding, Subject
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.io.codec import encode
from smokedyn.io.results import Table
from smokedyn.progress import progress
from smokedyn.steady.problem import SymbolicProblem, steady_problem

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


def claims_table(claims: Mapping[str, Claim], cases: Mapping[str, Case]) -> Table:
    findings: dict[str, Finding] = {}
    usages: list[Usage] = []
    systems: dict[str, Case] = {}  # the first case of each model, so that it is derived once
    # Formulas for R0 come first, since the other claims may rest on them.
    for key in progress(sorted(claims, key=lambda key: not claims[key].r0_formula), "claims"):
        claim = claims[key]
        given = cases[claim.scenario]
        try:
            case = _case_of(claim, given)
        except Undecided as reason:
            findings[key] = Finding("undecided", "", f"Undecided, because {reason}.")
            continue
        system, values = systems.setdefault(encode(case.model), case).system, case.values
        stratified = steady_problem(given.system, given.values) if values.is_written_out else None
        problem = SymbolicProblem(system, values, stratified=stratified)
        found, subject = _best(claim, meanings(claim, problem, usages))
        if found.verdict == "confirmed" and claim.r0_formula and "r0" not in claim.names:
            usages.append(Usage(key, system, subject, claim.r0_formula, found.is_another_r0))
        zeros = {k: x for k, x in values.parameters.items() if not x and k not in claim.names}
        special = replace(claim, parameters=zeros | claim.parameters)
        if (
            found.verdict == "refuted"
            and claim.names
            and special != claim
            and _best(special, meanings(special, problem, usages))[0].verdict == "confirmed"
        ):
            hint = (
                f"It holds while {' = '.join(zeros)} = 0; if the paper means that case alone, "
                "give it under the claim's `parameters`."
            )
            found = replace(found, explanation=f"{found.explanation} {hint}")
        findings[key] = found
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


def _case_of(claim: Claim, case: Case) -> Case:
    """The claim's own values come first if one of them takes the place of a table."""
    if claim.parameters.keys() & case.values.timed:
        case = case.with_values(claim.parameters)
    case = case.within(SCOPE)
    if claim.lacks_levels:
        raise Undecided(
            "it names a whole parameter or compartment where one of its levels is needed",
            "needs-level",
        )
    return case


def _best(claim: Claim, options: Iterator[Meaning]) -> tuple[Finding, Subject]:
    """Confirmed if it is in any meaning; or else as the likeliest has it, or the nearest."""
    findings = []
    for meaning in options:
        subject, formula = meaning.subject, claim.r0_formula
        try:
            judge = _JUDGES.get(claim.kind, judge_quantities)
            found = (
                thresholds.judge_r0_formula(subject, formula) if formula else judge(subject, claim)
            )
        except Undecided as reason:
            found = Finding("undecided", "", f"Undecided, because {reason}.")
        explanation = f"{found.explanation} {meaning.remark}".strip()
        findings.append((replace(found, explanation=explanation), subject))
        if found.verdict == "confirmed":
            return findings[-1]
    # An R0 that is wrong for the proportions may still be right for the numbers.
    doubts = [pair for pair in findings if pair[0].verdict == "undecided"]
    if doubts and (claim.kind in ("r0", "r0_bound") or doubts[0] is findings[0]):
        return doubts[0]
    return min(findings, key=lambda pair: pair[0].distance)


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
        return "eigenvalues " + ", ".join(f"{x}{y}i" if y else x for x, y in parts)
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
    return f"({entries}) is an equilibrium" if claim.kind == "is_equilibrium" else entries + of
