"""The steady-state problem of a scenario: R0, equilibria and elasticities, by either method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import FIELD_DIGITS, add, name, number, rational, rounded
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.conservation import sinks, total_formula
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.symbolic_system import System
from smokedyn.steady.equations import SteadyEquations
from smokedyn.steady.formulas import NO_FORMULAS, Formulas
from smokedyn.steady.long_run import LongRun, scenario_outcome
from smokedyn.steady.next_generation import NextGeneration, R0Curve
from smokedyn.steady.numerical.equations import NumericalEquations
from smokedyn.steady.numerical.equilibria import classified, endemic_elasticities, searched
from smokedyn.steady.numerical.reproduction import NumericalReproduction
from smokedyn.steady.proportions import proportion_values
from smokedyn.steady.result import (
    IN_PROPORTIONS,
    Conserved,
    Continuum,
    Elasticity,
    Equilibria,
    Equilibrium,
    Polynomial,
    stable_endemic,
)
from smokedyn.steady.symbolic.elasticities import endemic_gradients, with_wholes
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import EquilibriumSet, Family, family_kind, find_equilibria
from smokedyn.steady.symbolic.local_stability import local_stability
from smokedyn.steady.symbolic.reproduction import SymbolicReproduction


@dataclass(frozen=True, eq=False)
class SteadyProblem(ABC):
    """Each answer is worked out when it is first asked for, and raises Undecided if there is none.

    `varying` are the parameters that will be moved. A problem in proportions comes from the one
    `in_numbers`, and that of a written-out model from the `stratified` one.
    """

    system: System
    values: Values
    varying: tuple[str, ...] = ()
    in_numbers: "SteadyProblem | None" = None
    stratified: "SteadyProblem | None" = None

    @property
    def model(self) -> Model:
        return self.system.model

    @property
    @abstractmethod
    def equations(self) -> SteadyEquations: ...

    @property
    @abstractmethod
    def next_generation(self) -> NextGeneration:
        """R0 by this problem's own method."""

    @property
    @abstractmethod
    def equilibria(self) -> list[Equilibrium]:
        """The isolated non-negative ones, from the fewest infected to the most."""

    @property
    @abstractmethod
    def doubt(self) -> str:
        """Why there may be other equilibria. It is empty only if there are proved to be none."""

    @abstractmethod
    def report(self, formulas: Formulas = NO_FORMULAS) -> Equilibria:
        """The equilibria, with the outcome that they imply and the `formulas` that give them."""

    @abstractmethod
    def _endemic_elasticities(self, point: Equilibrium, note: str) -> list[Elasticity]: ...

    @abstractmethod
    def _without_elasticities(self) -> tuple[Collection[str], Collection[str]]:
        """The parameters and endemic outputs that are listed even where they have none."""

    @property
    def families(self) -> list[Family]:
        return []

    @property
    def in_proportions(self) -> "SteadyProblem":
        """That of the proportions if the population grows or shrinks, and else this one."""
        return self

    @cached_property
    def r0(self) -> NextGeneration:
        """Writing a model out must not change its R0, so the arrays settle any difference."""
        on_arrays = None
        if self.stratified:
            with suppress(Undecided):
                on_arrays = self.stratified.r0
        if on_arrays is None:
            return self.next_generation
        with suppress(Undecided):
            if math.isclose(self.next_generation.value, on_arrays.value, rel_tol=1e-7):
                return self.next_generation
        return on_arrays

    def r0_curves(self, parameters: Collection[str]) -> dict[str, R0Curve]:
        """One value for all levels of a parameter is a single parameter only on arrays."""
        curves = self.r0.curves(parameters)
        wholes = [key for key in parameters if key not in (*self.model.parameters, *curves)]
        if self.stratified and wholes:
            with suppress(Undecided):
                curves |= self.stratified.r0.curves(wholes)
        return curves

    def elasticities(self, equilibria: Sequence[Equilibrium]) -> list[Elasticity]:
        """Of R0, and of each output at the stable endemic one of the `equilibria`."""
        parameters, outputs = self._without_elasticities()
        try:
            rows = self.r0.elasticities()
        except Undecided as reason:
            rows = [Elasticity(key, "r0", math.nan, str(reason)) for key in parameters]
        problem = self.in_proportions
        try:
            _ = problem.equations  # their reason is the more telling, if they have one
            point, note = highest_stable(equilibria)
            if problem.in_numbers:
                note = ", ".join(filter(None, [f"the state is {IN_PROPORTIONS}", note]))
            rows += problem._endemic_elasticities(point, note)
        except Undecided as reason:
            why = str(reason)
            rows += [Elasticity(key, o, math.nan, why) for o in outputs for key in parameters]
        return rows


def steady_problem(
    system: System,
    values: Values,
    varying: Collection[str] = (),
    stratified: SteadyProblem | None = None,
) -> SteadyProblem:
    """By algebra where the model allows it."""
    method = NumericalProblem if system.model.why_numerical else SymbolicProblem
    return method(system, values, tuple(varying), stratified=stratified)


def highest_stable(points: Sequence[Equilibrium]) -> tuple[Equilibrium, str]:
    """The endemic state whose elasticities are taken, and a remark if there are others."""
    stable = stable_endemic(points)
    if not stable:
        raise Undecided("there is no stable endemic equilibrium", "no-stable-endemic")
    if len(stable) == 1:
        return stable[0], ""
    return stable[-1], f"taken at the highest of {len(stable)} stable endemic equilibria"


class NumericalProblem(SteadyProblem):
    @cached_property
    def equations(self) -> NumericalEquations:
        return NumericalEquations(self.model, self.values)

    @cached_property
    def next_generation(self) -> NumericalReproduction:
        return NumericalReproduction(self.equations)

    @cached_property
    def _states(self) -> list[Array]:
        return searched(self.equations)

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        return [classified(self.equations, x) for x in self._states]

    @property
    def doubt(self) -> str:
        return f"{self.model.why_numerical}, so they come from a numerical search"

    def report(self, formulas: Formulas = NO_FORMULAS) -> Equilibria:
        steady, words = self.equations, [point.stability for point in self.equilibria]
        result = scenario_outcome(steady, self._states, words, is_complete=False)
        sums = (
            add(number(w) * name(key) for w, key in zip(row, steady.names, strict=True))
            for row in steady.weights.tolist()
        )
        idle = " and ".join(steady.idle)
        return Equilibria(
            reason=self.doubt,
            outcome_reason=result.reason,
            outcome=result.regime,
            equilibria=self.equilibria,
            totals=list(map(Conserved, sums, (steady.weights @ steady.start).tolist())),
            cycles=[LongRun(steady).described(cycle, steady.p) for cycle in result.cycles],
            notes=[f"Nothing depends on {idle}, which the equilibria leave out."] if idle else [],
        )

    def _endemic_elasticities(self, point: Equilibrium, note: str) -> list[Elasticity]:
        return endemic_elasticities(self.equations, point, note)

    def _without_elasticities(self) -> tuple[Collection[str], Collection[str]]:
        try:
            return self.equations.masks, self.equations.model.outputs[:1]
        except Undecided:
            return self.model.parameters, ()


class SymbolicProblem(SteadyProblem):
    @cached_property
    def equations(self) -> SymbolicEquations:
        return SymbolicEquations(self.system, self.values, self.varying)

    @cached_property
    def next_generation(self) -> SymbolicReproduction:
        return SymbolicReproduction(self.system, self.values)

    @cached_property
    def solutions(self) -> EquilibriumSet:
        return find_equilibria(self.equations)

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        return [local_stability(self.equations, p, not self.doubt) for p in self.solutions.points]

    @property
    def doubt(self) -> str:
        return self.solutions.doubt

    @property
    def families(self) -> list[Family]:
        return self.solutions.families

    @cached_property
    def in_proportions(self) -> "SymbolicProblem":
        values = proportion_values(self.system, self.values, self.varying)
        if not (values and self.system.shares):
            return self
        return SymbolicProblem(self.system.shares.system, values, self.varying, in_numbers=self)

    @cached_property
    def without_sinks(self) -> "SymbolicProblem":
        """Absorbing states have no say in the outcome, though they may fill for ever."""
        model, jacobian = self.model, self.system.jacobian
        idle = [key for key in sinks(model) if key not in model.infected]
        kept = [i for i, key in enumerate(model.dynamic) if key not in idle]
        if not (idle and kept):
            return self
        system = replace(
            self.system,
            model=replace(model, roles=model.roles | dict.fromkeys(idle, "tally")),
            jacobian=tuple(tuple(jacobian[i][j] for j in kept) for i in kept),
        )
        return replace(self, system=system)

    def with_values(self, overrides: Mapping[str, Fraction | float]) -> "SymbolicProblem":
        if not overrides:
            return self
        return replace(self, values=self.values.overridden(overrides), stratified=None)

    def report(self, formulas: Formulas = NO_FORMULAS) -> Equilibria:
        steady, parameters = self.equations, self.values.parameters
        judged = self.without_sinks if self.model.infected else self
        states = [judged.equations.vector(point.state) for point in judged.equilibria]
        words = [point.stability for point in judged.equilibria]
        result = scenario_outcome(judged.equations, states, words, is_complete=not self.doubt)
        pairs = zip(self.solutions.points, self.equilibria, strict=True)
        endemic = [steady.constants | exact for exact, point in pairs if point.kind != "free"]
        forms = () if self.in_numbers else formulas.endemic
        return Equilibria(
            reason=self.doubt,
            outcome_reason=result.reason,
            complete=not self.doubt,
            outcome=result.regime,
            equilibria=self.equilibria,
            families=[self._continuum(family) for family in self.families],
            totals=[
                Conserved(rounded(total_formula(t), FIELD_DIGITS), float(x.evaluate(parameters)))
                for t, x in zip(steady.totals, steady.levels, strict=True)
            ],
            cycles=[LongRun(judged.equations).described(c, steady.p) for c in result.cycles],
            closed_forms=[f for f in forms if any(f.gives(e, formulas.r0) for e in endemic)],
            polynomials=[
                Polynomial(key, [float(c) for c in reversed(coefficients)])
                for key, coefficients in self.solutions.polynomials
            ],
            notes=[*self._growth_notes(), *self._omissions(), *steady.caveats],
            in_shares=bool(self.in_numbers),
        )

    def _continuum(self, family: Family) -> Continuum:
        steady = self.equations
        derived = {
            key: tidy(at_values(expr, self.values.parameters).substitute(family.state))
            for key, expr in self.model.derived.items()
        }
        known = {
            key: rounded(expr, FIELD_DIGITS)
            for key, expr in (family.state | derived).items()
            if expr.names <= {*family.free}
        }
        return Continuum(
            family.free,
            {key: known.get(key) for key in steady.outputs},
            [rounded(expr, FIELD_DIGITS) for expr in family.constraints],
            family_kind(steady, family),
            steady.described(steady.vector(family.examples[-1])),
        )

    def _growth_notes(self) -> list[str]:
        proportions = self.in_numbers.system.shares if self.in_numbers else None
        if not proportions:
            return []
        notes = [
            "The rates scale with the population, which grows or shrinks. So equilibria, proofs "
            f"and the outcome are in shares: {', '.join(proportions.scaling)} are divided by "
            f"{' + '.join(self.model.population)}."
        ]
        for point in (point for point in self.equilibria if point.stability == "stable"):
            state = {key: rational(point.state[key]) for key in self.model.dynamic}
            change = "keeps its size"
            if rate := float(proportions.growth.evaluate(self.values.parameters | state)):
                change = f"{'grows' if rate > 0 else 'shrinks'} at the rate {abs(rate):.6g}"
            notes.append(f"At the stable {point.kind} shares the population {change}.")
        return notes

    def _omissions(self) -> list[str]:
        """Notes on what the list of equilibria leaves out."""
        model, living, notes = self.model, self.without_sinks, []
        if living._has_endemic() and not self._has_endemic():
            idle = " and ".join(key for key in model.dynamic if key not in living.model.dynamic)
            notes.append(
                f"{idle} only grows and feeds nothing, and that alone rules out an endemic "
                "equilibrium. Give it `role: counter` to leave it out."
            )
        counters = " and ".join(model.undeclared_counters)
        if counters and model.dilution:
            notes.append(f"{counters} feeds nothing, and holds no share.")
        elif counters:
            notes.append(
                f"{counters} only grows or counts: it feeds nothing, and nobody moves into it. It "
                "is left out of equilibria and bounds, as `role: counter` would ask."
            )
        if rejected := self.solutions.rejected:
            notes.append(
                f"The search also came to rest at {rejected} state(s) that could not be "
                "verified as equilibria. They are not listed."
            )
        return notes

    def _has_endemic(self) -> bool:
        infected = self.model.infected
        points = [*self.solutions.points, *(p for family in self.families for p in family.examples)]
        return any(not infected or any(point[key] for key in infected) for point in points)

    def _endemic_elasticities(self, point: Equilibrium, note: str) -> list[Elasticity]:
        gradients = endemic_gradients(self.equations, point)
        return [row for key, g in gradients.items() for row in g.rows(self.equations, key, note)]

    def _without_elasticities(self) -> tuple[Collection[str], Collection[str]]:
        return with_wholes(self.model.parameters), self.model.equilibrium_outputs
