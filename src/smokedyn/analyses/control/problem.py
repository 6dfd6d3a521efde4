"""A control problem in numbers, and the replay of given controls through our own integrator."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smokedyn.analyses.control.idle import without_idle_effects
from smokedyn.analyses.control.mesh import AT_NODES, SAMPLES, Mesh, between, coefficients
from smokedyn.analyses.control.pontryagin import conditions, under_control
from smokedyn.analyses.control.spec import Control
from smokedyn.case import Case
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.kinks import kinks, pieces
from smokedyn.expressions.tree import Expr, internal, name, number
from smokedyn.io.config.settings import Solver
from smokedyn.model.model import Model
from smokedyn.model.scenario import Draws
from smokedyn.solve.bisection import switch_times
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.solver_chain import EXPLICIT, IMPLICIT, SolverChain
from smokedyn.solve.stages import Advance, Stage, drive
from smokedyn.solve.trajectory import checked_start


@dataclass(frozen=True)
class Policy:
    """`controls` are (control, interval, node), and may jump from one interval to the next."""

    mesh: Mesh
    controls: Array


@dataclass(frozen=True)
class Run:
    """A replayed policy. Arrays are (name, interval, sample).

    `gross` is the cost with no terms cancelling. `excess` is by how much each limit is passed.
    `spent` has a row if there is a budget.
    """

    policy: Policy
    times: Array
    states: Array
    controls: Array
    parameters: Array
    cost: float
    gross: float
    excess: Array
    spent: Array

    def point(self, samples: slice = slice(None)) -> tuple[Array, Array, Array, Array]:
        """The first arguments of a problem's functions."""
        t, x, u = (rows[..., samples] for rows in (self.times, self.states, self.controls))
        return t, x, u, self.parameters


class ControlProblem:
    """The controls that are `held` are idle at those values, and the others are to be found."""

    def __init__(self, case: Case, control: Control, held: Mapping[str, Expr]) -> None:
        self.case, self.held = case, held
        self.model = model = case.model
        self._control = control = without_idle_effects(control, held)
        self.derived = derived = conditions(model, control, self.held)
        self.controls = list(derived.gradient)
        bounds = np.array([control.controls[key] for key in self.controls], float).reshape(-1, 2)
        self.low, self.high = bounds.T[:, :, None, None]
        self.experiment = case.experiment
        self.start = checked_start(self.experiment)[:, 0]
        self.span = float(case.schedule.end - case.schedule.start)
        stages = list(self.experiment.stages(NO_DRAWS, np.array([float(case.schedule.end)])))
        self._begins = np.array([stage.grid[0] for stage in stages])
        self._parameters = np.hstack([stage.parameters for stage in stages])
        found, states = kinks(derived.hamiltonian), model.roles.keys()
        is_timed = [not piece.names & states for piece in pieces(found)]
        self.kinks = [kink for kink, timed in zip(found, is_timed, strict=True) if not timed]
        self.breaks = np.unique([stage.grid[[0, -1]] for stage in stages])
        for piece in pieces(itertools.compress(found, is_timed)):
            self._break_at(piece)
        self.names = (model.compartments, self.controls, model.parameters)
        self.multipliers = [limit.multiplier for limit in derived.limits]
        self.is_budget = np.array([limit.is_budget for limit in derived.limits], bool)
        spend = [limit.used for limit in derived.limits if limit.is_budget]
        self._counted = Replay(self, [derived.cost, *spend])
        self.running = self.function([derived.cost])
        self._excess = self.function(limit.used - limit.allowed for limit in derived.limits)
        self._terminal = self.function([derived.terminal])

    def _break_at(self, piece: Expr) -> None:
        """Adds the times at which a formula in time alone passes to another piece."""
        value = array_function([piece], self.model.parameters)
        grid = np.linspace(self.breaks[0], self.breaks[-1], 20_001)
        found = switch_times(lambda times: value(times, self.parameters_at(times))[0], grid)
        is_new = np.abs(found[:, None] - self.breaks).min(axis=1) > 1e-9 * self.span
        self.breaks = np.union1d(self.breaks, found[is_new])

    def written(self, expr: Expr) -> Expr:
        return under_control(self.model, self._control, expr).substitute(self.held)

    def function(self, exprs: Iterable[Expr], has_adjoints: bool = False) -> Callable[..., Array]:
        """f(t, states, controls, parameters), then adjoints and multipliers if `has_adjoints`."""
        prices = (
            [list(self.derived.adjoint_names.values()), self.multipliers] if has_adjoints else []
        )
        return array_function(exprs, *self.names, *prices)

    def parameters_at(self, times: Array) -> Array:
        return self._parameters[:, np.searchsorted(self._begins, times, "right") - 1]

    def at_end(self, state: Array, controls: Array) -> tuple[Array, Array, Array, Array]:
        end = self.breaks[-1]
        return end, state, controls, self.parameters_at(end)

    def clipped(self, controls: Array) -> Array:
        return np.clip(controls.T, self.low.ravel(), self.high.ravel()).T

    @cached_property
    def first_mesh(self) -> Mesh:
        """Fifty intervals or so, with an edge at each change of parameters and kink in time."""
        return Mesh(self.breaks).split(np.ceil(50 * np.diff(self.breaks) / self.span - 1e-9))

    @property
    def untouched(self) -> Policy:
        """The one policy there is when all controls are held."""
        return Policy(self.first_mesh, np.empty((0, len(self.first_mesh), 3)))

    def outputs(self, policy: Policy, times: Array) -> Array:
        states = self._counted.path(policy, times)[: len(self.start), :, 0]
        controls = self.clipped(policy.mesh.at(policy.controls, times))
        outputs = self.function(self.written(name(key)) for key in self.model.outputs)
        return outputs(times, states, controls, self.parameters_at(times))

    def run(self, policy: Policy) -> Run:
        """Raises SolverFailure if the model cannot follow it."""
        mesh, size = policy.mesh, len(self.start)
        times = mesh.times(SAMPLES)
        distinct, places = np.unique(times, return_inverse=True)
        path = self._counted.path(policy, distinct)[:, :, 0]
        states, (cost,), spent = np.split(path[:, places.reshape(times.shape)], [size, size + 1])
        controls = self.clipped(between(policy.controls, SAMPLES))
        # An interval's two ends show its own side of a switch in time.
        times[:, [0, -1]] += 1e-9 * mesh.widths[:, None] * [1, -1]
        point = times, states, controls, self.parameters_at(mesh.edges[:-1, None])
        last = self.at_end(states[:, -1, -1], controls[:, -1, -1])
        (terminal,) = self._terminal(*last)
        gross = (np.abs(self.running(*point)[0, :, AT_NODES]) * mesh.weights).sum()
        excess = self._excess(*point)
        excess[:, -1, -1] = np.maximum(excess[:, -1, -1], self._excess(*last))
        if self.is_budget.any():
            excess[-1] = path[-1, -1] - float(self.derived.limits[-1].allowed.value)
        return Run(policy, *point, cost[-1, -1] + terminal, gross + abs(terminal), excess, spent)


class Replay:
    """The model with polynomials for its controls, and a counter for each of the `rates`."""

    def __init__(self, problem: ControlProblem, rates: list[Expr]) -> None:
        self.problem, self.counters = problem, len(rates)
        fraction = (name("t") - name("_begin")) / name("_width")
        parameters, definitions = [*problem.model.parameters, "_begin", "_width"], {}
        for key, low, high in zip(
            problem.controls, problem.low.flat, problem.high.flat, strict=True
        ):
            a, b, c = (name(internal(f"power{power}", key)) for power in range(3))
            parameters += [a.name, b.name, c.name]
            raised = Expr("max", (a + fraction * (b + fraction * c), number(float(low))))
            definitions[key] = Expr("min", (raised, number(float(high))))
        counters = {f"_{index}": rate for index, rate in enumerate(rates)}
        roles = problem.model.roles | dict.fromkeys(counters, "counter")
        equations = problem.derived.rhs | counters
        model = Model(
            roles, (*parameters,), problem.model.signed, definitions, (), equations, (), None
        )
        replayed = replace(problem.case, model=model).experiment
        self._chain = SolverChain(replayed, Solver(), implicit="after explicit")

    def path(self, policy: Policy, times: Array, draws: Draws | None = None) -> Array:
        """The states and then the counters, as (name, time, draw).

        A draw that fails is NaN. Without `draws`, a SolverFailure tells why.
        """
        case, experiment, table = self.problem.case, self.problem.experiment, NO_DRAWS
        if draws:
            experiment = InitialValueProblem(
                case.model, case.values, case.schedule, [*draws.columns]
            )
            table = np.array([*draws.columns.values()])

        def driven(advance: Advance, some: Array) -> Array:
            state = np.vstack([experiment.initial(some), np.zeros((self.counters, some.shape[1]))])
            return drive(advance, state, self._stages(policy, times, experiment, some), len(times))

        found = self._chain.states(driven, table, is_strict=not draws)
        if self._chain.methods[found.last.max(initial=0)] is IMPLICIT and not found.failed.any():
            # The model is stiff, so the replays to come skip the explicit method.
            self._chain.methods = [m for m in self._chain.methods if m is not EXPLICIT]
        return found.values

    def _stages(
        self, policy: Policy, times: Array, experiment: InitialValueProblem, draws: Array
    ) -> Iterator[Stage]:
        mesh = policy.mesh
        powers = (
            coefficients(policy.controls)
            .transpose(1, 0, 2)
            .reshape(len(mesh), 3 * len(policy.controls))
        )
        own = np.column_stack([mesh.edges[:-1], mesh.widths, powers])
        rows = [*np.searchsorted(times, mesh.edges[:-1]), len(times)]
        for stage in experiment.stages(draws, mesh.edges[-1:]):
            first, last = np.searchsorted(mesh.edges, stage.grid[[0, -1]])
            for index, (low, high) in enumerate(itertools.pairwise(rows[first : last + 1]), first):
                spread = np.repeat(own[index, :, None], draws.shape[1], axis=1)
                begin, end = mesh.edges[index : index + 2]
                parameters = np.vstack([stage.parameters, spread])
                yield Stage.over(begin, end, times, slice(low, high), parameters, index)
