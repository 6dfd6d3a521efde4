"""A control problem in numbers, and the replay of given controls through our own integrator."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from smokedyn.analyses.control.idle import without_idle_effects
from smokedyn.analyses.control.kinks import with_kinks
from smokedyn.analyses.control.mesh import AT_NODES, SAMPLES, Mesh, between, coefficients
from smokedyn.analyses.control.pontryagin import conditions, under_control
from smokedyn.analyses.control.spec import Control
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.kinks import kinks, pieces
from smokedyn.expressions.tree import Expr, internal, name, number
from smokedyn.io.config.settings import Solver
from smokedyn.model.arrays import Layout
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.driver import Advance, Stage, drive
from smokedyn.solve.experiment import NOBODY, Experiment
from smokedyn.solve.ode.runge_kutta import RungeKuttaEngine
from smokedyn.solve.trajectory import checked_start


@dataclass(frozen=True)
class Course:
    """`controls` are (control, interval, node), and may jump from one interval to the next."""

    mesh: Mesh
    controls: Array


@dataclass(frozen=True)
class Run:
    """A replayed course. Arrays are (name, interval, sample).

    `gross` is the cost with no terms cancelling. `excess` is by how much each limit is passed.
    `spent` has a row if there is a budget.
    """

    course: Course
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

    def __init__(
        self,
        model: Model,
        values: Values,
        schedule: Schedule,
        control: Control,
        held: Mapping[str, Expr],
    ) -> None:
        control = without_idle_effects(control, held)
        self.model, self.values, self.schedule, self._control = model, values, schedule, control
        self.held = held
        self.derived = derived = conditions(model, control, self.held)
        self.controls = list(derived.gradient)
        bounds = np.array([control.controls[key] for key in self.controls], float).reshape(-1, 2)
        self.low, self.high = bounds.T[:, :, None, None]
        self.experiment = Experiment(model, values, schedule)
        self.start = checked_start(self.experiment)[:, 0]
        self.span = float(schedule.end - schedule.start)
        stages = list(self.experiment.stages(NOBODY, np.array([float(schedule.end)])))
        self._begins = np.array([stage.grid[0] for stage in stages])
        self._parameters = np.hstack([stage.parameters for stage in stages])
        found, states = kinks(derived.hamiltonian), model.roles.keys()
        is_timed = [not piece.names & states for piece in pieces(found)]
        self.kinks = [kink for kink, timed in zip(found, is_timed, strict=True) if not timed]
        in_time = array_function(pieces(itertools.compress(found, is_timed)), model.parameters)
        self.breaks = with_kinks(
            np.unique([stage.grid[[0, -1]] for stage in stages]),
            lambda times: in_time(times, self.parameters_at(times)),
        )
        self.names = (model.compartments, self.controls, model.parameters)
        self.multipliers = [limit.multiplier for limit in derived.limits]
        self.is_budget = np.array([limit.is_budget for limit in derived.limits], bool)
        spend = [limit.used for limit in derived.limits if limit.is_budget]
        self._counted = Replay(self, [derived.cost, *spend])
        self.running = self.function([derived.cost])
        self._excess = self.function(limit.used - limit.allowed for limit in derived.limits)
        self._terminal = self.function([derived.terminal])

    def written(self, expr: Expr) -> Expr:
        return under_control(self.model, self._control, expr).substitute(self.held)

    def function(self, exprs: Iterable[Expr], is_priced: bool = False) -> Callable[..., Array]:
        """f(t, states, controls, parameters), and then adjoints and multipliers if `is_priced`."""
        prices = [list(self.derived.adjoint_names.values()), self.multipliers] if is_priced else []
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
    def untouched(self) -> Course:
        """The one course there is when all controls are held."""
        return Course(self.first_mesh, np.empty((0, len(self.first_mesh), 3)))

    def outputs(self, course: Course, times: Array) -> Array:
        states = self._counted.path(course, times)[: len(self.start), :, 0]
        controls = self.clipped(course.mesh.at(course.controls, times))
        outputs = self.function(self.written(name(key)) for key in self.model.outputs)
        return outputs(times, states, controls, self.parameters_at(times))

    def run(self, course: Course) -> Run:
        """Raises SolverFailure if the model cannot follow it."""
        mesh, size = course.mesh, len(self.start)
        times = mesh.times(SAMPLES)
        distinct, places = np.unique(times, return_inverse=True)
        path = self._counted.path(course, distinct)[:, :, 0]
        states, (cost,), spent = np.split(path[:, places.reshape(times.shape)], [size, size + 1])
        controls = self.clipped(between(course.controls, SAMPLES))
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
        return Run(course, *point, cost[-1, -1] + terminal, gross + abs(terminal), excess, spent)


class Replay:
    """The model with polynomials for its controls, and a counter for each of the `rates`."""

    def __init__(self, problem: ControlProblem, rates: list[Expr]) -> None:
        self.problem, self.counters = problem, len(rates)
        share = (name("t") - name("_begin")) / name("_width")
        parameters, definitions = [*problem.model.parameters, "_begin", "_width"], {}
        for key, low, high in zip(
            problem.controls, problem.low.flat, problem.high.flat, strict=True
        ):
            a, b, c = (name(internal(f"power{power}", key)) for power in range(3))
            parameters += [a.name, b.name, c.name]
            raised = Expr("max", (a + share * (b + share * c), number(float(low))))
            definitions[key] = Expr("min", (raised, number(float(high))))
        counters = {f"_{index}": rate for index, rate in enumerate(rates)}
        roles = problem.model.roles | dict.fromkeys(counters, "counter")
        equations = problem.derived.rhs | counters
        model = Model(roles, (*parameters,), (), definitions, (), equations, (), None)
        self._engine = cache(partial(RungeKuttaEngine, Layout(model), Solver(), problem.schedule))
        self._is_stiff = False

    def path(
        self, course: Course, times: Array, sets: Mapping[str, list[float]] | None = None
    ) -> Array:
        """The states and then the counters, as (name, time, set).

        A set that fails is NaN. Without `sets`, a SolverFailure tells why.
        """
        problem, experiment, members = self.problem, self.problem.experiment, NOBODY
        if sets:
            experiment = Experiment(problem.model, problem.values, problem.schedule, list(sets))
            members = np.array([*sets.values()])
        counters = np.zeros((self.counters, members.shape[1]))
        state = np.vstack([experiment.initial(members), counters])

        def driven(advance: Advance) -> Array:
            stages = self._stages(course, times, experiment, members)
            return drive(advance, state, stages, len(times))

        for is_stiff in dict.fromkeys([self._is_stiff, True]):
            if np.isfinite(path := driven(self._engine(is_stiff=is_stiff).advance)).all():
                self._is_stiff = is_stiff
                return path
        return path if sets else driven(self._engine(is_stiff=False).advance_alone)

    def _stages(
        self, course: Course, times: Array, experiment: Experiment, members: Array
    ) -> Iterator[Stage]:
        mesh = course.mesh
        powers = (
            coefficients(course.controls)
            .transpose(1, 0, 2)
            .reshape(len(mesh), 3 * len(course.controls))
        )
        own = np.column_stack([mesh.edges[:-1], mesh.widths, powers])
        rows = [*np.searchsorted(times, mesh.edges[:-1]), len(times)]
        for stage in experiment.stages(members, mesh.edges[-1:]):
            first, last = np.searchsorted(mesh.edges, stage.grid[[0, -1]])
            for index, (low, high) in enumerate(itertools.pairwise(rows[first : last + 1]), first):
                spread = np.repeat(own[index, :, None], members.shape[1], axis=1)
                begin, end = mesh.edges[index : index + 2]
                parameters = np.vstack([stage.parameters, spread])
                yield Stage.over(begin, end, times, slice(low, high), parameters, index)
