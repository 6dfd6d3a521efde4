"""The global verdicts for one scenario, and the certificates that they rest on."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from smokedyn.analyses.stability.boundedness import Bound, boundedness
from smokedyn.analyses.stability.candidates import endemic_candidate, free_candidate
from smokedyn.analyses.stability.free_state import castillo_chavez
from smokedyn.analyses.stability.positivity import positivity
from smokedyn.analyses.stability.proofs.certificate import Certificate
from smokedyn.analyses.stability.result import Stability, Verdict
from smokedyn.analyses.stability.spec import SCOPE
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.conservation import conserved_totals
from smokedyn.model.scenario import Values
from smokedyn.model.system import System
from smokedyn.steady.equilibria.records import Equilibria, Equilibrium
from smokedyn.steady.proportions import as_analysed
from smokedyn.steady.symbolic import SymbolicSteady


def stability_report(case: Case, found: Equilibria) -> tuple[Stability, dict[str, Certificate]]:
    try:
        case = case.within(SCOPE)
    except Undecided as reason:
        return Stability(*[_undecided(reason)] * 4), {}
    system, values = case.system, case.values
    if kind := system.model.memory_at(values):
        verdict = _undecided(Undecided(f"{kind}, and the proofs are for ordinary equations"))
        prover = Prover(system, values, found)
        return Stability(verdict, verdict, *map(prover.globally_stable, ("free", "endemic"))), {}
    own = Prover(system, values, found)
    analysed = Prover(*as_analysed(system, values), found) if found.in_shares else own
    verdicts = [analysed.globally_stable(kind) for kind in ("free", "endemic")]
    if found.in_shares:
        verdicts = [replace(v, evidence=f"{v.evidence} All this is in shares.") for v in verdicts]
    return Stability(own.positive, own.bounds[0], *verdicts), analysed.certificates


class Prover:
    """`found` are the equilibria of this system."""

    def __init__(self, system: System, values: Values, found: Equilibria) -> None:
        self.system, self.values, self.found = system, values, found
        self.typed = {key: system.model.rhs[key] for key in system.model.dynamic}
        self.rhs = {key: at_values(rate, values.parameters) for key, rate in self.typed.items()}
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
            return boundedness(self.system.model, self.rhs, totals, self.values.initial_state())
        except Undecided as reason:
            return _undecided(reason), []

    def globally_stable(self, kind: str) -> Verdict:
        try:
            steady = SymbolicSteady(self.system, self.values)
            if not steady.model.infected:
                raise Undecided("the model lists no `infected` compartments")
            if steady.memory:
                return self._unless_disproved(steady, kind)
            if kind == "free":
                return self._free(steady)
            target = endemic_candidate(steady, self.found)
            return target if isinstance(target, Verdict) else self._by_lyapunov(steady, target)
        except Undecided as reason:
            return _undecided(reason)

    def _unless_disproved(self, steady: SymbolicSteady, kind: str) -> Verdict:
        """Another equilibrium, or local instability, counts against it whatever the memory."""
        reason = Undecided(f"{steady.memory}, and the proofs are for ordinary equations")
        if kind == "free":
            target = free_candidate(steady, self.found, _undecided(reason))
        else:
            target = endemic_candidate(steady, self.found)
        return target if isinstance(target, Verdict) else _undecided(reason)

    def _free(self, steady: SymbolicSteady) -> Verdict:
        bounded, bounds = self.bounds
        target = free_candidate(steady, self.found, bounded)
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

    def _by_lyapunov(self, steady: SymbolicSteady, target: Equilibrium) -> Verdict:
        # The solver is slow to import, and many scenarios have nothing to prove.
        from smokedyn.analyses.stability.proofs.prove import prove
        from smokedyn.analyses.stability.proofs.theorem import verdict_of

        if self.positive.verdict != "proved":
            raise Undecided("solutions are not proved to stay non-negative")
        certificate, theorem = prove(steady, target.state, [b.weights for b in self.bounds[1]])
        self.certificates[f"{target.kind}_globally_stable"] = certificate
        return verdict_of(theorem, bool(self.system.model.dilution))


def _undecided(reason: Undecided) -> Verdict:
    return Verdict("undecided", f"Undecided, because {reason}.")
