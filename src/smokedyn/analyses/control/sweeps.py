"""Forward-backward sweeps with an adaptive relaxation, on one grid of times."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smokedyn.analyses.control.result import Conditions
from smokedyn.analyses.control.spec import Control
from smokedyn.expressions.code import Array, array_function, scalar_function
from smokedyn.expressions.derivative import derivative
from smokedyn.progress import progress
from smokedyn.solve.bisection import first_changed
from smokedyn.solve.driver import Stage, drive
from smokedyn.solve.experiment import Experiment

Rates = Callable[..., list[float]]
RESIDUAL = 1e-6
_MOST_SWEEPS = 300


@dataclass(frozen=True)
class Sweep:
    """Arrays are (name, node).

    `residual` is the controls' distance from `wanted`, in bound widths.
    """

    controls: Array
    states: Array
    adjoints: Array
    cost: float
    wanted: Array
    residual: float


class Grid:
    """Runge-Kutta steps between nodes.

    A change of parameters has two nodes, so controls can jump.
    """

    def __init__(
        self, experiment: Experiment, derived: Conditions, control: Control, steps: int
    ) -> None:
        schedule, model, nobody = experiment.schedule, experiment.model, np.empty((0, 1))
        stages = list(
            experiment.stages(
                nobody, np.linspace(float(schedule.start), float(schedule.end), steps + 1)
            )
        )
        # Every node is an output here, on both sides of a change.
        ends = list(itertools.accumulate((len(stage.grid) for stage in stages), initial=0))
        self.stages = [
            replace(stage, inner=slice(None), rows=slice(*span))
            for stage, span in zip(stages, itertools.pairwise(ends), strict=True)
        ]
        self.steps = steps
        self.times = np.concatenate([stage.grid for stage in stages])
        self.parameters = np.hstack(
            [np.tile(stage.parameters, len(stage.grid)) for stage in stages]
        )
        self.start = experiment.initial(nobody)[:, 0].tolist()
        self.low, self.high = np.array(
            [[float(end) for end in ends] for ends in control.controls.values()]
        ).T[:, :, None]
        states, adjoints = model.compartments, list(derived.adjoint_names.values())
        inputs = [*control.controls, *model.parameters]
        self.forward = scalar_function(
            [*derived.rhs.values(), derived.cost], [*states, "_cost"], inputs
        )
        self.backward = scalar_function(derived.adjoints.values(), adjoints, [*states, *inputs])
        self.rates = array_function(derived.rhs.values(), states, inputs)
        everything = (states, adjoints, list(control.controls), model.parameters)
        self.slopes = [array_function([slope], *everything) for slope in derived.gradient.values()]
        self.curvature = array_function(
            [derivative(slope, key) for key, slope in derived.gradient.items()], *everything
        )
        self.hamiltonian = array_function([derived.hamiltonian], *everything)

    def _driven(
        self, rates: Rates, start: list[float], nodes: Array, middles: Array, way: int
    ) -> Array:
        """Forward or backward, with inputs that are given at the nodes and between them."""

        def advance(state: Array, stage: Stage) -> Array:
            between = middles[:, stage.rows.start : stage.rows.stop - 1]
            inputs = nodes[:, stage.rows][:, ::way], between[:, ::way]
            return _runge_kutta(rates, state[:, 0].tolist(), stage.grid[::way], *inputs)[:, :, None]

        stages = [replace(stage, inner=slice(None, None, way)) for stage in self.stages[::way]]
        return drive(advance, np.array(start)[:, None], stages, len(self.times))[:, :, 0]

    def simulate(self, controls: Array) -> tuple[Array, float]:
        inputs = np.vstack([controls, self.parameters])
        path = self._driven(self.forward, [*self.start, 0.0], inputs, _midpoints(inputs), 1)
        return path[:-1], float(path[-1, -1]) if np.isfinite(path).all() else math.inf

    def sweep(self, controls: Array) -> Sweep:
        states, cost = self.simulate(controls)
        if math.isinf(cost):
            return Sweep(controls, states, states, cost, controls, math.inf)
        inputs = np.vstack([controls, self.parameters])
        halfway = _midpoints(states) - np.diff(self.times) / 8 * np.diff(
            self.rates(self.times, states, inputs)
        )
        nodes, middles = np.vstack([states, inputs]), np.vstack([halfway, _midpoints(inputs)])
        adjoints = self._driven(self.backward, [0.0] * len(states), nodes, middles, -1)
        wanted = controls.copy()
        for index in range(len(wanted)):
            wanted[index] = self._minimiser(index, states, adjoints, wanted)
        residual = float(np.abs((wanted - controls) / (self.high - self.low)).max())
        return Sweep(
            controls,
            states,
            adjoints,
            cost,
            wanted,
            residual if np.isfinite(adjoints).all() else math.inf,
        )

    def _minimiser(self, index: int, states: Array, adjoints: Array, controls: Array) -> Array:
        """The value of one control that minimises the Hamiltonian, with the others held."""
        trial = controls.copy()

        def falling(values: Array) -> Array:
            trial[index] = values
            return ~(
                self.slopes[index](self.times, states, adjoints, trial, self.parameters)[0] > 0
            )

        return first_changed(falling, self.low[index], self.high[index])

    def solve(self, controls: Array) -> tuple[Sweep, int]:
        current, share, count = self.sweep(controls), 0.5, 0
        for count in progress(range(_MOST_SWEEPS), f"control sweeps on {self.steps} steps"):
            if current.residual < RESIDUAL / 10 or math.isinf(current.residual) or share < 1e-6:
                return current, count
            move = current.wanted - current.controls
            trial = self.sweep(current.controls + share * move)
            if trial.cost > current.cost + 1e-6 * abs(current.cost) or math.isinf(trial.residual):
                share /= 4
                continue
            # Aitken's estimate of the step that would have cancelled the residual.
            before, change = (
                v / (self.high - self.low) for v in (move, trial.wanted - trial.controls - move)
            )
            estimate = -share * (before * change).sum() / ((change**2).sum() or 1.0)
            current, share = trial, min(estimate if estimate > 0 else 2 * share, 1.0)
        return current, count + 1

    def carried(self, rows: Array, times: Array) -> Array:
        return np.array([np.interp(times, self.times, row) for row in rows])


def _midpoints(rows: Array) -> Array:
    return (rows[:, :-1] + rows[:, 1:]) / 2


def _runge_kutta(rates: Rates, y: list[float], times: Array, nodes: Array, middles: Array) -> Array:
    path, at_nodes = [y], nodes.T.tolist()
    try:
        for (t, end), (here, there), middle in zip(
            itertools.pairwise(times.tolist()),
            itertools.pairwise(at_nodes),
            middles.T.tolist(),
            strict=True,
        ):
            h = end - t
            k1 = rates(t, y, here)
            k2 = rates(t + h / 2, [a + h / 2 * k for a, k in zip(y, k1, strict=True)], middle)
            k3 = rates(t + h / 2, [a + h / 2 * k for a, k in zip(y, k2, strict=True)], middle)
            k4 = rates(end, [a + h * k for a, k in zip(y, k3, strict=True)], there)
            y = [
                v + h / 6 * (a + 2 * b + 2 * c + d)
                for v, a, b, c, d in zip(y, k1, k2, k3, k4, strict=True)
            ]
            path.append(y)
    except (ArithmeticError, ValueError):
        return np.full((len(times), len(y)), np.nan)
    return np.array(path)
