"""What happens in the long run, judged by the attractors and never by R0 alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.solve.ode.odeint import SolverFailure, integrate
from smokedyn.steady.equations import SteadyEquations, growth_signs
from smokedyn.steady.result import Orbit

_ROUGH, _FINE = Solver(rtol=1e-7), Solver(rtol=1e-11)
_DOUBLINGS = 14
_MOST_TURNS = 150
NO_INFECTED = "without `infected`, a single stable state cannot be called free or endemic"


@dataclass(frozen=True)
class Cycle:
    """A periodic orbit whose Floquet multipliers show it to attract."""

    state: Array
    period: float


@dataclass(frozen=True)
class Fate:
    """`kind` is free, endemic, equilibrium (if nobody is `infected`), extinct, cycle,
    oscillation, unbounded or undecided."""

    kind: str
    cycle: Cycle | None = None
    end: Array | None = None


class LongRun:
    def __init__(self, steady: SteadyEquations) -> None:
        self.steady = steady

    def _path(self, x: Array, p: Array, duration: float, points: int, solver: Solver) -> Array:
        return integrate(self.steady.rates_at(p), x, np.linspace(0, duration, points), solver)

    def nudged(self, x: Array, p: Array) -> Array | None:
        """A non-negative state a little way along an equilibrium's most unstable direction."""
        jacobian = self.steady.reduced_jacobian(x, p)
        if not (jacobian.size and np.isfinite(jacobian).all()):
            return None
        values, vectors = np.linalg.eig(jacobian)
        direction = self.steady.embedding @ vectors[:, values.real.argmax()].real
        direction *= 0.1 / (np.abs(direction) / np.where(x > 0, x, 0.1 * self.steady.scale)).max()
        return np.maximum(max(x + direction, x - direction, key=lambda state: state.min()), 0.0)

    def fate(self, x: Array, p: Array) -> Fate:
        values = self.steady.eigenvalues(x, p)
        speeds = np.abs(values.imag)[(values.imag != 0) & (values.real > 0)]
        speeds = speeds if len(speeds) else np.abs(values[np.abs(values) > 1e-12])
        duration = 40 / float(np.median(speeds)) if len(speeds) else 100.0
        first = max(self.steady.scale, np.abs(x).max())
        sizes, count, shots = [], 0, self.steady.most_shots
        for _ in range(_DOUBLINGS):
            try:
                path = self._path(x, p, duration, 3001, _ROUGH)
            except SolverFailure as failure:
                return Fate("unbounded" if failure.blew_up else "undecided")
            x = path[-1]
            sizes.append(np.abs(path).max() / first)
            if kind := self._equilibrium_reached(path, p):
                return Fate(kind, end=x)
            if sizes[-1] > 1e12 or (
                len(sizes) == _DOUBLINGS and sizes[-1] > 1.8 * sizes[-2] > 3 * sizes[-3]
            ):
                return Fate("unbounded")
            turns = _turns(path)
            if len(turns) >= 3 and shots:
                shots -= 1
                spacing = duration / (len(path) - 1)
                returns = [
                    i for i in turns[-2::-1] if np.allclose(path[i], path[turns[-1]], rtol=0.2)
                ]
                gap = turns[-1] - (returns[0] if returns else turns[-2])
                if cycle := self.shoot(Cycle(path[turns[-1]], gap * spacing), p):
                    return Fate("cycle", cycle)
            # Narrow peaks slip between the points of a long run, so count on from a shorter one.
            goes_on = count > 30 and len(turns) > 10
            count = max(len(turns), 2 * count if goes_on else 0)
            if count > _MOST_TURNS:
                is_bounded = sizes[-1] < 1.5 * sizes[max(len(sizes) - 2, 0)]
                return Fate("oscillation" if is_bounded else "undecided")
            duration *= 2
        return Fate("undecided")

    def _equilibrium_reached(self, path: Array, p: Array) -> str:
        steady, x = self.steady, path[-1]
        tail = path[-len(path) // 4 :]
        if (
            np.abs(tail).max() < 1e-12 * steady.scale
            and not np.isfinite(steady.rates(0 * x, p)).all()
        ):
            # Everybody is gone, and the rates are 0/0 there: only proportions still mean something.
            is_free = steady.infected.any() and x[steady.infected].sum() < 1e-6 * x.sum()
            return "free" if is_free else "extinct"
        if np.ptp(tail, axis=0).max() > 1e-2 * np.abs(tail).max() + 1e-6 * steady.scale:
            return ""
        settled = steady.settle(np.maximum(x, 0)[:, None], p, np.array(False), 30)[:, 0]
        if not np.allclose(x, settled, rtol=1e-2, atol=1e-6 * steady.scale):
            return ""
        signs = growth_signs(steady.eigenvalues(settled, p))
        still = np.ptp(tail, axis=0).max() <= 1e-7 * np.abs(tail).max()
        return (
            (steady.kind(settled) or "equilibrium")
            if signs.max(initial=-1) < (1 if still else 0)
            else ""
        )

    def shoot(self, guess: Cycle, p: Array) -> Cycle | None:
        """Newton's method on the return to a section. None unless it finds a stable cycle."""
        steady, x, period = self.steady, guess.state, guess.period
        free, count = steady.independent, len(steady.independent)
        scale = np.abs(x[free]) + 1e-9 * np.abs(x).max()
        moves = steady.embedding * scale
        matrix, previous = np.zeros((count + 1, count + 1)), np.inf
        try:
            for _ in range(14):
                path = self._path(x, p, period, 65, _FINE)
                miss = (path[-1] - x)[free] / scale
                error = np.abs(miss).max()
                if (np.ptp(path, axis=0)[free] / scale).max() < 1e-4 or error > 3 * previous:
                    return None
                if not 1e-2 > previous > 10 * error:
                    ends = [
                        self._path(x + 1e-6 * move, p, period, 2, _FINE)[-1] for move in moves.T
                    ]
                    monodromy = ((np.array(ends) - path[-1])[:, free] / scale / 1e-6).T
                    flow = steady.rates(path[-1], p)[free] / scale * period
                    matrix[:count, :count], matrix[:count, count] = monodromy - np.eye(count), flow
                    matrix[count, :count] = flow
                step = np.linalg.solve(matrix, np.append(-miss, 0.0))
                step *= min(1.0, 0.3 / (np.abs(step).max() or 1.0))
                x, period, previous = x + moves @ step[:-1], period * (1 + step[-1]), error
                if np.abs(step).max() < 1e-7:
                    multipliers = np.linalg.eigvals(monodromy)
                    others = np.delete(multipliers, np.abs(multipliers - 1).argmin())
                    return Cycle(x, period) if (np.abs(others) < 1 - 1e-4).all() else None
        except (SolverFailure, np.linalg.LinAlgError):
            pass
        return None

    def described(self, cycle: Cycle, p: Array) -> Orbit:
        outputs = self.steady.output_values(
            self._path(cycle.state, p, cycle.period, 40_001, _FINE).T, p[:, None]
        )
        low, high = (
            dict(zip(self.steady.outputs, row.tolist(), strict=True))
            for row in (outputs.min(axis=1), outputs.max(axis=1))
        )
        return Orbit(cycle.period, low, high)


def _turns(path: Array) -> Array:
    """Where the liveliest compartment rises through the middle of its recent range."""
    tail = path[len(path) // 2 :]
    liveliness = np.ptp(tail, axis=0) / (
        np.abs(tail).max(axis=0) + 1e-6 * np.abs(tail).max() + 1e-300
    )
    column = int(liveliness.argmax())
    above = path[:, column] > (tail[:, column].min() + tail[:, column].max()) / 2
    return np.flatnonzero(~above[:-1] & above[1:] & (liveliness[column] > 1e-4))


@dataclass(frozen=True)
class Outcome:
    regime: str
    reason: str
    cycles: tuple[Cycle, ...] = ()


def regime_of(attractors: Sequence[str | None]) -> str:
    """From the kinds of the attractors: free, endemic, cycle, or None for one without a name."""
    if len(attractors) > 1:
        return "bistable"
    names = {"free": "free", "endemic": "endemic", "cycle": "oscillating"}
    return names.get(attractors[0] or "", "undecided") if attractors else "undecided"


def _of_equilibria(attractors: Sequence[str | None]) -> Outcome:
    regime = regime_of(attractors)
    return Outcome(regime, NO_INFECTED if regime == "undecided" else "")


def spiral_sources(steady: SteadyEquations, states: Sequence[Array], p: Array) -> list[Array]:
    """The equilibria that a stable cycle may surround: those with two unstable directions."""
    return [
        x
        for x in states
        if (growth_signs(steady.roots(x, p)) > 0).sum() > 1 and steady.kind(x) != "free"
    ]


def outcome(
    steady: SteadyEquations,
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
    if steady.why_not_ordinary:
        if len(attractors) > 1:
            return _of_equilibria(attractors)
        cause = "an equilibrium spirals outwards" if attractors else "no equilibrium is stable"
        cause = "an equilibrium is marginal" if "marginal" in words else cause
        return Outcome(
            "undecided", f"{cause}, and cycles are not followed since {steady.why_not_ordinary}"
        )
    runner = runner or LongRun(steady)
    if "marginal" in words:
        kind = runner.fate(steady.start, p).kind
        if kind in ("free", "endemic") and attractors in ([], [kind]):
            return Outcome(kind, "an equilibrium is marginal, so this rests on a long simulation")
        return Outcome("undecided", "an equilibrium is marginal, so its eigenvalues do not decide")
    starts = [start for x in sources if (start := runner.nudged(x, p)) is not None]
    if not starts and steady.kind(steady.start) == "free":
        starts = [start for x in states if (start := runner.nudged(x, p)) is not None]
    fates = [runner.fate(start, p) for start in starts or [steady.start]]
    cycles = tuple(
        {f"{fate.cycle.period:.4g}": fate.cycle for fate in fates if fate.cycle}.values()
    )
    kinds = {fate.kind for fate in fates}
    if cycles:
        return Outcome(regime_of([*attractors, *["cycle"] * len(cycles)]), "", cycles)
    if len(attractors) > 1 or (
        attractors and kinds <= {"free", "endemic", "equilibrium", "unbounded"}
    ):
        return _of_equilibria(attractors)
    if "extinct" in kinds:
        return Outcome(
            "undecided",
            "the whole population dies out or ends in terminal boxes, though smoking may last as a "
            "share of those who are left",
        )
    if not attractors and len(kinds) == 1:
        kind = kinds.pop()
        regime = {"oscillation": "oscillating", "equilibrium": "undecided"}.get(kind, kind)
        if regime != "undecided":
            return Outcome(
                regime, "no isolated equilibrium is stable, so this rests on a long simulation"
            )
    return Outcome("undecided", "a long simulation did not show where trajectories end")


def scenario_outcome(
    steady: SteadyEquations, states: Sequence[Array], words: Sequence[str], is_complete: bool
) -> Outcome:
    """At the scenario's own values, where more simulation can be afforded."""
    result = _with_hidden_cycles(outcome(steady, states, words, steady.p), steady, states, words)
    return result if is_complete else _confirmed(result, steady, states)


def _with_hidden_cycles(
    result: Outcome, steady: SteadyEquations, states: Sequence[Array], words: Sequence[str]
) -> Outcome:
    """A stable cycle may surround a stable equilibrium, and then draws starts near the boundary."""
    pairs = list(zip(states, words, strict=True))
    stable = [x for x, word in pairs if word == "stable" and steady.kind(x) != "free"]
    if result.cycles or steady.why_not_ordinary or not stable or len(steady.independent) < 2:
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


def _confirmed(result: Outcome, steady: SteadyEquations, states: Sequence[Array]) -> Outcome:
    """For a list of equilibria that may lack some: the scenario's own start must agree with it."""
    if result.reason or steady.why_not_ordinary or result.regime not in ("free", "endemic"):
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
