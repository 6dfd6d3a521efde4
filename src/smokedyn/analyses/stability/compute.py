"""The global verdicts for one scenario, and the certificates that they rest on."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from smokedyn.analyses.stability.candidates import endemic_candidate, smoking_free_candidate
from smokedyn.analyses.stability.castillo_chavez import castillo_chavez
from smokedyn.analyses.stability.invariant_region import Bound, boundedness, positivity
from smokedyn.analyses.stability.proofs.certificate import Certificate
from smokedyn.analyses.stability.result import Stability, Verdict
from smokedyn.analyses.stability.spec import SCOPE
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.conservation import conserved_totals
from smokedyn.steady.problem import SymbolicProblem
from smokedyn.steady.result import Equilibria, Equilibrium
from smokedyn.steady.symbolic.equations import SymbolicEquations


def stability_report(case: Case, found: Equilibria) -> tuple[Stability, dict[str, Certificate]]:
    try:
        case = case.within(SCOPE)
    except Undecided as reason:
        return Stability(*[_undecided(reason)] * 4), {}
    problem = SymbolicProblem(case.system, case.values)
    own = Prover(problem, found)
    if memory := problem.model.why_not_ordinary_at(problem.values):
        verdict = _undecided(Undecided(f"{memory}, and the proofs are for ordinary equations"))
        return Stability(verdict, verdict, *map(own.globally_stable, ("free", "endemic"))), {}
    analysed = Prover(problem.in_proportions, found) if found.in_shares else own
    verdicts = [analysed.globally_stable(kind) for kind in ("free", "endemic")]
    if found.in_shares:
        verdicts = [replace(v, evidence=f"{v.evidence} All this is in shares.") for v in verdicts]
    return Stability(own.positive, own.bounds[0], *verdicts), analysed.certificates


class Prover:
    """`found` are the equilibria of this problem."""

    def __init__(self, problem: SymbolicProblem, found: Equilibria) -> None:
        self.problem, self.found = problem, found
        self.model, self.values = problem.model, problem.values
        self.typed = {key: self.model.rhs[key] for key in self.model.dynamic}
        self.rhs = {key: at_values(e, self.values.parameters) for key, e in self.typed.items()}
        self.certificates: dict[str, Certificate] = {}

    @cached_property
    def positive(self) -> Verdict:
        start = self.values.initial_state()
        return positivity(self.rhs, self.typed, max(map(abs, start.values())) or Fraction(1))

    @cached_property
    def bounds(self) -> tuple[Verdict, list[Bound]]:
        try:
            if self.positive.verdict != "proved":
                raise Undecided("the method needs solutions that are proved to stay non-negative")
            totals = conserved_totals(self.typed, self.values.parameters)
            return boundedness(self.model, self.rhs, totals, self.values.initial_state())
        except Undecided as reason:
            return _undecided(reason), []

    def globally_stable(self, kind: str) -> Verdict:
        try:
            steady = self.problem.equations
            if not steady.model.infected:
                raise Undecided("the model lists no `infected` compartments")
            if steady.why_not_ordinary:
                return self._unless_disproved(steady, kind)
            if kind == "free":
                return self._free(steady)
            target = endemic_candidate(steady, self.found)
            return target if isinstance(target, Verdict) else self._by_lyapunov(steady, target)
        except Undecided as reason:
            return _undecided(reason)

    def _unless_disproved(self, steady: SymbolicEquations, kind: str) -> Verdict:
        """Another equilibrium, or local instability, counts against it whatever the memory."""
        reason = Undecided(f"{steady.why_not_ordinary}, and the proofs are for ordinary equations")
        if kind == "free":
            target = smoking_free_candidate(steady, self.found, _undecided(reason))
        else:
            target = endemic_candidate(steady, self.found)
        return target if isinstance(target, Verdict) else _undecided(reason)

    def _free(self, steady: SymbolicEquations) -> Verdict:
        bounded, bounds = self.bounds
        target = smoking_free_candidate(steady, self.found, bounded)
        if isinstance(target, Verdict):
            return target
        try:
            classical = castillo_chavez(steady, self.rhs, target, bounded, bounds)
        except Undecided as first:
            try:
                return self._by_lyapunov(steady, target)
            except Undecided as second:
                both = f"{second}. The Castillo-Chavez conditions do not decide either: {first}"
                raise Undecided(both) from None
        with suppress(Undecided):
            proof = self._by_lyapunov(steady, target)
            return replace(classical, lyapunov=proof.lyapunov, theorem=proof.theorem)
        return classical

    def _by_lyapunov(self, steady: SymbolicEquations, target: Equilibrium) -> Verdict:
        # The solver is slow to import, and many scenarios have nothing to prove.
        from smokedyn.analyses.stability.proofs.prove import prove
        from smokedyn.analyses.stability.proofs.theorem import verdict_of

        if self.positive.verdict != "proved":
            raise Undecided("solutions are not proved to stay non-negative")
        certificate, theorem = prove(steady, target.state, [b.weights for b in self.bounds[1]])
        self.certificates[f"{target.kind}_globally_stable"] = certificate
        return verdict_of(theorem, bool(self.model.dilution))


def _undecided(reason: Undecided) -> Verdict:
    return Verdict("undecided", f"Undecided, because {reason}.")
