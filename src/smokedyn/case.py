"""A scenario, resolved: the one object that every analysis takes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from smokedyn.expressions.tree import Expr
from smokedyn.io.config.settings import Solver
from smokedyn.io.tables.by_strata import first_rows
from smokedyn.model.model import Model
from smokedyn.model.scenario import Draws, Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.expansion import Expansion, expansion_of
from smokedyn.model.symbolic_system import System
from smokedyn.model.traits import STEADY_STATE, Scope, Trait, model_within, traits_of

if TYPE_CHECKING:
    from smokedyn.expressions.code import Array
    from smokedyn.solve.initial_value_problem import InitialValueProblem
    from smokedyn.solve.outputs import Output, Simulator, Solution
    from smokedyn.steady.problem import SteadyProblem


@dataclass(frozen=True, eq=False)
class Case:
    """`values` are at a fit's estimates, if it rests on one, and `confidence_set` is that fit's.

    `derived` is the model's symbolic system, if that has been worked out already. A case that
    has been written out keeps the `expansion` that did it.
    """

    model: Model
    values: Values
    schedule: Schedule = Schedule()
    starts: Mapping[str, dict[str, Expr]] = field(default_factory=dict)
    solver: Solver = Solver()
    engine: str = "auto"
    confidence_set: Draws | None = None
    derived: System | None = None
    expansion: Expansion | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", self.model.under(self.values))

    @cached_property
    def traits(self) -> Trait:
        return traits_of(self.model, self.values, self.schedule)

    @cached_property
    def system(self) -> System:
        if self.derived:
            return self.derived
        from smokedyn.model.derive import derive  # SymPy is slow to import

        return derive(self.model)

    @cached_property
    def experiment(self) -> "InitialValueProblem":
        """Its stages and initial state as numbers."""
        from smokedyn.solve.initial_value_problem import (
            InitialValueProblem,  # NumPy is slow to import
        )

        return InitialValueProblem(self.model, self.values, self.schedule)

    @property
    def fitted_draws(self) -> Draws | None:
        """The confidence set, in those parameters that it takes from the fit."""
        if not (self.confidence_set and self.confidence_set.columns and self.values.fitted):
            return None
        return Draws({key: self.confidence_set.columns[key] for key in self.values.fitted})

    def formula(self, expr: Expr) -> Expr:
        """A formula in the names of the model's file, in those of this case."""
        return self.expansion.formula(expr) if self.expansion else expr

    def until(self, end: Fraction) -> "Case":
        return replace(self, schedule=replace(self.schedule, end=end))

    def with_values(self, overrides: Mapping[str, Fraction | float]) -> "Case":
        return replace(self, values=self.values.overridden(overrides))

    def from_each_start(self) -> Iterator[tuple[str, "Case"]]:
        for label, state in (self.starts or {"default": {}}).items():
            yield label, replace(self, values=self.values.started(state), starts={})

    def at_each(self, draws: Draws) -> Iterator["Case"]:
        for row in zip(*draws.columns.values(), strict=True):
            yield self.with_values(dict(zip(draws.columns, row, strict=True)))

    def run(
        self, outputs: Sequence["Output"], draws: Draws | None = None, threads: int = 1
    ) -> "Solution":
        """An ensemble, in which a draw that fails is NaN; or else one run, which may raise."""
        return self.simulator(outputs, [*draws.columns] if draws else []).run(draws, threads)

    def run_with_confidence_set(self, outputs: Sequence["Output"]) -> "Solution":
        """The run at its own values is the first draw, and any confidence set follows."""
        estimate = self.run(outputs)
        if draws := self.fitted_draws:
            return estimate.followed_by(self.run([*estimate.values], draws))
        return estimate

    def paths(self, names: Sequence[str], times: "Array") -> "Array":
        """From one run, as (name, time)."""
        import numpy as np

        from smokedyn.solve.outputs import At

        found = self.run([At(key, times) for key in names])
        return np.array([path[:, 0] for path in found.values.values()])

    def simulator(
        self, outputs: Sequence["Output"], varied: Sequence[str], tolerance: float = 1e-10
    ) -> "Simulator":
        """For draws that come in many parts, since it compiles only once."""
        from smokedyn.solve.outputs import Simulator  # NumPy is slow to import

        given = self.model, self.values, self.schedule, self.solver, self.engine
        return Simulator(*given, outputs, varied, tolerance)

    def steady(self, varying: Collection[str] = ()) -> "SteadyProblem":
        """The equations of its equilibria. Raises Undecided if it can have none."""
        from smokedyn.steady.problem import steady_problem  # NumPy is slow to import

        case = self.within(STEADY_STATE, varying)
        is_written_out = self.model.strata and not case.model.strata
        stratified = steady_problem(self.system, self.values) if is_written_out else None
        return steady_problem(case.system, case.values, varying, stratified)

    def within(self, scope: Scope, varying: Collection[str] = ()) -> "Case":
        """The case in the form that an analysis takes. Raises Undecided if it has none.

        `varying` are the parameters that the analysis will move.
        """
        case, model = self, model_within(scope, self.model, varying)
        if self.model.strata and not model.strata:
            case = self._written_out(model, expansion_of(self.model, varying))
        elif model is not self.model:
            case = replace(self, model=model, derived=None)
        scope.require(case.traits)
        return case

    def _written_out(self, plain: Model, expansion: Expansion) -> "Case":
        stored = self.derived and self.derived.written_out
        is_same = stored and stored.model.parameters == plain.parameters
        return replace(
            self,
            model=plain,
            values=expansion.values(self.values, first_rows(self.model, self.values)),
            schedule=expansion.schedule(self.schedule),
            starts={label: expansion.entries(state) for label, state in self.starts.items()},
            confidence_set=self.fitted_draws and expansion.draws(self.fitted_draws),
            expansion=expansion,
            derived=stored if is_same and not plain.prefers_algebra else None,
        )
