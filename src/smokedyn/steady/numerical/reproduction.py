"""R0 by a numerical next-generation matrix."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from smokedyn.errors import Note, Undecided
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import ZERO, add
from smokedyn.model.arrays import Evaluation
from smokedyn.model.new_infections import new_infection_model
from smokedyn.steady.equations import COMPLEX_STEP
from smokedyn.steady.next_generation import UNUSED_REFERENCE, NextGeneration, R0Curve
from smokedyn.steady.numerical.equations import (
    NumericalEquations,
    VectorField,
    central,
    elasticity_rows,
    restricted,
)
from smokedyn.steady.result import Elasticity

_ASSUMED = Note(
    "reference-proportions",
    "No single infection-free equilibrium is fixed by the rates, so R0 takes everybody to be "
    "susceptible, in the initial proportions. Set `reference` to choose another state.",
)
_GROWING = Note(
    "reference-growing",
    "Without infection the population grows or shrinks for ever, so R0 takes it at its initial "
    "size, in the mix that it tends to. Set `reference` to choose another state.",
)
_MISMATCHED = Note(
    "reference-total",
    "At the reference state a conserved total differs from its initial value, so R0 and the "
    "equilibria describe populations of different sizes.",
)
_MOST_CURVES, _CURVE_POINTS, _CURVE_WORK = 12, 37, 100_000_000


class NumericalReproduction(NextGeneration):
    """`point` is the reference state. Raises Undecided if the scenario has no R0."""

    steady: NumericalEquations

    def __init__(self, steady: NumericalEquations) -> None:
        self.steady = steady
        model, here = steady.model, steady.p[:, None]
        if not model.infected:
            raise Undecided("the model lists no `infected` compartments")
        self.columns, self.healthy = np.flatnonzero(steady.infected), ~steady.infected
        somewhere = (steady.start + steady.scale / len(steady.start)) * self.healthy
        if (entered := np.abs(steady.rates(somewhere, steady.p)) * steady.infected).any():
            raise self.not_closed(steady.names[int(np.nanargmax(entered))])
        new, self.sources = new_infection_model(model)
        if not (new.flows or new.equations):
            raise self.no_new_infections()
        self._gains = VectorField(new, gains_only=True)
        self.new_infections = {
            key: add(
                [*(f.rate for f in new.flows if f.target == key), new.equations.get(key, ZERO)]
            )
            for key in model.infected
        }
        self._choose_reference()
        self.f, self.v = (matrix[0] for matrix in self.matrices(here, self.point[:, None]))
        self.judge(bool(steady.is_equilibrium(self.point[:, None], here)[0]))
        self._require_growth_of_a_seed()
        self._require_a_sure_reference()

    def _choose_reference(self) -> None:
        steady, here = self.steady, self.steady.p[:, None]
        self.reference_kind = "default"
        self._notes: list[Note] = []
        self._slowest = 0.0  # the rate of return to the reference, if it attracts
        settled = steady.relaxed(self._everybody(here), here, self.healthy)
        exposed = steady.among(self.sources)
        if np.isfinite(settled).all() and (settled[exposed].any() or not exposed.any()):
            face = steady.jacobian(settled[:, 0], steady.p)[np.ix_(self.healthy, self.healthy)]
            rates = np.linalg.eigvals(np.nan_to_num(face))
            is_neutral = np.abs(rates) <= 1e-11 * np.abs(face).max(initial=0)
            keeps_totals = np.allclose(
                steady.weights @ settled[:, 0], steady.weights @ steady.start, 1e-8
            )
            if keeps_totals and (rates.real[~is_neutral] < 0).all():
                self._slowest = np.abs(rates[~is_neutral]).min(
                    initial=np.abs(face).max(initial=0) or 1
                )
                if is_neutral.sum() <= len(steady.weights):
                    self.reference_kind = "equilibrium"
        if steady.values.reference and (self.reference_kind == "default" or len(steady.weights)):
            self.reference_kind, self._slowest = "given", 0.0
        elif steady.values.reference:
            self._notes.append(UNUSED_REFERENCE)
        self._grows = False
        if self.reference_kind == "default":
            self._grows = bool(
                np.isfinite(self._stable_distribution(self._everybody(here), here)).all()
            )
            self._notes.append(_GROWING if self._grows else _ASSUMED)
        self.point = (settled if self._slowest else self.state(here))[:, 0]

    @cached_property
    def _groups(self) -> tuple[VectorField, Array]:
        """The head counts: what is conserved once births and deaths are taken away."""
        steady, whole = self.steady, self.steady.whole
        every = VectorField(restricted(whole, whole.dynamic))
        views = every.layout.split(
            x := np.ones((whole.size(*whole.dynamic), 1)), every.layout.states
        )
        for key in whole.infected:
            views[key][...] = 0.0
        rates = every(x, steady.p[:, None])
        # An absorbing state that fills even without smoking holds the dead.
        dead = [key for key in steady.idle if rates[every.layout.states[key]].any()]
        living = {*whole.population} - {*dead}
        moves = tuple(flow for flow in whole.flows if {flow.source, flow.target} <= living)
        equations = {key: rate for key, rate in whole.equations.items() if key not in dead}
        field = VectorField(
            restricted(replace(whole, flows=moves, equations=equations), whole.dynamic)
        )
        start = self.steady.starts(self.steady.p[:, None], field.layout)[:, 0]
        return field, field.conserved(start, self.steady.p, np.arange(len(start)))

    def _everybody(self, p: Array) -> Array:
        """The initial state, with each group's people put back among its susceptibles."""
        (field, counts), steady = self._groups, self.steady
        whole, slices = steady.starts(p, field.layout), field.layout.states
        kept = np.concatenate(
            [np.arange(slices[k].start, slices[k].stop) for k in steady.model.roles]
        )
        x, exposed = whole[kept], steady.among(self.sources)
        for weights in (row for row in counts if (row >= 0).all()):
            own = weights[kept]
            if (among := exposed & (own > 0)).any():
                proportions = (x + (x[among].sum(axis=0) == 0)) * among[:, None]
                x[own > 0] = (proportions * (weights @ whole) / (own @ proportions))[own > 0]
        return x * self.healthy[:, None]

    @np.errstate(all="ignore")
    def _given(self, p: Array) -> Array:
        """People who are not named are absent, and auxiliaries settle."""
        steady, layout = self.steady, self.steady.layout
        value = Evaluation(layout, layout.split(p, layout.parameters))
        loose = self.healthy & ~steady.among(steady.model.population)
        x = steady.starts(p) * loose[:, None]
        for word, expr in (steady.values.reference or {}).items():
            owner, cell = layout.cell(word)
            if owner in layout.states:
                layout.split(x, layout.states)[owner][layout.index(cell)] = layout.take(
                    value(expr), cell
                )
                loose[layout.positions(word, layout.states)] = False
        return steady.relaxed(x, p, loose)

    @np.errstate(all="ignore")
    def _stable_distribution(self, x: Array, p: Array) -> Array:
        """As many people, in the one mix that grows or shrinks as a whole. NaN if there is none."""
        steady, cells = self.steady, np.flatnonzero(self.healthy)
        if len(cells) < 2:
            return x * np.nan
        jacobian = np.nan_to_num(steady.field.jacobian(x, p, cells)[:, cells])
        values, vectors = np.linalg.eig(jacobian)
        (second, growth), mix = np.sort(values.real)[:, -2:].T, np.zeros_like(x)
        mix[cells] = vectors[np.arange(len(values)), :, values.real.argmax(axis=1)].real.T
        people, size = steady.among(steady.model.population), np.abs(jacobian).max(axis=(1, 2))
        mix *= x[people].sum(axis=0) / mix[people].sum(axis=0)
        largest, miss = mix.max(axis=0), np.abs(steady.rates(mix, p) - growth * mix).max(axis=0)
        is_found = (
            (np.minimum(growth - second, np.abs(growth)) > 1e-9 * size)
            & (miss <= 1e-9 * size * largest)
            & (mix[steady.among(self.sources) & self.healthy] > 1e-12 * largest).all(axis=0)
        )
        return np.where(is_found, np.where(mix > 1e-13 * largest, mix, 0.0), np.nan)

    def state(self, p: Array) -> Array:
        if self.reference_kind == "given":
            return self._given(p)
        x = self._everybody(p)
        if self._grows:
            return self._stable_distribution(x, p)
        if not self._slowest:
            is_auxiliary = self.healthy & ~self.steady.among(self.steady.model.population)
            return self.steady.relaxed(x, p, is_auxiliary)
        x = self.steady.relaxed(x, p, self.healthy, 10 / self._slowest)
        exposed = self.steady.among(self.sources)
        return np.where(x[exposed].any(axis=0) | ~exposed.any(), x, np.nan)

    def is_equilibrium(self, p: Array) -> Array:
        return self.steady.is_equilibrium(self.state(p), p)

    def matrices(self, p: Array, x: Array | None = None) -> tuple[Array, Array]:
        x = self.state(p) if x is None else x
        f, growth = (
            field.jacobian(x, p, self.columns)[:, self.columns]
            for field in (self._gains, self.steady.field)
        )
        is_entered = self.steady.rates(x, p)[self.columns].any(axis=0)
        f[is_entered] = np.nan
        return f, f - growth

    def _require_growth_of_a_seed(self) -> None:
        steady, seed = self.steady, 1 + np.arange(len(self.f)) / len(self.f)
        expected, gross = (self.f - self.v) @ seed, (np.abs(self.f) + np.abs(self.v)) @ seed
        for size in (1e-30 * steady.scale, 1e-9 * steady.scale):
            x = self.point.copy()
            x[self.columns] = size * seed
            if (
                np.abs(steady.rates(x, steady.p)[self.columns] / size - expected) <= 1e-5 * gross
            ).all():
                return
        raise self.seed_disagrees()

    def _require_a_sure_reference(self) -> None:
        """A default is a guess where no head count says whom the initial smokers go back to."""
        steady, (field, counts) = self.steady, self._groups
        if self.reference_kind == "given" and not np.allclose(
            steady.weights @ self.point, steady.weights @ steady.start, 1e-8
        ):
            self._notes.append(_MISMATCHED)
        if self.reference_kind != "default" or self._grows:
            return
        sizes = [steady.whole.size(key) for key in field.layout.states]
        exposed, is_people = (
            np.repeat([k in keys for k in field.layout.states], sizes)
            for keys in (self.sources, steady.model.population)
        )
        counted = counts[(counts >= 0).all(axis=1) & (counts[:, exposed] > 0).any(axis=1)].any(
            axis=0
        )
        if not steady.starts(steady.p[:, None], field.layout)[
            is_people & ~counted & ~exposed
        ].any():
            return
        more = [self.point * (1 + 0.1 * steady.among([key])) for key in steady.model.population]
        others = self.of_matrices(*self.matrices(steady.p[:, None], np.transpose(more)))
        if not np.allclose(others, self.value, rtol=1e-6, atol=0):
            raise Undecided(
                "the rates fix no one infection-free state, and R0 depends on it; set `reference`",
                "reference-needed",
            )

    def reference_state(self) -> dict[str, float]:
        return self.steady.described(self.point)

    def reference_notes(self) -> list[Note]:
        return self._notes

    def curves(self, parameters: Collection[str]) -> dict[str, R0Curve]:
        """Only for the parameters that matter most, and crossings only along the curves."""
        steady, curves = self.steady, {}
        words = [word for word in steady.masks if word in parameters]
        effects = np.ones(len(words))
        with suppress(Undecided):
            effects = np.nan_to_num(np.abs(self._elasticities(words)))
        ranked = sorted(zip(-effects.round(7), words, strict=True))
        affordable = min(_MOST_CURVES, _CURVE_WORK // (_CURVE_POINTS * steady.work))
        for key in (key for effect, key in ranked[:affordable] if effect):
            numbers = np.linspace(0, 3 * float(steady.values.parameters[key]), _CURVE_POINTS)
            r0 = self.at(self.along(key, numbers))
            crossed = np.flatnonzero(np.diff(r0 > 1 + 1e-9) & self.is_threshold)
            critical = [x for i in crossed if (x := self._crossing(key, *numbers[i : i + 2]))]
            curves[key] = R0Curve(np.c_[numbers, r0].tolist(), critical or None)
        return curves

    def _crossing(self, key: str, low: float, high: float) -> float | None:
        from scipy.optimize import brentq  # slow to import, and needed only here

        def excess(value: float) -> float:
            return float(np.nan_to_num(self.at(self.along(key, np.array([value])))[0] - 1, nan=1.0))

        margin = 1e-6 * (high - low)
        first = low - margin if low else low
        with suppress(ValueError, RuntimeError):
            root: float = brentq(excess, first, high + margin, xtol=1e-12 * abs(high))
            return root if abs(excess(root)) < 1e-7 else None
        return None

    def elasticities(self) -> list[Elasticity]:
        words = self.steady.masks
        why_not = "changing this parameter alone meets a switch, or leaves no R0"
        return elasticity_rows(words, "r0", self._elasticities(words), "", why_not)

    def _elasticities(self, words: Collection[str]) -> Array:
        """NaN where the change leaves no R0."""
        steady = self.steady
        left, right = self.leading_vectors()
        p = steady.scaled_parameters(words)
        x = self._beside(p)
        seed = np.zeros((len(x), 1))
        seed[self.columns, 0] = self.inverse @ right
        new, change = (
            left @ field(x + 1j * COMPLEX_STEP * seed, p).imag[self.columns] / COMPLEX_STEP
            for field in (self._gains, steady.field)
        )
        # To first order, R0 is the ratio of the two along its own vectors.
        return central(self.sign * new / (new - change), self.value)

    def _beside(self, p: Array) -> Array:
        """The reference at parameters very near the scenario's, from one matrix for all."""
        if not self._slowest:
            return self.state(p)
        steady, healthy = self.steady, self.healthy
        x = self.point[:, None] + self._everybody(p) - self._everybody(steady.p[:, None])
        face = steady.jacobian(self.point, steady.p)[np.ix_(healthy, healthy)]
        inverse = np.linalg.inv(0.01 * self._slowest * np.eye(len(face)) - face)
        for _ in range(7):
            x[healthy] += (step := inverse @ steady.rates(x, p)[healthy])
        return np.where(
            np.abs(step).max(axis=0, initial=0) <= 1e-10 * np.abs(self.point).max(), x, np.nan
        )
