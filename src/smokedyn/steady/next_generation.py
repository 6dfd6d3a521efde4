"""R0 from the next-generation matrices F and V, however they were found."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from smokedyn.errors import Note, Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.steady.equations import SteadyEquations, eigenvalues
from smokedyn.steady.result import Elasticity

UNUSED_REFERENCE = Note(
    "reference-unused", "`reference` is not used, since the infection-free equilibrium is unique."
)


@dataclass(frozen=True)
class R0Curve:
    """Against one parameter: pairs of its value and R0, and the values at which R0 is 1."""

    points: list[list[float]]
    critical: list[float] | None


class NextGeneration(ABC):
    """Parameter arrays are (parameter, draw). `reference_kind` is equilibrium, given or default."""

    steady: SteadyEquations
    f: Array
    v: Array
    new_infections: dict[str, Expr]
    reference_kind: str

    @abstractmethod
    def matrices(self, p: Array, x: Array | None = None) -> tuple[Array, Array]:
        """F and V at the reference, or NaN where there is none or `infected` is not closed."""

    @abstractmethod
    def is_equilibrium(self, p: Array) -> Array:
        """Whether the reference is a non-negative equilibrium."""

    @abstractmethod
    def reference_state(self) -> dict[str, float]:
        """Each output at the state at which R0 is taken."""

    @abstractmethod
    def reference_notes(self) -> list[Note]: ...

    @abstractmethod
    def elasticities(self) -> list[Elasticity]:
        """In each parameter as a whole, and in each of its levels."""

    @abstractmethod
    def curves(self, parameters: Collection[str]) -> dict[str, R0Curve]:
        """For those of the parameters that can be followed."""

    @property
    def formula(self) -> Expr | None:
        return None

    def lasts(self, p: Array) -> Array:
        """False where the reference is known not to stay without smoking."""
        return np.ones(p.shape[1], dtype=bool)

    def notes(self) -> list[Note]:
        """What a reader must know of this R0."""
        notes = []
        if not (self.signs_agree or self.steady.why_not_ordinary):
            text = (
                f"R0 IS NOT A THRESHOLD: it is {self.value:.6g}, while the leading infection "
                f"eigenvalue is {self.growth:.6g}. The signs disagree, so the split into new "
                "infections is invalid."
            )
            notes.append(Note("r0-no-threshold", text))
        if self.steady.model.noise:
            text = "R0 is that of the rates without their noise, which may move the threshold."
            notes.append(Note("r0-without-noise", text))
        if not self.obeys_theory:
            text = (
                "F has a negative entry, or V a positive one off its diagonal, so the "
                "next-generation theory does not cover this split."
            )
            notes.append(Note("r0-outside-theory", text))
        if self.value == 0:
            text = (
                "R0 is zero: at the reference state a few smokers recruit nobody, to first order. "
                "Smoking may still persist once it is common."
            )
            notes.append(Note("r0-zero", text))
        return notes + self.reference_notes()

    @staticmethod
    def not_closed(entered: str) -> Undecided:
        return Undecided(
            f"people enter {entered} even when nobody is infected, so `infected` is not closed "
            "here (if they relapse from a class of former smokers, add that to it)",
            "infected-not-closed",
        )

    @staticmethod
    def no_new_infections() -> Undecided:
        return Undecided(
            "no new infections were found; mark a flow `new: true` or give `new_infections`",
            "no-new-infections",
        )

    @staticmethod
    def seed_disagrees() -> Undecided:
        return Undecided(
            "a small seed of infection does not grow as the linearised rates say", "seed-growth"
        )

    def inverse_of_v(self) -> Array:
        return np.linalg.inv(self.v)

    def leading_growth(self) -> float:
        return float(np.linalg.eigvals(self.f - self.v).real.max())

    def judge(self, at_equilibrium: bool) -> None:
        """Finds R0 at the scenario's own `f` and `v`, and whether it is a threshold."""
        if not np.isfinite(self.f + self.v).all():
            raise Undecided("the rates have no derivative at the reference state", "no-derivative")
        if math.isnan(self.of_matrices(self.f[None], self.v[None])[0]):
            raise Undecided(
                "the infected would not die out even without new infections (V has an eigenvalue "
                "that is not positive), so no finite R0 exists; check the exits and the split",
                "no-finite-r0",
            )
        self.inverse, self.at_equilibrium = self.inverse_of_v(), at_equilibrium
        self.value = float(np.abs(np.linalg.eigvals(self.f @ self.inverse)).max())
        self.growth = self.leading_growth()
        near_one = abs(self.value - 1) < 1e-9 and abs(self.growth) < 1e-8 * np.abs(self.v).max()
        self.signs_agree = bool(
            near_one or (self.growth > 0 if self.value > 1 else self.growth <= 0)
        )
        self.is_threshold = self.at_equilibrium and self.signs_agree
        noise = 1e-12 * np.abs(self.v).max()
        transfers = self.v - np.diag(np.diag(self.v))
        self.obeys_theory = not ((self.f < -noise).any() or (transfers > noise).any())

    def at(self, p: Array) -> Array:
        """NaN where R0 does not exist."""
        return self.of_matrices(*self.matrices(p))

    def of_matrices(self, f: Array, v: Array) -> Array:
        exits = eigenvalues(v)
        valid = exits.real.min(axis=-1) > 1e-14 * np.abs(exits).max(axis=-1)
        if (self.f >= 0).all():  # the modulus of a negative contact rate is no R0
            valid &= (f >= -1e-12 * np.abs(v).max(axis=(1, 2), keepdims=True)).all(axis=(1, 2))
        with np.errstate(invalid="ignore"):
            generation = f @ np.linalg.inv(np.where(valid[:, None, None], v, np.eye(v.shape[-1])))
        return np.where(valid, np.abs(eigenvalues(generation)).max(axis=-1), np.nan)

    def along(self, parameter: str, numbers: Array) -> Array:
        """The scenario's parameters, with one of them running through `numbers`."""
        return self.steady.parameters_with([parameter], numbers[None])

    def leading_vectors(self) -> tuple[Array, Array]:
        """The left and right eigenvectors of F V^-1 that belong to R0."""
        generation = self.f @ self.inverse
        values = np.linalg.eigvals(generation)
        order = np.lexsort((values.real, np.round(np.abs(values) / (self.value or 1), 9)))
        leading = values[order[-1]]
        is_tied = (np.abs(values - leading) < 1e-9 * self.value).sum() > 1
        if not self.value or leading.imag or is_tied:
            raise Undecided("R0 is zero, or two routes tie for it, so it has no derivative here")
        left, _, right = np.linalg.svd(generation - leading.real * np.eye(len(values)))
        self.sign = float(np.sign(leading.real))
        return left[:, -1], right[-1]
