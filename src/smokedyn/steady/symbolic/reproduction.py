"""R0 as a formula and a function of the parameters, checked by the growth of a small seed."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import flint
import numpy as np

from smokedyn.errors import Note, Undecided
from smokedyn.expressions.balls import enclosure, to_fmpq
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import ZERO, Expr
from smokedyn.model.algebra.readable import tidy
from smokedyn.model.algebra.rings import at_values, to_fraction
from smokedyn.model.algebra.roots import Point
from smokedyn.model.algebra.spectral_radius import blocks, spectral_radius
from smokedyn.model.conservation import sinks
from smokedyn.model.infected import openers, uptake_without_contact, vanishes
from smokedyn.model.lags import why_history_counts
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.symbolic_system import Generation, System
from smokedyn.solve.bisection import bisect_changes
from smokedyn.steady.characteristic import rightmost_roots
from smokedyn.steady.equations import COMPLEX_STEP, eigenvalues
from smokedyn.steady.next_generation import NextGeneration, R0Curve
from smokedyn.steady.result import Elasticity
from smokedyn.steady.symbolic.elasticities import Gradient
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.reference_state import Reference, find_reference

_SHORTEST_STEP = 1e-3
_SEED_BITS = 1_000  # so small a seed that even S^1.05 is as good as nothing beside S
_TOLERANCE = 1e-7


class SymbolicReproduction(NextGeneration):
    """Raises Undecided if the scenario has no R0.

    Given a `product`, it is the number of that compartment and of those that it exchanges with.
    """

    steady: SymbolicEquations

    def __init__(self, system: System, values: Values, product: str = "") -> None:
        self.steady = steady = SymbolicEquations(system, values)
        model = system.model
        if system.generation is None:
            cause = why_history_counts(model, {}) if model.infected else ""
            raise Undecided(cause or "the model lists no `infected` compartments")
        whole = system.generation
        block = _block_of(whole, model, values, product) if product else range(len(whole.f))
        self.generation = generation = _of_product(whole, model, block) if product else whole
        self._spreading = np.array([steady.names.index(model.infected[i]) for i in block])
        if entered := " and ".join(uptake_without_contact(model, values.parameters)):
            raise self.not_closed(entered)
        if all(rate == ZERO for rate in generation.new_infections.values()):
            raise self.no_new_infections()
        self.openers = openers(model, values.parameters)
        self.reference = find_reference(steady, whole)
        self.new_infections, self.reference_kind = generation.new_infections, self.reference.kind
        self._idle = np.array([key in sinks(model) for key in steady.names])
        self._unsigned = ~np.isin(steady.names, model.signed)
        formulas = self.reference.formulas
        self._state = formulas and array_function(formulas.values(), model.parameters)
        entries = [
            entry for matrix in (generation.f, generation.v) for row in matrix for entry in row
        ]
        self._entries = array_function(entries, steady.names, model.parameters)
        here = steady.p[:, None]
        self.f, self.v = (matrix[0] for matrix in self.matrices(here))
        self.judge(bool(self.is_equilibrium(here)[0]))
        if not product:
            r0 = self.value if self.obeys_theory else None
            _require_growth_of_a_seed(whole, steady, self.reference.point, r0, self.f - self.v)
        elif np.linalg.matrix_rank(self.f) != 1:
            raise Undecided(
                f"{product} has no reproduction number of its own: it spreads by no route, or "
                "exchanges people with another product"
            )

    def inverse_of_v(self) -> Array:
        with suppress(ArithmeticError, ValueError):
            # Rates of very different sizes cancel in the inverse, so it is taken exactly.
            known = self.steady.values.parameters | self.reference.point
            rows = [[to_fmpq(e.evaluate(known)) for e in row] for row in self.generation.v]
            exact = flint.fmpq_mat(rows).inv().tolist()
            return np.array([[float(to_fraction(e)) for e in row] for row in exact])
        return super().inverse_of_v()

    def leading_growth(self) -> float:
        steady = self.steady
        if not steady.is_delayed:
            return super().leading_growth()
        jacobian = steady.delayed_jacobians(
            steady.vector(self.reference.point), steady.p, self._spreading
        )
        try:
            return float(rightmost_roots(*jacobian).real.max(initial=-np.inf))
        except Undecided:
            return math.nan

    def state(self, p: Array) -> Array:
        if self._state:
            return self._state(0.0, p)
        solved = self.reference.proportions or self.reference
        steady = solved.steady
        held = np.isin(steady.names, solved.absent)[:, None]
        x = self._followed(solved, p.real, held)
        # One more Newton step carries a complex-step derivative into the state.
        x = x + steady.newton_step(x.astype(p.dtype), p, held)
        if scaled := self.reference.scaled:
            return array_function(scaled.values(), steady.names, steady.model.parameters)(0.0, x, p)
        return x

    def _followed(self, reference: Reference, p: Array, held: Array) -> Array:
        """The reference equilibrium, carried from the scenario's values to p. NaN where it ends.

        One long step of Newton's method may land on the empty population, so steps adapt.
        """
        steady, count = reference.steady, p.shape[1]
        start, usual = steady.vector(reference.point), steady.p[:, None]
        people = (start > 0) & np.isin(steady.names, self.generation.sources)
        x, done, step = np.tile(start[:, None], count), np.zeros(count), np.ones(count)
        while len(active := np.flatnonzero((done < 1) & (step > _SHORTEST_STEP))):
            fraction, goal = np.minimum(done + step, 1)[active], p[:, active]
            with np.errstate(all="ignore"):
                geometric = goal * (usual / goal) ** (1 - fraction)
            there = np.where(goal * usual > 0, geometric, goal + (usual - goal) * (1 - fraction))
            trial = steady.settle(x[:, active], there, held)
            kept = np.isfinite(trial).all(axis=0) & (trial[people].any(axis=0) | ~people.any())
            x[:, active[kept]], done[active[kept]] = trial[:, kept], fraction[kept]
            step[active] *= np.where(kept, 1.5, 0.25)
        return np.where(done < 1, np.nan, x)

    def is_equilibrium(self, p: Array) -> Array:
        x = self.state(p)
        with np.errstate(invalid="ignore"):
            turnover = np.nansum(np.abs(self.steady.jacobian(x, p) * x.T[:, None, :]), axis=2).T
            # Terms can cancel within one entry of the Jacobian, as in (b - mu)*P.
            turnover += 1e-4 * np.abs(self.matrices(p)[1]).max(axis=(1, 2)) * np.abs(x).max(axis=0)
        balanced = (np.abs(self.steady.rates(x, p)) <= 1e-10 * turnover) | self._idle[:, None]
        return balanced.all(axis=0) & (x >= 0).all(axis=0)

    def lasts(self, p: Array) -> Array:
        return self.steady.lasts(self.state(p), p, self.reference.absent)

    def matrices(self, p: Array, x: Array | None = None) -> tuple[Array, Array]:
        size, x = len(self.generation.f), self.state(p) if x is None else x
        both = self._entries(0.0, x, p).T.reshape(-1, 2, size, size)
        both[~(x.real >= -1e-12 * np.abs(x).max(axis=0))[self._unsigned].all(axis=0)] = np.nan
        opening = np.isin(self.steady.model.parameters, self.openers)
        both[(p != self.steady.p[:, None])[opening].any(axis=0)] = np.nan
        return both[:, 0], both[:, 1]

    def reference_state(self) -> dict[str, float]:
        state = self.steady.described(self.steady.vector(self.reference.point))
        return state | dict.fromkeys(self.steady.model.undeclared_counters, 0.0)

    def reference_notes(self) -> list[Note]:
        """What the reference assumes is told only if R0 depends on the number of susceptibles."""
        steady, notes = self.steady, list(self.reference.notes)
        sources = np.isin(steady.names, self.generation.sources)
        more = steady.vector(self.reference.point)[:, None] * (1 + 0.1 * np.diag(sources))
        others = self.of_matrices(*self.matrices(np.tile(steady.p[:, None], len(sources)), more))
        if not np.allclose(others, self.value, rtol=1e-6, atol=0):
            notes += self.reference.assumptions
        return notes + [Note("doubtful-split", text) for text in self.generation.doubts]

    def on_a_kink(self, formulas: Sequence[Expr], stepped: Array) -> Array:
        """At the reference, whose state at the stepped parameters is `stepped`."""
        x = self.steady.vector(self.reference.point)
        return self.steady.on_a_kink(formulas, x, stepped.imag / COMPLEX_STEP)

    def gradient(self) -> Gradient:
        """By first-order perturbation of the leading eigenvalue."""
        steady, model = self.steady, self.steady.model
        left, right = self.leading_vectors()
        p = steady.stepped_parameters()
        x = self.state(p)
        df, dv = (m.imag / COMPLEX_STEP for m in self.matrices(p, x))
        change = (df - self.f @ self.inverse @ dv) @ self.inverse
        rates = [model.rhs[key] for key in model.dynamic]
        is_kinked = self.on_a_kink([*rates, *(self.reference.formulas or {}).values()], x)
        change[is_kinked | np.isin(model.parameters, self.openers)] = np.nan
        return Gradient(self.value, self.sign * (left @ change @ right) / (left @ right), is_kinked)

    def elasticities(self) -> list[Elasticity]:
        return self.gradient().rows(self.steady, "r0")

    def curves(self, parameters: Collection[str]) -> dict[str, R0Curve]:
        curves = {}
        for key, value in self.steady.values.parameters.items():
            if key not in parameters:
                continue
            critical = self.critical_values(key) if self.is_threshold else None
            reach = [c for c in critical or [] if not value or 0 < c / value < 5]
            end = max([2 * float(value), *(1.25 * c for c in reach)], key=abs) or 1.0
            numbers = np.linspace(0, end, 201)
            r0 = self.at(self.along(key, numbers))
            is_moved = (np.abs(r0 - self.value) > 1e-9 * self.value).any()
            curves[key] = R0Curve(np.c_[numbers, r0].tolist() if is_moved else [], critical)
        return curves

    @cached_property
    def formula(self) -> Expr | None:
        """In parameters, and in compartments that stand for their reference values."""
        model, generation, reference = self.steady.model, self.generation, self.reference
        general = generation.r0_at_free_state
        options = []
        if reference.kind == "equilibrium" and general and general.names <= {*model.parameters}:
            options.append(general)
        if generation.r0:
            known = reference.formulas or {}
            simple = {k: e for k, e in known.items() if e == ZERO or (e.names and e.size <= 5)}
            closed = {key: self.steady.values.parameters[key] for key in self.openers}
            options.append(
                tidy(at_values(generation.r0.substitute(simple), closed), model.parameters)
            )
        for option in options:
            try:
                value = option.evaluate(self.steady.values.parameters | reference.point)
            except (ArithmeticError, ValueError):
                continue
            if math.isclose(value, self.value, rel_tol=1e-7, abs_tol=1e-12):
                return option
        return None

    def critical_values(self, parameter: str, only_equilibria: bool = True) -> list[float]:
        """Where R0 = 1 as this parameter alone moves, within a factor of 1e12 of its value."""
        steady, model = self.steady, self.steady.model
        if parameter in self.openers:
            return []
        size = abs(float(steady.values.parameters[parameter])) or 1e-2
        grid = size * np.logspace(-12, 12, 6000 if self.formula else 600)
        grid = np.concatenate([-grid[::-1], grid]) if parameter in model.signed else grid
        if parameter in model.bounded_by_one and size <= 1:
            grid = np.append(grid[grid < 1], 1.0)
        quick = self.formula and array_function([self.formula], steady.names, model.parameters)

        def excess(numbers: Array) -> Array:
            p = self.along(parameter, numbers)
            if not quick:
                return np.nan_to_num(self.at(p) - 1, nan=1.0)
            # Past a pole the formula turns negative; the infected grow there all the same.
            values = quick(0.0, self.state(p), p)[0]
            return np.where(values < 0, 1.0, values - 1)

        gaps = excess(grid)
        clear = np.flatnonzero(np.abs(gaps) > 1e-11)
        grid, above = grid[clear], gaps[clear] > 0
        cells = np.flatnonzero(above[:-1] != above[1:])
        if not len(cells):
            return []
        high = bisect_changes(
            lambda x: (excess(x) > 0) == above[cells], grid[cells], grid[cells + 1]
        )
        p = self.along(parameter, high)
        f, v = self.matrices(p)
        # A negative contact rate can give a modulus of 1 where growth does not change its sign.
        neutral = np.abs(eigenvalues(f - v).real.max(axis=-1)) <= 1e-6 * np.abs(v).max(axis=(1, 2))
        neutral &= self.is_equilibrium(p) | (not only_equilibria)
        return high[(np.abs(self.of_matrices(f, v) - 1) < 1e-7) & neutral].tolist()


def _block_of(whole: Generation, model: Model, values: Values, product: str) -> Sequence[int]:
    zeros = {key: value for key, value in values.parameters.items() if not value}
    links = [
        [not all(vanishes(entry, (), zeros) for entry in pair) for pair in zip(*rows, strict=True)]
        for rows in zip(whole.f, whole.v, strict=True)
    ]
    return next(block for block in blocks(links) if model.infected.index(product) in block)


def _of_product(whole: Generation, model: Model, block: Sequence[int]) -> Generation:
    f, v = (tuple(tuple(m[i][j] for j in block) for i in block) for m in (whole.f, whole.v))
    r0 = spectral_radius(f, v, (*model.parameters, *model.dynamic))
    return replace(whole, f=f, v=v, r0=r0, r0_at_free_state=None)


def _require_growth_of_a_seed(
    generation: Generation,
    steady: SymbolicEquations,
    reference: Point,
    r0: float | None,
    growth: Array,
) -> None:
    """A seed must grow by the matrix `growth`, and just hold on with new infections cut by r0."""
    model, size = steady.model, len(growth)
    rates = [model.rhs[key] for key in model.infected]
    rates += [generation.new_infections[key].substitute(model.derived) for key in model.infected]
    seeds = np.vstack([np.eye(size), 1 + np.arange(size) / 8])
    known = {key: to_fmpq(value) for key, value in (steady.values.parameters | reference).items()}
    try:
        with flint.ctx.workprec(_SEED_BITS + 200):
            tiny, rows = flint.arb(2) ** -_SEED_BITS, []
            for seed in seeds.tolist():
                state = known | {
                    k: tiny * fraction for k, fraction in zip(model.infected, seed, strict=True)
                }
                rows.append([float(enclosure(rate, state) / tiny) for rate in rates])
    except ArithmeticError:
        raise Undecided("the rates have no value beside the reference state") from None
    change, new = np.split(np.array(rows).T, 2)
    gross = np.abs(new[:, :size]) + np.abs(new - change)[:, :size]
    slack = _TOLERANCE * (gross + 1e-3 * gross.max()) @ seeds.T
    if not (np.abs(change - growth @ seeds.T) <= slack).all():
        raise NextGeneration.seed_disagrees()
    if r0 and r0 > 1e-12:
        left = np.linalg.eigvals((change - new + new / r0)[:, :size]).real.max()
        if abs(left) > _TOLERANCE * np.abs(new / r0).max() + 1e-12 * gross.max():
            raise Undecided(
                f"the next-generation matrix gives {r0:.6g}, which the growth of a small seed "
                "does not bear out",
                "seed-growth",
            )
