"""Control problems and a ranking, against the run of an empty Snakefile."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.builds import Line, ratio_to_empty
from smokedyn.pipeline.new_study import create_study

_MODEL = """
compartments: {P: 0.7, S: 0.2, Q: 0.1}
parameters: {beta: 0.4, gamma: 0.1, rho: 0.05, mu: 0.02}
flows:
  - {to: P, rate: mu}
  - {from: P, to: S, rate: beta*P*S}
  - {from: S, to: Q, per_capita: gamma}
  - {from: Q, to: S, per_capita: rho}
  - {from: [P, S, Q], per_capita: mu}
"""
_LEVERS = "controls: {u: [0, 0.8], v: [0, 0.3]}, parameters: {beta: beta*(1 - u), gamma: gamma + v}"
_SPEND = "0.2*u^2 + 4*v^2"
_PROBLEMS = {
    "a linear cost": "cost: S + 0.05*u + 0.6*v",
    "a terminal cost": f"cost: S + {_SPEND}, terminal: 10*S",
    "a ceiling": f"cost: {_SPEND}, constraints: [S <= 0.22]",
    "a budget": f"cost: S, budget: {{spend: {_SPEND}, total: 1.5}}",
}


def _ratio(keys: str, file: str) -> float:
    """With nothing cached."""
    with tempfile.TemporaryDirectory() as scratch:
        empty, study = Path(scratch), Path(scratch) / "study"
        (empty / "Snakefile").touch()
        create_study(study, papers=False)
        (study / "config/models/m.yaml").write_text(_MODEL)
        (study / "config/scenarios/s.yaml").write_text(
            f"s: {{model: m, time: {{end: 30}}, {keys}}}"
        )
        return ratio_to_empty(
            empty, study, f"results/scenarios/s/{file}", repeats=2, cache=empty / "cache"
        )


def measure() -> Iterator[Line]:
    for what, problem in _PROBLEMS.items():
        ratio = _ratio(f"control: {{{_LEVERS}, {problem}}}", "control.json")
        yield f"control with {what} / empty run", ratio, "<=", 5
    keys = f"control: {{{_LEVERS}, cost: S + {_SPEND}}}, economics: {{spend: {_SPEND}, harm: S}}"
    yield "ranking the subsets of two controls / empty run", _ratio(keys, "economics.csv"), "<=", 5
