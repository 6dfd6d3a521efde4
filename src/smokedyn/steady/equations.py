"""The equations of equilibrium and Newton's method on them, from formulas or from arrays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.model.model import Model
from smokedyn.solve.ode.odeint import Rates

# f(x + ih) = f(x) + ih f'(x) to rounding: an exact derivative, with no subtraction to lose digits.
COMPLEX_STEP = 1e-100


class SteadyEquations(ABC):
    """States and parameters run along the first axis of arrays; matrices along the last two."""

    model: Model
    names: tuple[str, ...]
    outputs: tuple[str, ...]
    p: Array
    start: Array
    infected: Array
    why_not_ordinary = ""  # as the model's, if it is felt at these values
    work = 1  # of one step of Newton's method, where that is worth counting
    most_shots = math.inf  # at a periodic orbit, in one long simulation

    def fix_totals(self, weights: Array, dependent: list[int]) -> None:
        """Each total gives one of its compartments, the `dependent`, in terms of the others."""
        self.weights, self.dependent = weights, dependent
        self.independent = [i for i in range(len(self.names)) if i not in dependent]
        self.embedding = np.eye(len(self.names))[:, self.independent]
        self.embedding[dependent] = -weights[:, self.independent]

    @abstractmethod
    def rates(self, x: Array, p: Array) -> Array: ...

    @abstractmethod
    def rates_at(self, p: Array) -> Rates:
        """For an integrator."""

    @abstractmethod
    def residual(self, x: Array, p: Array) -> Array:
        """The rates, with each total's gap in place of the rate that it makes redundant."""

    @abstractmethod
    def jacobian(self, x: Array, p: Array) -> Array: ...

    @abstractmethod
    def output_values(self, x: Array, p: Array) -> Array: ...

    @abstractmethod
    def parameters_with(self, keys: Sequence[str], rows: Array) -> Array:
        """The scenario's parameters as (parameter, draw), with `rows` in place of `keys`."""

    @cached_property
    def scale(self) -> float:
        return float(np.abs(self.start).max()) or 1.0

    def described(self, x: Array, p: Array | None = None) -> dict[str, float]:
        values = self.output_values(x, self.p if p is None else p)
        return dict(zip(self.outputs, values.tolist(), strict=True))

    def vector(self, point: Mapping[str, Fraction | float]) -> Array:
        return np.array([float(point[key]) for key in self.names])

    def stepped_parameters(self) -> Array:
        """A column for each parameter, with a complex step in that one."""
        return self.p[:, None] + 1j * COMPLEX_STEP * np.eye(len(self.p))

    def reduced_jacobian(self, x: Array, p: Array) -> Array:
        jacobian = self.jacobian(x, p)
        if not self.dependent:
            return jacobian
        with np.errstate(invalid="ignore"):
            return jacobian[..., self.independent, :] @ self.embedding

    def residual_jacobian(self, x: Array, p: Array) -> Array:
        jacobian = self.jacobian(x, p)
        jacobian[..., self.dependent, :] = self.weights
        return jacobian

    def eigenvalues(self, x: Array, p: Array) -> Array:
        return eigenvalues(self.reduced_jacobian(x, p))

    def roots(self, x: Array, p: Array) -> Array:
        """Those whose real parts decide stability. Without memory they are the eigenvalues."""
        return self.eigenvalues(x, p)

    def lasts(self, x: Array, p: Array, absent: Collection[str]) -> Array:
        """Whether no disturbance of a state grows while the `absent` stay at zero."""
        present = np.flatnonzero(~np.isin(self.names, list(absent)))
        jacobians = self.jacobian(x, p)[..., present[:, None], present]
        return np.asarray(growth_signs(eigenvalues(jacobians)).max(axis=-1, initial=0) < 1)

    def kind(self, x: Array) -> str | None:
        if not self.model.infected:
            return None
        return "endemic" if x[self.infected].any() else "free"

    def newton_step(self, x: Array, p: Array, held: Array, inertia: Array | float = 0.0) -> Array:
        """For x of shape (compartment, draw).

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
        x = x.copy()
        p = np.broadcast_to(p.reshape(len(p), *(p.shape[1:] or (1,))), (len(p), x.shape[1]))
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
            is_balanced = (np.abs(self.residual(x, p)) <= 1e-8 * turnover) | ignored
        return np.where(is_balanced.all(axis=0), x, np.nan)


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


def distinct(states: Array, gap: float = 1e-6) -> Array:
    kept: list[Array] = []
    for state in states.T:
        if not any(np.allclose(state, other, rtol=gap, atol=1e-10 * state.max()) for other in kept):
            kept.append(state)
    return np.array(kept).reshape(-1, len(states)).T
