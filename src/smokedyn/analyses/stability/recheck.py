"""Whether the stored certificates of a study prove what its results say."""

import math
from pathlib import Path

from smokedyn.analyses.stability.proofs.certificate import Certificate
from smokedyn.analyses.stability.proofs.check import flaw, limit
from smokedyn.analyses.stability.result import Stability, Verdict
from smokedyn.errors import SmokedynError
from smokedyn.io.codec import decode, encode
from smokedyn.io.results import read
from smokedyn.model.scenario import Values
from smokedyn.model.strata.expansion import expansion_of
from smokedyn.model.symbolic_system import System

_UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError)


def recheck(results: Path) -> tuple[int, list[str]]:
    """How many certificates hold, and what is wrong with the others."""
    sound, faults = 0, []
    steps = read(results / "manifest.json").get("steps", {})
    for step in (step for step in steps if step.startswith("stability/")):
        name = step.partition("/")[2]
        folder, where = results / "scenarios" / name, f"results/scenarios/{name}/certificates.json"
        try:
            stored = read(folder / "stability.json")
            if "endemic_globally_stable" not in stored:
                continue  # built by a release that stored no certificates
            verdicts = vars(decode(Stability, stored))
            certificates = decode(dict[str, Certificate], read(folder / "certificates.json"))
            system = next(f for f in steps[step]["inputs"] if f.endswith("/system.json"))
            system = decode(System, read(results / system.removeprefix("results/")))
            if system.model.strata and certificates:
                from smokedyn.model.derive import derive  # SymPy is slow to import

                values = decode(Values, steps[step]["config"]["values"])
                system = derive(expansion_of(system.model.under(values)).model)
            parameters = read(folder / "threshold.json")["parameters"]
            for key in verdicts:
                if key in certificates or _needs_one(key, verdicts[key]):
                    fault = _fault(key, certificates.get(key), verdicts[key], system, parameters)
                    if fault:
                        faults.append(f"not proved: {key} by {where}: {fault}")
                    else:
                        sound += 1
        except (SmokedynError, *_UNREADABLE):
            faults.append(f"not proved: {where}, or a result beside it, cannot be read")
    return sound, faults


def _needs_one(key: str, verdict: Verdict) -> bool:
    is_proved = verdict.verdict == "proved"
    return bool(verdict.theorem) or (is_proved and key == "endemic_globally_stable")


def _fault(
    key: str,
    certificate: Certificate | None,
    verdict: Verdict,
    system: System,
    parameters: dict[str, float],
) -> str:
    if certificate is None or verdict.theorem is None:
        return "the certificate or its theorem is missing"
    if fault := flaw(certificate):
        return fault
    options = [system, *([system.shares.system] if system.shares else [])]
    rates = [{key: s.model.rhs[key] for key in s.model.dynamic} for s in options]
    if encode(certificate.rates) not in map(encode, rates):
        return "it is about other equations"
    # With strata, the results also list what the scenario gives to several levels at once.
    used = {key: parameters.get(key) for key in system.model.parameters}
    if {key: float(value) for key, value in certificate.parameters.items()} != used:
        return "it is about other parameter values"
    stated, state = verdict.theorem.state, limit(certificate)
    is_same = all(math.isclose(x, stated[name]) for name, x in state.items())
    is_endemic = any(state[name] for name in system.model.infected)
    is_same &= is_endemic == (key == "endemic_globally_stable")
    return "" if is_same else "it is about another equilibrium"
