"""The equations of equilibrium on arrays, with exact Jacobians by complex steps."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from smokedyn import limits
from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.model.arrays import Evaluation, Layout
from smokedyn.model.dates import Calendar
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import narrowness
from smokedyn.model.traits import STEADY_STATE, traits_of
from smokedyn.solve.inputs import Inputs
from smokedyn.solve.ode.odeint import Rates
from smokedyn.steady.equations import COMPLEX_STEP, SteadyEquations
from smokedyn.steady.result import Elasticity

STEP = 1e-5  # relative, of central differences in the parameters
_CHUNK = 2**17
_MOST_STEPS = 400
_MOST_LEVELS = 200


def restricted(model: Model, kept: Sequence[str]) -> Model:
    """Without the compartments that are not `kept`, on which none of the others may depend."""
    gone = model.roles.keys() - {*kept}
    return replace(
        model,
        roles={key: model.roles[key] for key in kept},
        definitions={
            k: e for k, e in model.definitions.items() if not model.needs(e) & {*gone, "t"}
        },
        flows=tuple(
            replace(
                f,
                target=None if f.target in gone else f.target,
                source=None if f.source in gone else f.source,
            )
            for f in model.flows
            if {f.source, f.target} & {*kept}
        ),
        equations={key: rate for key, rate in model.equations.items() if key in kept},
    )


def central(changed: Array, level: Array | float) -> Array:
    """Elasticities from values one STEP up and one down. NaN where the two sides disagree."""
    up, down = np.split(changed, 2, axis=-1)
    is_smooth = np.abs(up + down - 2 * level) <= 0.1 * np.abs(up - down) + 1e-9 * np.abs(level)
    return (up - down) / (2 * STEP * np.where(is_smooth & (level != 0), level, np.nan))


def elasticity_rows(
    words: Collection[str], output: str, numbers: Array, note: str, why_not: str
) -> list[Elasticity]:
    """Central differences leave some eight digits."""
    return [
        Elasticity(word, output, value, why_not if np.isnan(value) else note)
        for word, value in zip(words, numbers.round(8).tolist(), strict=True)
    ]


class VectorField:
    """A model's rates. States and parameters run along the first axis of arrays."""

    def __init__(self, model: Model, gains_only: bool = False) -> None:
        self.layout, self.gains_only = Layout(model), gains_only

    def at(self, x: Array, p: Array) -> Evaluation:
        """Both are (cell, draw) or (cell, column, draw)."""
        layout = self.layout
        return Evaluation(
            layout, layout.split(x, layout.states) | layout.split(p, layout.parameters)
        )

    @np.errstate(all="ignore")
    def __call__(self, x: Array, p: Array) -> Array:
        shape = np.broadcast_shapes(x.shape[1:], p.shape[1:])
        rates = np.zeros((len(x), *(shape or (1,))), np.result_type(x, p))
        x, p = (a if a.ndim > 1 else a[:, None] for a in (x, p))
        self.at(x, p).rates(self.layout.split(rates, self.layout.states), self.gains_only)
        return rates.reshape(len(x), *shape)

    def jacobian(self, x: Array, p: Array, columns: Array) -> Array:
        """As (draw, row, column), for x and p as (cell, draw)."""
        (draws,) = np.broadcast_shapes(x.shape[1:], p.shape[1:])
        x, p = (np.broadcast_to(a, (len(a), draws)) for a in (x, p))
        steps = 1j * COMPLEX_STEP * np.eye(len(x))[:, columns, None]
        found = np.empty((draws, len(x), len(columns)))
        size = 1 + _CHUNK // steps.size
        for part in (slice(first, first + size) for first in range(0, draws, size)):
            moved = self(x[:, None, part] + steps, p[:, None, part])
            found[part] = moved.imag.transpose(2, 0, 1) / COMPLEX_STEP
        return found

    def conserved(self, start: Array, p: Array, order: Array) -> Array:
        """The weights of sums that never change, each led by a cell that is early in `order`."""
        draw = np.random.default_rng(0)
        count, largest = 3 * len(start) + 60, start.max() or 1.0
        # In half of the states all cells are of one size, so that a large one hides no other.
        is_own = (start > 0)[:, None] & (np.arange(count) % 2 == 0)
        x = np.where(is_own, start[:, None], largest) * 10 ** draw.uniform(-1.5, 1, is_own.shape)
        rates = self(x, p[:, None])
        is_finite = np.isfinite(rates).all(axis=0)
        if is_finite.sum() <= len(start):
            raise Undecided("the rates have no value at many states")
        rates = (rates / x.max(axis=0))[:, is_finite]
        norms = np.abs(rates).max(axis=1)
        norms[norms == 0] = 1.0
        left, sizes, _ = np.linalg.svd(rates / norms[:, None], full_matrices=False)
        rows, done = left[:, sizes <= 1e-12 * max(sizes[0], 1)].T, 0
        for column in order:
            if done < len(rows) and np.abs(rows[done:, column]).max() > 1e-7:
                best = done + np.abs(rows[done:, column]).argmax()
                rows[[done, best]] = rows[[best, done]]
                pivot = rows[done] / rows[done, column]
                rows -= np.outer(rows[:, column], pivot)
                rows[done], done = pivot, done + 1
        rows = np.where(np.abs(rows) > 1e-9, rows / norms, 0.0)
        leads = [row[order][np.flatnonzero(row[order])[0]] for row in rows]
        return np.round(rows / np.reshape(leads, (-1, 1)), 11)


class NumericalEquations(SteadyEquations):
    """Compartments that feed nothing are left out, as `idle`. `whole` still has them."""

    # A shot takes a run for each cell, and none succeeds where groups swing apart.
    most_shots = 3

    def __init__(self, model: Model, values: Values) -> None:
        model = model.under(values)
        STEADY_STATE.require(traits_of(model, values))
        if (size := model.size(*model.dynamic)) > limits.STEADY_STATE_CELLS:
            raise Undecided(
                f"the model's {size} cells pass the limit of {limits.STEADY_STATE_CELLS} for R0 "
                "and equilibria",
                "too-many-cells",
            )
        needed = {*model.infected, *(flow.source for flow in model.flows)}
        needed.update(*map(model.needed_by, model.dynamic))
        kept = [key for key in model.dynamic if key in needed] or [*model.dynamic]
        self.idle = [key for key in model.dynamic if key not in kept]
        self.whole, self.model, self.values = model, restricted(model, kept), values
        self.inputs = Inputs(Layout(model), values, values.calendar or Calendar())
        self.field = VectorField(self.model)
        self.layout = layout = self.field.layout
        self.names = tuple(cell for key in kept for cell in model.cell_names(key))
        self.outputs = tuple(dict.fromkeys([*self.model.outputs, *self.names]))
        arrays = self.inputs.parameters(np.empty((0, 1)), 0.0, {})
        self.p = self.inputs.flat(arrays, layout.parameters, 1)[:, 0]
        self.start, self.infected = self.starts(self.p[:, None])[:, 0], self.among(model.infected)
        order = np.argsort(self.infected, kind="stable")
        weights = self.field.conserved(self.start, self.p, order)
        self.fix_totals(weights, [int(order[np.flatnonzero(row[order])[0]]) for row in weights])
        formulas = (*self.model.typed_rhs.values(), *self.model.definitions.values())
        terms = sum(expr.size for expr in formulas) * size // len(model.dynamic) + len(self.p)
        self.work = size * terms + size**3 // 5

    def among(self, compartments: Sequence[str]) -> Array:
        sizes = [self.model.size(key) for key in self.model.roles]
        return np.repeat([key in compartments for key in self.model.roles], sizes)

    @np.errstate(all="ignore")
    def starts(self, p: Array, layout: Layout | None = None) -> Array:
        parameters = self.layout.split(p, self.layout.parameters)
        arrays = self.inputs.initial(np.empty((0, 1)), parameters, float(self.values.start))
        return self.inputs.flat(arrays, (layout or self.layout).states, p.shape[1])

    def parameters_with(self, keys: Sequence[str], rows: Array) -> Array:
        p = np.tile(self.p[:, None], rows.shape[1])
        for key, row in sorted(zip(keys, rows, strict=True), key=lambda pair: narrowness(pair[0])):
            p[self.layout.positions(key, self.layout.parameters)] = row
        return p

    @cached_property
    def masks(self) -> dict[str, Array]:
        """Each parameter as a whole, and each of its levels if it has few, by its cells."""
        masks = {}
        for key in self.model.parameters:
            levels = self.model.cell_names(key) if self.model.size(key) <= _MOST_LEVELS else []
            for word in (key, *levels):
                masks[word] = np.zeros(len(self.p))
                masks[word][self.layout.positions(word, self.layout.parameters)] = 1.0
        return masks

    def scaled_parameters(self, words: Collection[str]) -> Array:
        """A column for each word one STEP up, and then one for each a STEP down."""
        masks = np.reshape([self.masks[word] for word in words], (len(words), len(self.p))).T
        return self.p[:, None] * (1 + STEP * np.hstack([masks, -masks]))

    def rates(self, x: Array, p: Array) -> Array:
        return self.field(x, p)

    def residual(self, x: Array, p: Array) -> Array:
        """For x and p as (cell, draw)."""
        rates = self.rates(x, p)
        if self.dependent:
            rates[self.dependent] = self.weights @ (x - self.starts(p))
        return rates

    def jacobian(self, x: Array, p: Array) -> Array:
        found = self.field.jacobian(
            x.reshape(len(x), -1), p.reshape(len(p), *p.shape[1:] or (1,)), np.arange(len(x))
        )
        return found if x.ndim > 1 else found[0]

    @np.errstate(all="ignore")
    def output_values(self, x: Array, p: Array) -> Array:
        shape = np.broadcast_shapes(x.shape[1:], p.shape[1:])
        value = self.field.at(*(a if a.ndim > 1 else a[:, None] for a in (x, p)))
        rows = [np.broadcast_to(value.output(word)[0], shape or (1,)) for word in self.outputs]
        return np.reshape(rows, (len(rows), *shape))

    @cached_property
    def _piece(self) -> Callable[..., tuple[float, Rates]]:
        from smokedyn.solve.codegen.kernel import Kernel  # loads LLVM

        return Kernel(self.layout).piece

    def rates_at(self, p: Array) -> Rates:
        return self._piece(0.0, 1.0, np.inf, p)[1]

    @np.errstate(all="ignore")
    def relaxed(self, x: Array, p: Array, moving: Array, first_step: float = 0.0) -> Array:
        """Where ever longer implicit steps lead each draw; NaN if to no equilibrium.

        Such steps keep every conserved sum. One that would turn a cell negative is shortened.
        """
        x, p = x.copy(), np.broadcast_to(p, (len(p), x.shape[1]))
        cells, peak = np.flatnonzero(moving), np.abs(x[moving])
        unsigned = ~self.among(self.model.signed)[moving, None]
        active, steps = np.arange(x.shape[1]), np.full(x.shape[1], first_step)
        if not len(cells):
            return x
        for _ in range(_MOST_STEPS):
            rates, old = self.rates(x[:, active], p[:, active])[cells], x[np.ix_(cells, active)]
            jacobian = self.field.jacobian(x[:, active], p[:, active], cells)[:, cells]
            turnover = np.einsum("mij,jm->im", np.abs(jacobian), np.abs(old))
            is_gone = np.abs(old) < 1e-15 * peak[:, active]
            is_lost = ~np.isfinite(rates + turnover).all(axis=0) | (
                np.abs(old).max(axis=0) > 1e15 * self.scale
            )
            x[:, active[is_lost]] = np.nan
            going = ~is_lost & ~((np.abs(rates) <= 1e-13 * turnover) | is_gone).all(axis=0)
            active, jacobian = active[going], jacobian[going]
            rates, old = rates[:, going], old[:, going]
            if not len(active):
                break
            fastest = np.abs(jacobian).max(axis=(1, 2)) + 1e-300
            steps[active] = np.clip(steps[active], (steps[active] == 0) / fastest, 1e13 / fastest)
            matrices = np.eye(len(cells)) * (1.0001 / steps[active, None, None]) - jacobian
            new = old + np.linalg.solve(matrices, rates.T[:, :, None])[:, :, 0].T
            is_negative = (new < -1e-15 * peak[:, active]) & (np.abs(new) > 1e-17 * self.scale)
            is_kept = ~(is_negative & unsigned).any(axis=0)
            new = np.where(unsigned, np.maximum(new, 0), new)
            x[np.ix_(cells, active[is_kept])] = new[:, is_kept]
            peak[:, active] = np.maximum(peak[:, active], np.abs(x[np.ix_(cells, active)]))
            steps[active] *= np.where(is_kept, 2.5, 0.2)
        else:
            x[:, active] = np.nan
        x[cells] = np.where(np.abs(x[cells]) < 1e-13 * peak, 0.0, x[cells])
        return x

    def is_equilibrium(self, x: Array, p: Array) -> Array:
        turnover = np.einsum("mij,jm->im", np.abs(self.jacobian(x, p)), np.abs(x))
        return (np.abs(self.rates(x, p)) <= 1e-10 * turnover + 1e-13 * turnover.max(axis=0)).all(
            axis=0
        )
