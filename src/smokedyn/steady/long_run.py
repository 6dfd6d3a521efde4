"""Where a trajectory ends up: at rest, on a cycle, or nowhere."""

from dataclasses import dataclass

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.solve.ode.integrator import SolverFailure, integrate
from smokedyn.steady.base import SteadyProblem, growth_signs
from smokedyn.steady.equilibria.records import Orbit

_ROUGH, _FINE = Solver(rtol=1e-7), Solver(rtol=1e-11)
_DOUBLINGS = 14
_MOST_TURNS = 150
_SHOTS_IN_CELLS = 3


@dataclass(frozen=True)
class Cycle:
    """A periodic orbit whose Floquet multipliers show it to attract."""

    state: Array
    period: float


@dataclass(frozen=True)
class Fate:
    """`kind` is free, endemic, rest, extinct, cycle, oscillation, unbounded or undecided."""

    kind: str
    cycle: Cycle | None = None
    end: Array | None = None


class LongRun:
    def __init__(self, steady: SteadyProblem) -> None:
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
        first, sizes, count = max(self.steady.scale, np.abs(x).max()), [], 0
        # A shot takes a run for each cell, and none succeeds where groups swing apart.
        shots = _SHOTS_IN_CELLS if self.steady.model.why_numerical else _DOUBLINGS
        for _ in range(_DOUBLINGS):
            try:
                path = self._path(x, p, duration, 3001, _ROUGH)
            except SolverFailure as failure:
                return Fate("unbounded" if failure.blew_up else "undecided")
            x = path[-1]
            sizes.append(np.abs(path).max() / first)
            if kind := self._rest(path, p):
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
                return Fate(
                    "oscillation"
                    if sizes[-1] < 1.5 * sizes[max(len(sizes) - 2, 0)]
                    else "undecided"
                )
            duration *= 2
        return Fate("undecided")

    def _rest(self, path: Array, p: Array) -> str:
        steady, x = self.steady, path[-1]
        tail = path[-len(path) // 4 :]
        if (
            np.abs(tail).max() < 1e-12 * steady.scale
            and not np.isfinite(steady.rates(0 * x, p)).all()
        ):
            # Everybody is gone, and the rates are 0/0 there: only shares still mean something.
            return (
                "free"
                if steady.infected.any() and x[steady.infected].sum() < 1e-6 * x.sum()
                else "extinct"
            )
        if np.ptp(tail, axis=0).max() > 1e-2 * np.abs(tail).max() + 1e-6 * steady.scale:
            return ""
        rest = steady.settle(np.maximum(x, 0)[:, None], p, np.array(False), 30)[:, 0]
        if not np.allclose(x, rest, rtol=1e-2, atol=1e-6 * steady.scale):
            return ""
        signs = growth_signs(steady.eigenvalues(rest, p))
        still = np.ptp(tail, axis=0).max() <= 1e-7 * np.abs(tail).max()
        return (steady.kind(rest) or "rest") if signs.max(initial=-1) < (1 if still else 0) else ""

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
