"""The equations of rest at a scenario's values, with conserved totals fixed."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from smokedyn.config.records import Values
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import ZERO, Expr, name
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.conservation import Total, conserved_totals, echelon, sinks, total_formula
from smokedyn.model.system import System

# f(x + ih) = f(x) + ih f'(x) to rounding: an exact derivative, with no subtraction to lose digits.
COMPLEX_STEP = 1e-100


class Steady:
    """States and parameters run along the first axis of arrays; matrices along the last two.

    Totals are those that are conserved at every value of the `varying` parameters, unless
    `totals` gives others, which hold while the `absent` compartments are zero.
    """

    def __init__(
        self,
        system: System,
        values: Values,
        varying: Collection[str] = (),
        totals: Sequence[Total] | None = None,
        absent: Collection[str] = (),
    ) -> None:
        model = system.model
        if model.depends_on_time:
            raise Undecided("the rates depend on time, so the model has no equilibria and no R0")
        self.system, self.model, self.values, self.varying = system, model, values, tuple(varying)
        self.names, self.outputs = model.dynamic, model.resting_outputs
        self.p = np.array([float(value) for value in values.parameters.values()])
        self.fixed = {key: value for key, value in values.parameters.items() if key not in varying}
        last = {*model.infected, *sinks(model)}
        ordered = sorted(self.names, key=lambda key: key in last)
        self.totals = (
            conserved_totals({key: model.rhs[key] for key in ordered}, self.fixed)
            if totals is None
            else echelon(totals, [key for key in ordered if key not in absent])
        )
        self.levels = [total_formula(total, values.initial_formulas) for total in self.totals]
        self.weights = np.array(
            [[float(t.get(key, 0)) for key in self.names] for t in self.totals]
        ).reshape(-1, len(self.names))
        # Each total gives its first compartment in terms of the others.
        self.dependent = [self.names.index(next(iter(total))) for total in self.totals]
        self.independent = [i for i in range(len(self.names)) if i not in self.dependent]
        self.embedding = np.eye(len(self.names))[:, self.independent]
        self.embedding[self.dependent] = -self.weights[:, self.independent]
        self.infected = np.array([key in model.infected for key in self.names])

    @cached_property
    def start(self) -> Array:
        state = self.values.initial_state()
        return np.array([float(state[key]) for key in self.names])

    @cached_property
    def constants(self) -> dict[str, Fraction]:
        """What a model's general formulas are written in: its parameters and named totals."""
        state = self.values.initial_state()
        return self.values.parameters | {
            k: e.evaluate(state) for k, e in self.system.totals.items()
        }

    @cached_property
    def scale(self) -> float:
        return float(np.abs(self.start).max()) or 1.0

    def conserves(self, total: Total) -> bool:
        return len(echelon([*self.totals, total], self.names)) == len(self.totals)

    def conditions(self, absent: Collection[str] = ()) -> list[Expr]:
        """What is zero at an equilibrium, where the rates of the `absent` do not count."""
        present = [key for key in self.names if key not in absent]
        gaps = [gap for gap in self._gaps if gap.names & {*present}]
        return [*(self.model.rhs[key] for key in present), *gaps]

    def equations(self, absent: Collection[str] = ()) -> list[Expr]:
        """In the unknowns and the varying parameters, with the `absent` compartments at zero."""
        zeros = dict.fromkeys(absent, ZERO)
        return [at_values(e, self.fixed).substitute(zeros) for e in self.conditions(absent)]

    @cached_property
    def _gaps(self) -> list[Expr]:
        return [total_formula(t) - level for t, level in zip(self.totals, self.levels, strict=True)]

    @cached_property
    def residuals(self) -> list[Expr]:
        gaps = dict(zip(self.dependent, self._gaps, strict=True))
        return [gaps.get(i, self.model.rhs[key]) for i, key in enumerate(self.names)]

    @cached_property
    def _functions(self) -> dict[str, Any]:
        model = self.model
        known = {*self.names, *model.parameters}
        outputs = [model.derived.get(key, name(key)) for key in self.outputs]
        groups = {
            "rates": [model.rhs[key] for key in self.names],
            "residual": self.residuals,
            "jacobian": [entry for row in self.system.jacobian for entry in row],
            "outputs": [e if e.names <= known else ZERO / ZERO for e in outputs],
        }
        return {
            key: array_function(exprs, self.names, model.parameters)
            for key, exprs in groups.items()
        }

    def rates(self, x: Array, p: Array) -> Array:
        return self._functions["rates"](0.0, x, p)

    def residual(self, x: Array, p: Array) -> Array:
        """The rates, with each total's gap in place of the rate that it makes redundant."""
        return self._functions["residual"](0.0, x, p)

    def output_values(self, x: Array, p: Array) -> Array:
        """NaN for a definition that holds a counter or the time."""
        return self._functions["outputs"](0.0, x, p)

    def described(self, x: Array, p: Array | None = None) -> dict[str, float]:
        values = self.output_values(x, self.p if p is None else p)
        return dict(zip(self.outputs, values.tolist(), strict=True))

    def parameters_with(self, keys: Sequence[str], rows: Array) -> Array:
        """The scenario's parameters as (parameter, member), with `rows` in place of `keys`."""
        p = np.tile(self.p[:, None], rows.shape[1])
        p[[self.model.parameters.index(key) for key in keys]] = rows
        return p

    def vector(self, point: Mapping[str, Fraction | float]) -> Array:
        return np.array([float(point[key]) for key in self.names])

    def jacobian(self, x: Array, p: Array) -> Array:
        flat = self._functions["jacobian"](0.0, x, p)
        return np.moveaxis(flat, 0, -1).reshape(*flat.shape[1:], len(x), len(x))

    def reduced_jacobian(self, x: Array, p: Array) -> Array:
        jacobian = self.jacobian(x, p)
        with np.errstate(invalid="ignore"):
            return jacobian[..., self.independent, :] @ self.embedding if self.totals else jacobian

    def residual_jacobian(self, x: Array, p: Array) -> Array:
        jacobian = self.jacobian(x, p)
        jacobian[..., self.dependent, :] = self.weights
        return jacobian

    def eigenvalues(self, x: Array, p: Array) -> Array:
        return eigenvalues(self.reduced_jacobian(x, p))

    def kind(self, x: Array) -> str | None:
        return None if not self.model.infected else "endemic" if x[self.infected].any() else "free"

    def newton_step(self, x: Array, p: Array, held: Array, inertia: Array | float = 0.0) -> Array:
        """For x of shape (compartment, member).

        `held` entries stay; inertia makes it a time step.
        """
        jacobian, residual = self.residual_jacobian(x, p), self.residual(x, p)
        jacobian[:, self.independent, self.independent] -= np.reshape(inertia, (-1, 1))
        still = np.broadcast_to(held, x.shape).T
        if still[:, self.dependent].any():
            # A total must hold even if its own row does not count, so it joins the other rates.
            lost = still[:, self.dependent, None] * self.weights
            jacobian = jacobian - lost.transpose(0, 2, 1) @ self.weights
            residual = residual - np.einsum("mtc,tm->cm", lost, residual[self.dependent])
        jacobian = np.where(still[:, :, None] | still[:, None, :], np.eye(len(x)), jacobian)
        residual = np.where(still, 0.0, residual.T)
        broken: Any = ~(np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1))
        jacobian[broken] = np.eye(len(x))
        residual[broken] = np.nan
        try:
            return -np.linalg.solve(jacobian, residual[:, :, None])[:, :, 0].T
        except np.linalg.LinAlgError:
            return -(np.linalg.pinv(jacobian) @ residual[:, :, None])[:, :, 0].T

    def settle(self, x: Array, p: Array, held: Array, rounds: int = 80) -> Array:
        """Newton's method that keeps to non-negative states. NaN where it does not converge."""
        x, p = (
            x.copy(),
            np.broadcast_to(p.reshape(len(p), *(p.shape[1:] or (1,))), (len(p), x.shape[1])),
        )
        held = np.broadcast_to(held, x.shape)
        active = np.flatnonzero(np.isfinite(x).all(axis=0))
        with np.errstate(all="ignore"):
            for _ in range(rounds):
                if not len(active):
                    break
                old = x[:, active]
                step = self.newton_step(old, p[:, active], held[:, active])
                x[:, active] = new = np.clip(old + step, old / 20, 20 * old + self.scale)
                moving = (np.abs(step) > 1e-11 * new + 1e-17 * self.scale).any(axis=0)
                active = active[moving & (new.max(axis=0) < 1e15 * self.scale)]
            doubtful = np.abs(self.newton_step(x[:, active], p[:, active], held[:, active]))
            x[:, active[(doubtful > 1e-7 * x[:, active] + 1e-15 * self.scale).any(axis=0)]] = np.nan
            x[x < 1e-14 * self.scale] = 0.0
            turnover = np.nansum(np.abs(self.residual_jacobian(x, p) * x.T[:, None, :]), axis=2).T
            ignored = held & ~np.isin(np.arange(len(x)), self.dependent)[:, None]
            at_rest = (np.abs(self.residual(x, p)) <= 1e-8 * turnover) | ignored
        return np.where(at_rest.all(axis=0), x, np.nan)


def eigenvalues(matrices: Array) -> Array:
    """NaN for a matrix that is not finite."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0.0))
    return np.where(finite[..., None], values, np.nan).astype(complex)


def growth_signs(values: Array) -> Array:
    """The sign of each eigenvalue's real part, or 0 where rounding hides it."""
    size = np.abs(values)
    noise = 1e-10 * size + 1e-14 * size.max(axis=-1, keepdims=True, initial=0.0)
    return (values.real > noise).astype(int) - (values.real < -noise)


def stability_word(signs: Collection[int] | Array) -> str:
    worst = max(signs, default=-1)
    return "unstable" if worst > 0 else "stable" if worst < 0 else "marginal"
