"""A model at some values, as claims question it; and other values to try it at."""

import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from smokedyn.analyses.claims.records import Printed
from smokedyn.errors import Undecided
from smokedyn.expressions.code import array_function
from smokedyn.expressions.tree import Expr, name
from smokedyn.model.algebra.roots import Point
from smokedyn.model.infected import openers
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import base_of
from smokedyn.steady.equations import COMPLEX_STEP
from smokedyn.steady.problem import SymbolicProblem, highest_stable
from smokedyn.steady.proportions import keeps_its_proportions
from smokedyn.steady.result import Equilibrium
from smokedyn.steady.symbolic.elasticities import Gradient, endemic_gradients
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.reproduction import SymbolicReproduction

ENOUGH_SAMPLES, FEWEST_SAMPLES = 30, 6
_MOST_DRAWS = 200
_DIGITS_OF_A_CALCULATOR = 10


@dataclass(frozen=True)
class Finding:
    """`distance` tells which of several refutations is nearest to what is printed."""

    verdict: str
    computed: str
    explanation: str
    is_another_r0: bool = False
    distance: tuple[float, ...] = (math.inf,)


def finding(holds: bool, computed: str, explanation: str) -> Finding:
    ending = "" if holds else " This changes the conclusion."
    return Finding("confirmed" if holds else "refuted", computed, explanation + ending)


@dataclass(frozen=True, eq=False)
class Subject:
    """R0 is that of one `product`, if it is given, and the paper's `own_r0` stands in for it.

    The `fixed` parameters keep their values wherever a formula is tried.
    """

    problem: SymbolicProblem
    product: str = ""
    own_r0: Expr | None = None
    fixed: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def values(self) -> Values:
        return self.problem.values

    @property
    def steady(self) -> SymbolicEquations:
        return self.problem.equations

    @property
    def is_in_proportions(self) -> bool:
        return bool(self.problem.in_numbers)

    @cached_property
    def r0(self) -> SymbolicReproduction:
        whole = self.problem.next_generation
        if self.problem.r0 is not whole:
            raise Undecided(
                "R0 depends on a smoking-free state that has to be assumed; give the paper's as "
                "`reference`",
                "reference-needed",
            )
        if self.product:
            return SymbolicReproduction(self.problem.system, self.values, self.product)
        return whole

    @property
    def r0_value(self) -> float:
        return self.value_of(self.own_r0) if self.own_r0 else self.r0.value

    @cached_property
    def is_scale_free(self) -> bool:
        """Whether R0 tells if smokers grow in number, though their population changes."""
        return keeps_its_proportions(self.problem.system, self.values, self.r0.reference.point)

    @property
    def has_threshold(self) -> bool:
        return self.r0.is_threshold or (self.is_scale_free and self.r0.signs_agree)

    def critical_values(self, parameter: str) -> list[float]:
        if not self.is_scale_free:
            return self.r0.critical_values(parameter)
        found = self.r0.critical_values(parameter, only_equilibria=False)
        return [x for x in found if math.isclose(self.at({parameter: x}).r0.value, 1, rel_tol=1e-6)]

    def of_kind(self, *kinds: str, with_origin: bool = False) -> list[tuple[Equilibrium, Point]]:
        """Each with its exact state. The origin counts anyway if there is no other."""
        pairs = zip(self.problem.equilibria, self.problem.solutions.points, strict=True)
        found = [(e, point) for e, point in pairs if e.kind in (*kinds, None)]
        return [(e, point) for e, point in found if with_origin or any(point.values())] or found

    def gradient(self, output: str) -> Gradient:
        """Of R0, or of an output at the stable endemic point."""
        steady = self.steady
        if output == "r0" and self.own_r0:
            p = steady.stepped_parameters()
            x = self.r0.state(p)
            is_kinked = self.r0.on_a_kink([self.own_r0], x)
            own = array_function([self.own_r0], steady.names, self.model.parameters)
            derivatives = own(0.0, x, p)[0].imag / COMPLEX_STEP
            return Gradient(self.r0_value, np.where(is_kinked, np.nan, derivatives), is_kinked)
        if output == "r0":
            return self.r0.gradient()
        if output not in steady.outputs or output in self.model.undeclared_counters:
            raise Undecided(f"{output} is a counter, and has no value at rest")
        found = endemic_gradients(steady, highest_stable(self.problem.equilibria)[0])[output]
        if not np.isfinite(found.level):
            raise Undecided(f"{output} has no value at the equilibrium, and so no derivative")
        if self.is_in_proportions and np.abs(found.derivatives * steady.p).max() < 1e-12:
            raise Undecided(f"{output} is constant in shares, and has no value at rest in numbers")
        return found

    def infected_in(self, output: str) -> set[str]:
        """The infected compartments that it stands for: itself, or the cells of a total."""
        return {key for key in self.model.infected if output in (key, base_of(key))}

    def require_all_equilibria(self) -> None:
        if self.problem.doubt:
            raise Undecided(f"the list of equilibria may be incomplete: {self.problem.doubt}")
        if self.problem.families:
            raise Undecided("the model has a continuum of equilibria here")

    def require_valid_r0(self) -> None:
        if not self.r0.signs_agree or (self.r0.f < 0).all():
            raise Undecided("the split into new infections gives no valid R0 here to compare with")

    def require_known_reference(self) -> None:
        if self.r0.reference.kind == "default" and not (
            self.r0.at_equilibrium or self.is_scale_free
        ):
            raise Undecided(
                f"our R0, {self.r0.value:.9g}, is taken at an assumed state that is no "
                "equilibrium; give the paper's as `reference`"
            )

    def at(self, overrides: Mapping[str, Fraction | float]) -> "Subject":
        return replace(self, problem=self.problem.with_values(overrides))

    def value_of(self, formula: Expr, state: Mapping[str, Fraction] | None = None) -> float:
        """Compartments stand for `state`, or else for the reference state.

        NaN if it has no value.
        """
        known = dict(self.values.parameters)
        if formula.names & self.model.roles.keys():
            known |= self.r0.reference.point if state is None else state
        try:
            if "r0" in formula.names:
                known["r0"] = Fraction(self.r0_value)
            return float(formula.evaluate(known))
        except (ArithmeticError, ValueError, KeyError):
            return np.nan

    @cached_property
    def held(self) -> list[str]:
        """Parameters that are a conserved total, or that cannot move alone without breaking one."""
        totals, parameters = self.steady.totals, self.values.parameters
        if not totals:
            return []
        levels = [(level.evaluate(parameters), level.names) for level in self.steady.levels]
        return [
            key
            for key in parameters
            if any(parameters[key] == size and key not in names for size, names in levels)
            or len(SymbolicEquations(self.problem.system, self.values, [key]).totals) < len(totals)
        ]

    def elsewhere(self) -> Iterator["Subject"]:
        """Seeded parameter sets: near these, far off, and all of one size so that no term hides."""
        draw, closing = random.Random(0), openers(self.model, self.values.parameters)
        for index in range(_MOST_DRAWS):
            overrides = {}
            for key, value in self.values.parameters.items():
                trial = float(value) * (2, 1, 10)[index % 3] ** draw.uniform(-1, 1)
                # A value below one may be a proportion, so it stays below one.
                if index % 3 == 1 or not value or value < 1 <= trial:
                    trial = (
                        draw.uniform(0.02, 0.95) ** 2
                        * (1 if value else 0.1)
                        * (4 if value > 1 else 1)
                    )
                if key not in (*self.held, *self.fixed, *closing) and name(key) != self.model.order:
                    overrides[key] = Fraction(f"{trial:.3g}")
            yield self.at(overrides)

    def listed(self) -> str:
        return listing({key: float(value) for key, value in self.values.parameters.items()})


def listing(values: Mapping[str, float]) -> str:
    return ", ".join(f"{key} = {value:.6g}" for key, value in values.items())


def agrees(printed: Printed, stated: float, computed: float) -> bool:
    """A calculator's ten digits may be off in the last, by its own rounding."""
    if printed.step and printed.digits >= _DIGITS_OF_A_CALCULATOR:
        return abs(stated - computed) < 9.5 * printed.step or has_every_digit(
            printed, stated, computed
        )
    return has_every_digit(printed, stated, computed)


def has_every_digit(printed: Printed, stated: float, computed: float) -> bool:
    """A number may be rounded or cut off at its last digit. A bare 0 and a formula are exact."""
    if printed.formula is None:
        return computed > 0 if printed.text == "positive" else computed < 0
    if printed.step is None or (printed.step >= 1 and stated == 0):
        return abs(stated - computed) <= 1e-8 * max(abs(stated), abs(computed)) + 1e-300
    excess = (computed - stated) / float(printed.step) * (np.sign(stated) or np.sign(computed))
    slack = 1e-13 * abs(computed) / float(printed.step)
    # Digits past the eleventh are the rounding of whichever program printed them.
    return bool(-0.5 - slack <= excess < 1 - slack or math.isclose(stated, computed, rel_tol=1e-11))
