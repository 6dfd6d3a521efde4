"""What happens in the long run, judged by the attractors and never by R0 alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.model.conservation import sinks
from smokedyn.model.system import System
from smokedyn.steady.base import SteadyProblem, growth_signs
from smokedyn.steady.long_run import Cycle, LongRun

NO_INFECTED = "without `infected`, a single stable state cannot be called free or endemic"


@dataclass(frozen=True)
class Outcome:
    regime: str
    reason: str
    cycles: tuple[Cycle, ...] = ()


def without_sinks(system: System) -> System:
    """Boxes that feed nothing have no say in the outcome, though they may fill for ever."""
    model = system.model
    if model.why_numerical:
        return system
    idle = [key for key in sinks(model) if key not in model.infected]
    kept = [i for i, key in enumerate(model.dynamic) if key not in idle]
    if not (idle and kept):
        return system
    return replace(
        system,
        model=replace(model, roles=model.roles | dict.fromkeys(idle, "tally")),
        jacobian=tuple(tuple(system.jacobian[i][j] for j in kept) for i in kept),
    )


def regime_of(attractors: Sequence[str | None]) -> str:
    """From the kinds of the attractors: free, endemic, cycle, or None for one without a name."""
    if len(attractors) > 1:
        return "bistable"
    names = {"free": "free", "endemic": "endemic", "cycle": "oscillating"}
    return names.get(attractors[0] or "", "undecided") if attractors else "undecided"


def _of_equilibria(attractors: Sequence[str | None]) -> Outcome:
    regime = regime_of(attractors)
    return Outcome(regime, NO_INFECTED if regime == "undecided" else "")


def spiral_sources(steady: SteadyProblem, states: Sequence[Array], p: Array) -> list[Array]:
    """The equilibria that a stable cycle may surround: those with two unstable directions."""
    return [
        x
        for x in states
        if (growth_signs(steady.roots(x, p)) > 0).sum() > 1 and steady.kind(x) != "free"
    ]


def outcome(
    steady: SteadyProblem,
    states: Sequence[Array],
    words: Sequence[str],
    p: Array,
    runner: LongRun | None = None,
) -> Outcome:
    """`words` are the stabilities of the isolated equilibria `states`."""
    attractors = [steady.kind(x) for x, word in zip(states, words, strict=True) if word == "stable"]
    if "undecided" in words and len(attractors) < 2:
        return Outcome("undecided", "the stability of an equilibrium is not known")
    sources = spiral_sources(steady, states, p)
    if attractors and not sources and "marginal" not in words:
        return _of_equilibria(attractors)
    if steady.memory:
        if len(attractors) > 1:
            return _of_equilibria(attractors)
        cause = "an equilibrium spirals outwards" if attractors else "no equilibrium is stable"
        cause = "an equilibrium is marginal" if "marginal" in words else cause
        return Outcome("undecided", f"{cause}, and cycles are not followed since {steady.memory}")
    runner = runner or LongRun(steady)
    if "marginal" in words:
        kind = runner.fate(steady.start, p).kind
        if kind in ("free", "endemic") and attractors in ([], [kind]):
            return Outcome(kind, "an equilibrium is marginal, so this rests on a long simulation")
        return Outcome("undecided", "an equilibrium is marginal, so its eigenvalues do not decide")
    starts = [start for x in sources if (start := runner.nudged(x, p)) is not None]
    if not starts:
        nudged = (
            [runner.nudged(x, p) for x in states] if steady.kind(steady.start) == "free" else []
        )
        starts = [start for start in nudged if start is not None] or [steady.start]
    fates = [runner.fate(start, p) for start in starts]
    cycles = tuple(
        {f"{fate.cycle.period:.4g}": fate.cycle for fate in fates if fate.cycle}.values()
    )
    kinds = {fate.kind for fate in fates}
    if cycles:
        return Outcome(regime_of([*attractors, *["cycle"] * len(cycles)]), "", cycles)
    if len(attractors) > 1 or (attractors and kinds <= {"free", "endemic", "rest", "unbounded"}):
        return _of_equilibria(attractors)
    if "extinct" in kinds:
        return Outcome(
            "undecided",
            "the whole population dies out or ends in terminal boxes, though smoking may last as a "
            "share of those who are left",
        )
    if not attractors and len(kinds) == 1:
        kind = kinds.pop()
        regime = {"oscillation": "oscillating", "rest": "undecided"}.get(kind, kind)
        if regime != "undecided":
            return Outcome(
                regime, "no isolated equilibrium is stable, so this rests on a long simulation"
            )
    return Outcome("undecided", "a long simulation did not show where trajectories end")


def with_hidden_cycles(
    result: Outcome, steady: SteadyProblem, states: Sequence[Array], words: Sequence[str]
) -> Outcome:
    """A stable cycle may surround a stable equilibrium, and then draws starts near the boundary."""
    pairs = list(zip(states, words, strict=True))
    stable = [x for x, word in pairs if word == "stable" and steady.kind(x) != "free"]
    if result.cycles or steady.memory or not stable or len(steady.independent) < 2:
        return result
    runner, centre = LongRun(steady), stable[-1]
    rare = steady.infected if steady.infected.any() else centre == centre.min()
    emptied = centre - steady.embedding @ (centre * rare)[steady.independent]
    edges = [emptied, *[x for x in states if not x.all() and x.any() and x is not centre][:2]]
    starts = [edge + share * (centre - edge) for edge in edges for share in (1e-3, 1e-8)]
    for start in (x for x in (*starts, steady.start) if x.min() >= 0):
        if cycle := runner.fate(start, steady.p).cycle:
            return Outcome("bistable", "", (cycle,))
    return result


def confirmed(result: Outcome, steady: SteadyProblem, states: Sequence[Array]) -> Outcome:
    """For a list of equilibria that may lack some: the scenario's own start must agree with it."""
    if result.reason or steady.memory or result.regime not in ("free", "endemic"):
        return result
    fate = LongRun(steady).fate(steady.start, steady.p)
    if fate.kind == "undecided" or (
        fate.end is not None
        and any(np.allclose(fate.end, x, rtol=0.02, atol=2e-6 * steady.scale) for x in states)
    ):
        return result
    return Outcome(
        "undecided", "a long simulation ends at none of the equilibria that the search found"
    )
