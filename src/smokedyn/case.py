"""A scenario, resolved: the one object that every analysis takes."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from smokedyn.expressions.tree import Expr
from smokedyn.io.config.settings import Solver
from smokedyn.io.tables.joined import first_rows
from smokedyn.model.model import Model
from smokedyn.model.scenario import Draws, Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.expansion import Expansion
from smokedyn.model.system import System
from smokedyn.model.traits import STEADY_STATE, Scope, Trait, model_within, traits_of

if TYPE_CHECKING:
    from smokedyn.steady.problem import SteadyProblem


@dataclass(frozen=True, eq=False)
class Case:
    """`values` are at a fit's estimates, if it rests on one, and `confidence_set` is that fit's.

    `derived` is the model's symbolic system, if that has been worked out already.
    """

    model: Model
    values: Values
    schedule: Schedule = Schedule()
    starts: Mapping[str, dict[str, Expr]] = field(default_factory=dict)
    solver: Solver = Solver()
    engine: str = "auto"
    confidence_set: Draws | None = None
    derived: System | None = None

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

    def until(self, end: Fraction) -> "Case":
        return replace(self, schedule=replace(self.schedule, end=end))

    def with_values(self, overrides: Mapping[str, Fraction | float]) -> "Case":
        return replace(self, values=self.values.overridden(overrides))

    def from_each_start(self) -> Iterator[tuple[str, "Case"]]:
        for label, state in (self.starts or {"default": {}}).items():
            yield label, replace(self, values=self.values.started(state), starts={})

    def steady(self, varying: Collection[str] = ()) -> "SteadyProblem":
        """The equations of its equilibria. Raises Undecided if it can have none."""
        from smokedyn.steady.problem import steady_problem  # NumPy is slow to import

        case = self.within(STEADY_STATE, varying)
        return steady_problem(case.system, case.values, varying)

    def within(self, scope: Scope, varying: Collection[str] = ()) -> "Case":
        """The case in the form that an analysis takes. Raises Undecided if it has none.

        `varying` are the parameters that the analysis will move.
        """
        case, model = self, model_within(scope, self.model, varying)
        if self.model.strata and not model.strata:
            case = self._written_out(model, Expansion(self.model, varying))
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
            confidence_set=None,
            derived=stored if is_same and not plain.prefers_algebra else None,
        )
