"""The one equilibrium that may attract everything, or the evidence that none does."""

from smokedyn.analyses.stability.result import Verdict
from smokedyn.errors import Undecided
from smokedyn.model.conservation import sinks
from smokedyn.steady.result import Equilibria, Equilibrium, State
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.local_stability import ground


def listed(steady: SymbolicEquations, state: State) -> str:
    return f"({', '.join(f'{key} = {state[key]:.6g}' for key in steady.names)})"


def smoking_free_candidate(
    steady: SymbolicEquations, found: Equilibria, bounded: Verdict
) -> Equilibrium | Verdict:
    """Any other equilibrium but the empty one counts against it."""
    free = [e for e in found.equilibria if e.kind == "free"]
    free = [e for e in free if steady.vector(e.state).any()] or free
    others = [e.state for e in found.equilibria if e.kind == "endemic"]
    others += [e.state for e in free[1:]] + [family.example for family in found.families]
    if others:
        too = " too" if free or found.families else ""
        evidence = (
            f"{listed(steady, others[-1])} is an equilibrium{too}, and a solution that starts "
            "there stays there."
        )
        return Verdict("disproved", evidence, others[-1])
    if not free:
        raise Undecided("no smoking-free equilibrium was found")
    if bounded.verdict == "disproved" and free[0].stability != "unstable":
        evidence = f"Some solutions escape. {bounded.evidence}"
        return Verdict("disproved", evidence, bounded.counterexample)
    return _unless_it_repels(steady, found, free[0])


def endemic_candidate(steady: SymbolicEquations, found: Equilibria) -> Equilibrium | Verdict:
    """It must attract every start at which all compartments are positive."""

    def is_positive(state: State) -> bool:
        return bool(steady.vector(state).all())

    def described(point: Equilibrium) -> str:
        word = "positive" if is_positive(point.state) else "locally stable"
        return f"{listed(steady, point.state)} is a {word} equilibrium"

    endemic = [e for e in found.equilibria if e.kind == "endemic"]
    families = [family for family in found.families if family.kind == "endemic"]
    if example := next((f.example for f in families if is_positive(f.example)), None):
        evidence = f"A continuum of positive equilibria passes through {listed(steady, example)}."
        return Verdict("disproved", evidence, example)
    if found.complete and not (endemic or families):
        evidence = "There is no endemic equilibrium, as exact elimination shows."
        if found.outcome == "endemic" and (boxes := " and ".join(sinks(steady.model))):
            evidence += f" {boxes} fills for ever; with `role: counter`, the rest is judged alone."
        return Verdict("disproved", evidence)
    # Each of these keeps some positive start for itself.
    rivals = [e for e in found.equilibria if is_positive(e.state) or e.stability == "stable"]
    rivals.sort(key=lambda e: (e.kind == "free", e.stability == "stable"), reverse=True)
    if rivals[1:] or (rivals and rivals[0].kind == "free"):
        evidence = (
            f"{', and '.join(map(described, rivals[:2]))}. "
            f"{'Each' if rivals[1:] else 'It has no smokers, and'} is the limit of some positive "
            "starts."
        )
        is_exact = found.complete or all(is_positive(e.state) for e in rivals[:2])
        return _disproved(evidence, rivals[0].state, is_exact)
    options = rivals or [e for e in endemic if e.stability != "unstable"]
    if not options and found.complete and not families:
        options = endemic[-1:]
    if len(options) != 1:
        doubt = found.reason or "it has a continuum of them, or several that are marginal"
        raise Undecided(f"no single endemic equilibrium was found that may attract: {doubt}")
    return _unless_it_repels(steady, found, options[0])


def _unless_it_repels(
    steady: SymbolicEquations, found: Equilibria, point: Equilibrium
) -> Equilibrium | Verdict:
    if point.stability == "unstable":
        evidence = (
            f"{listed(steady, point.state)} is not even locally stable: {ground(steady, [point])}."
        )
        return _disproved(evidence, None, found.complete)
    if found.cycles:
        cycle, key = found.cycles[0], steady.model.infected[0]
        evidence = (
            f"A cycle of period {cycle.period:.6g}, on which {key} runs from {cycle.min[key]:.6g} "
            f"to {cycle.max[key]:.6g}, attracts the starts near it."
        )
        return _disproved(evidence, None, False)
    return point


def _disproved(evidence: str, example: State | None, is_exact: bool) -> Verdict:
    if is_exact:
        return Verdict("disproved", evidence, example)
    return Verdict("disproved", f"{evidence} This is numerical.", example, is_numerical=True)
