"""How well a replayed policy meets the derived conditions. The optimiser gives only multipliers."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from smokedyn.analyses.control.mesh import AT_KNOTS, AT_NODES, DIFFERENTIATION, WEIGHTS, Mesh, basis
from smokedyn.analyses.control.problem import ControlProblem, Run
from smokedyn.expressions.code import Array
from smokedyn.expressions.derivative import derivative
from smokedyn.solve.bisection import bisect_changes

Point = tuple[Array, ...]  # t, states, controls, parameters, adjoints and multipliers


@dataclass(frozen=True)
class Extremal:
    """A run with its adjoints at the knots, and the arguments of the Hamiltonian at the nodes."""

    run: Run
    adjoints: Array
    point: Point

    @property
    def mesh(self) -> Mesh:
        return self.run.policy.mesh


def _with_controls(point: Point, controls: Array) -> Point:
    return (*point[:2], controls, *point[3:])


class Hamiltonian:
    def __init__(self, problem: ControlProblem) -> None:
        self.problem, derived = problem, problem.derived
        self.width = problem.high - problem.low
        curvature = [derivative(slope, key) for key, slope in derived.gradient.items()]
        self._height = problem.function([derived.hamiltonian], True)
        self._slopes = [problem.function([slope], True) for slope in derived.gradient.values()]
        self._gradient = problem.function(derived.gradient.values(), True)
        self._prices = problem.function(derivative(derived.cost, key) for key in problem.controls)
        self._curvature = problem.function(curvature, True)
        self._adjoints = problem.function(derived.adjoints.values(), True)
        self._at_end = problem.function(derived.adjoints_at_end.values())

    def extremal(self, run: Run, multipliers: Array) -> Extremal:
        """Integrates the adjoints backwards, by the implicit rule that is dual to Radau's."""
        mesh, size = run.policy.mesh, len(run.states)
        point = run.point(AT_NODES)
        # The adjoint equations are linear, so an imaginary adjoint reads off its coefficients.
        units = 1j * np.eye(size)[:, :, None, None]
        rates = self._adjoints(*point, units, multipliers) * mesh.weights
        slopes = (DIFFERENTIATION * WEIGHTS[:, None]).T
        system = np.tile(np.kron(slopes[1:], np.eye(size)), (len(mesh), 1, 1))
        for node in range(3):
            own = slice(node * size, (node + 1) * size)
            system[:, own, own] += rates.imag[..., node].transpose(2, 0, 1)
        sides = np.zeros((len(mesh), 3 * size, size + 1))
        sides[:, -size:, :-1] = np.eye(size)
        sides[:, :, -1] = -rates.real[:, 0].transpose(1, 2, 0).reshape(len(mesh), -1)
        maps = np.linalg.solve(system, sides).reshape(len(mesh), 3, size, -1)
        at_nodes, knots = np.empty((size, len(mesh), 3)), np.empty((size, len(mesh), 4))
        adjoint = self._at_end(*self.problem.at_end(run.states[:, -1, -1], run.controls[:, -1, -1]))
        for index in reversed(range(len(mesh))):
            at_nodes[:, index] = nodes = (maps[index] @ [*adjoint, 1.0]).T
            knots[:, index, -1], knots[:, index, 1:-1] = adjoint, nodes[:, :-1]
            knots[:, index, 0] = adjoint = -nodes @ slopes[0]
        return Extremal(run, knots, (*point, at_nodes, multipliers))

    def _curvatures(self, point: Point) -> Array:
        """As (control, probe between the bounds, interval, node)."""
        fractions = np.linspace(0.01, 0.99, 9)[:, None, None]
        probes = self.problem.low[:, None] + fractions * self.width[:, None]
        return self._curvature(*_with_controls(point, probes))

    def is_linear(self, run: Run) -> Array:
        """In each control, whatever the adjoints and the multipliers."""
        random, shape = np.random.default_rng(0), (1, 1)
        prices = [random.random((len(rows), *shape)) for rows in (run.states, run.excess)]
        curvatures = self._curvatures((*run.point(AT_NODES), *prices))
        return np.array([not rows.any() for rows in curvatures])

    def has_one_minimiser(self, extremal: Extremal) -> bool:
        return not self.problem.multipliers and bool((self._curvatures(extremal.point) > 0).all())

    def minimiser(self, extremal: Extremal, times: Array | None = None) -> Array:
        """At the nodes, or at other `times`. Each control is sought with the others held."""
        run, problem = extremal.run, self.problem
        point = (*extremal.point[:4], extremal.adjoints[:, :, 1:], np.empty(0))
        if times is not None:
            curves = run.states[:, :, AT_KNOTS], run.policy.controls, extremal.adjoints
            states, controls, adjoints = (extremal.mesh.at(rows, times) for rows in curves)
            parameters = run.parameters[:, extremal.mesh.interval(times), 0]
            point = times, states, problem.clipped(controls), parameters, adjoints, np.empty(0)
        best = point[2].copy()

        def falls(index: int, values: Array) -> Array:
            best[index] = values
            return ~(self._slopes[index](*_with_controls(point, best))[0] > 0)

        for index, (low, high) in enumerate(zip(problem.low.flat, problem.high.flat, strict=True)):
            inner = bisect_changes(partial(falls, index), low, high)
            best[index] = np.where(falls(index, low), inner, low)
        return best

    def stakes(self, extremal: Extremal) -> Array:
        """At each node, what a control's whole range would cost and gain there."""
        slopes = self._gradient(*extremal.point)
        own = self._prices(*extremal.point[:4])
        return np.nan_to_num(np.abs(own) + np.abs(slopes - own), posinf=0) * self.width

    def gradient(self, extremal: Extremal, at_stake: float) -> tuple[Array, Array]:
        """At the nodes, for controls in widths of their bounds; and the rate to measure it by."""
        slopes = self._gradient(*extremal.point) * self.width
        bends = np.nan_to_num(np.abs(self._curvature(*extremal.point)), posinf=0) * self.width**2
        return slopes, at_stake / self.problem.span + bends

    def projected_gradient(self, extremal: Extremal, at_stake: float, is_linear: Array) -> float:
        """The longest step down the gradient that the bounds allow, or what all such would gain."""
        fractions = (extremal.run.policy.controls - self.problem.low) / self.width
        sizes = []
        for fraction, slope, unit, linear in zip(
            fractions, *self.gradient(extremal, at_stake), is_linear, strict=True
        ):
            spread = basis(linear) * WEIGHTS[:, None]
            unknown = fraction @ np.linalg.pinv(basis(linear)).T
            step = unknown - np.clip(unknown - (slope @ spread) / (unit @ spread), 0, 1)
            gain = extremal.mesh.widths @ np.where(step, step * (slope @ spread), 0).sum(axis=1)
            sizes += [np.abs(step).max(), gain / at_stake]
        return float(np.max(sizes))

    def gain_from_a_jump(self, extremal: Extremal) -> float:
        """What a lattice of controls saves beyond the slope's promise: nothing, if H is convex."""
        point, problem = extremal.point, self.problem
        slopes = self._gradient(*point)
        height, gain = self._height(*point)[0], np.zeros(())
        fractions = (0, 1, 0.5, 0.25, 0.75) if len(slopes) < 5 else (0, 1)
        for fraction in itertools.islice(itertools.product(fractions, repeat=len(slopes)), 1024):
            trial = problem.low + np.array(fraction)[:, None, None] * self.width
            promised = np.minimum((slopes * (trial - point[2])).sum(axis=0), 0)
            gain = np.fmax(gain, height + promised - self._height(*_with_controls(point, trial))[0])
        return float((gain * extremal.mesh.weights).sum())
