"""The equations of equilibrium as formulas, with conserved totals fixed."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array, array_function, scalar_function
from smokedyn.expressions.kinks import kinks, on_a_kink
from smokedyn.expressions.tree import ONE, ZERO, Expr, name, number
from smokedyn.model.algebra.rings import at_values
from smokedyn.model.conservation import Total, conserved_totals, echelon, sinks, total_formula
from smokedyn.model.lags import lag_cells, why_history_counts, with_lag_cells
from smokedyn.model.scenario import Values
from smokedyn.model.symbolic_system import System
from smokedyn.model.traits import NOT_SYMBOLIC, STEADY_STATE, traits_of
from smokedyn.solve.ode.odeint import Rates
from smokedyn.steady.characteristic import Lagged, followed_roots, matignon_roots
from smokedyn.steady.equations import COMPLEX_STEP, SteadyEquations

_SCOPE = replace(STEADY_STATE, unsupported=STEADY_STATE.unsupported | NOT_SYMBOLIC)
_ROUNDING = 1e-11


class SymbolicEquations(SteadyEquations):
    """Totals are those that are conserved at every value of the `varying` parameters, unless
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
        _SCOPE.require(traits_of(model.under(values), values))
        self.system, self.model, self.values, self.varying = system, model, values, tuple(varying)
        self.names, self.outputs = model.dynamic, model.equilibrium_outputs
        self.p = np.array([float(value) for value in values.parameters.values()])
        self.fixed = {key: value for key, value in values.parameters.items() if key not in varying}
        self.why_not_ordinary = model.why_not_ordinary_at(values, varying)
        if reason := self.why_not_ordinary and why_history_counts(model, self.fixed):
            raise Undecided(reason, "history-counts")
        last = {*model.infected, *sinks(model)}
        ordered = sorted(self.names, key=lambda key: key in last)
        self.totals = (
            conserved_totals({key: model.rhs[key] for key in ordered}, self.fixed)
            if totals is None
            else echelon(totals, [key for key in ordered if key not in absent])
        )
        self.levels = [total_formula(total, values.initial_formulas) for total in self.totals]
        weights = [[float(total.get(key, 0)) for key in self.names] for total in self.totals]
        leads = [self.names.index(next(iter(total))) for total in self.totals]
        self.fix_totals(np.reshape(weights, (-1, len(self.names))), leads)
        self.infected = np.array([key in model.infected for key in self.names])

    @cached_property
    def start(self) -> Array:  # type: ignore[override]
        state = self.values.initial_state()
        return np.array([float(state[key]) for key in self.names])

    @cached_property
    def constants(self) -> dict[str, Fraction]:
        """What a model's general formulas are written in: its parameters and named totals."""
        state = self.values.initial_state()
        return self.values.parameters | {
            k: e.evaluate(state) for k, e in self.system.totals.items()
        }

    def on_a_kink(self, formulas: Sequence[Expr], x: Array, moves: Array) -> Array:
        """For each parameter, whether a change in it takes one of the formulas over a kink.

        The state `x` follows the parameters by `moves`, which is (compartment, parameter).
        """
        parameters = self.model.parameters
        named = set().union(*(on_a_kink(expr, self.values.parameters) for expr in formulas))
        found = np.isin(parameters, [*named])
        gaps = [
            gap
            for gap in {_distance_from(kink) for expr in formulas for kink in kinks(expr)}
            if gap.names & {*self.names} and gap.names <= {*self.names, *parameters}
        ]
        if not gaps:
            return found
        whole = np.append(x, self.p)
        stepped = whole[:, None] + 1j * COMPLEX_STEP * np.eye(len(whole))
        values = array_function(gaps, (*self.names, *parameters))(0.0, stepped)
        gradient = values.imag / COMPLEX_STEP
        is_met = np.abs(values.real[:, 0]) <= _ROUNDING * np.abs(gradient) @ np.abs(whole)
        in_state, in_parameters = np.split(gradient[is_met], [len(x)], axis=1)
        change = (in_state @ moves + in_parameters) * np.where(self.p, self.p, 1.0)
        size = np.abs(in_state).sum(axis=1) * np.abs(x).max() + np.abs(in_parameters * self.p).sum(
            1
        )
        return found | (np.abs(change) > _ROUNDING * size[:, None]).any(axis=0)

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

    @cached_property
    def _scalar_rates(self) -> Any:
        return scalar_function(
            [self.model.rhs[k] for k in self.names], self.names, self.model.parameters
        )

    def rates_at(self, p: Array) -> Rates:
        values, rates = p.tolist(), self._scalar_rates
        return lambda t, x: rates(t, x, values)

    def residual(self, x: Array, p: Array) -> Array:
        return self._functions["residual"](0.0, x, p)

    def output_values(self, x: Array, p: Array) -> Array:
        """NaN for a definition that holds a counter or the time."""
        return self._functions["outputs"](0.0, x, p)

    def parameters_with(self, keys: Sequence[str], rows: Array) -> Array:
        p = np.tile(self.p[:, None], rows.shape[1])
        p[[self.model.parameters.index(key) for key in keys]] = rows
        return p

    def jacobian(self, x: Array, p: Array) -> Array:
        flat = self._functions["jacobian"](0.0, x, p)
        return np.moveaxis(flat, 0, -1).reshape(*flat.shape[1:], len(x), len(x))

    @property
    def is_delayed(self) -> bool:
        return bool(self.why_not_ordinary and self.model.lags)

    @cached_property
    def _with_lags(self) -> tuple[list[int], Any, Any]:
        """What each lag reads, its delay, and the rates in the state and then the lags."""
        lags = {
            k: lag for k, lag in lag_cells(self.model).items() if lag.args[0].name in self.names
        }
        rates, parameters = with_lag_cells(self.model).rhs, self.model.parameters
        return (
            [self.names.index(lag.args[0].name) for lag in lags.values()],
            array_function([lag.args[1] for lag in lags.values()], parameters),
            array_function([rates[key] for key in self.names], (*self.names, *lags), parameters),
        )

    def delayed_jacobians(
        self, x: Array, p: Array, among: Array | None = None
    ) -> tuple[Array, Lagged]:
        """At one state, in the present and at each delay: with the totals removed, or else
        `among` some compartments."""
        sources, delays, rates = self._with_lags
        whole = np.append(x, x[sources])
        stepped = whole[:, None] + 1j * COMPLEX_STEP * np.eye(len(whole))
        jacobian = rates(0.0, stepped, p[:, None]).imag / COMPLEX_STEP
        if not np.isfinite(self.jacobian(x, p)).all():
            jacobian[:] = np.nan
        unit = np.eye(len(x))
        rows, columns = (
            (self.independent, self.embedding) if among is None else (among, unit[:, among])
        )
        late = zip(delays(0.0, p).tolist(), jacobian[rows, len(x) :].T, sources, strict=True)
        return jacobian[rows, : len(x)] @ columns, [
            (delay, np.outer(column, columns[source])) for delay, column, source in late
        ]

    def roots(self, x: Array, p: Array) -> Array:
        if self.is_delayed and x.ndim > 1:
            found = [self.roots(*pair) for pair in zip(x.T, p.T, strict=True)]
            return np.array(found) if found else np.empty((0, 1), complex)
        if self.is_delayed:
            return followed_roots(*self.delayed_jacobians(x, p))
        values = self.eigenvalues(x, p)
        return matignon_roots(values, self.order(p)) if self.why_not_ordinary else values

    def order(self, p: Array) -> Array | float:
        order = self.model.order or ONE
        return (
            p[self.model.parameters.index(order.name)] if order.name else float(order.evaluate({}))
        )

    @property
    def caveats(self) -> list[str]:
        """What a reader must know of stability and outcomes, if the model is no plain one."""
        if self.model.noise:
            return [
                "Equilibria, stability and outcomes are those of the rates without their noise."
            ]
        if not self.why_not_ordinary:
            return []
        method = "follows Matignon's criterion"
        if self.is_delayed:
            method = "comes from the rightmost roots of the characteristic equation"
        return [
            f"Since {self.why_not_ordinary}, stability {method}. Cycles are not followed, so an "
            "outcome holds for starts near the stable equilibria, and is undecided if there is "
            "none."
        ]


def _distance_from(kink: Expr) -> Expr:
    """What is zero where two of its pieces meet."""
    inner = kink.args[0]
    if kink.op == "floor":
        return inner - Expr("floor", (inner + number(Fraction(1, 2)),))
    return inner.args[0] - inner.args[1]
