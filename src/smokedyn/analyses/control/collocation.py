"""The problem on one mesh, as a nonlinear programme for IPOPT."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import casadi
import numpy as np

from smokedyn.analyses.control.mesh import AT_NODES, DIFFERENTIATION, NODES, Mesh, basis, between
from smokedyn.analyses.control.problem import ControlProblem, Policy, Run
from smokedyn.expressions.code import NUDGE, Array, compiled
from smokedyn.expressions.functions import SMOOTH
from smokedyn.expressions.tree import ZERO, Expr

_FUNCTIONS: dict[str, Any] = {name: getattr(casadi, name) for name in (*SMOOTH, "power")} | {
    "hazard": lambda p: -casadi.log1p(-p),
    "floor": lambda x: casadi.floor(x + NUDGE * casadi.fabs(x)),
    "abs": casadi.fabs,
    "min": lambda *args: reduce(casadi.fmin, args),
    "max": lambda *args: reduce(casadi.fmax, args),
    "where": casadi.if_else,
    "real": lambda x: x,
    "constant": float,
}
# The objective's size. It dwarfs the barrier, which would draw all starts to one optimum, and
# hold controls off their bounds in short intervals.
_OBJECTIVE = 1e4
_FLOOR = -0.01
_SMALL, _SPENT, _LEAST = 1e-4, 1e-15, 1e-40
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "max_iter": 200,
    "tol": 1e-8,
    "compl_inf_tol": 1e-11,
    "constr_viol_tol": 1e-9,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,  # its default fails on a state that stays zero
}
_OPTIONS = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}


@dataclass(frozen=True)
class Candidate:
    """`multipliers` are (limit, interval, node). `slack` is how far each limit had to give."""

    policy: Policy
    multipliers: Array
    cost: float
    slack: Array
    is_solved: bool
    iterations: int


@dataclass(frozen=True)
class Logarithms:
    """Compartments that span many decades, which the optimiser follows by their logarithms.

    On a linear scale it would lose a few infected in its tolerance, though they can grow to be all.
    Each of the `rows` is shifted, so that it may start at zero. The shift
    fades from `heads` to `floors` between the two times of `fading`.
    """

    rows: Array
    heads: Array
    floors: Array
    fading: Array

    @staticmethod
    def of(problem: ControlProblem, runs: list[Run]) -> "Logarithms":
        """For those that all but vanish in some run, and that the others then hardly feed."""
        states, names = np.array([run.states for run in runs]), problem.model.compartments
        largest, least = states.max(axis=(0, 2, 3)), states[:, :, 1:].min(axis=(0, 2, 3))
        rows = np.flatnonzero((least > -_LEAST * largest) & (least < _SMALL * largest))
        while True:
            gone = {names[row]: ZERO for row in rows}
            feeds = problem.function(problem.derived.rhs[key].substitute(gone) for key in gone)
            fed = np.concatenate([feeds(*run.point()) for run in runs], axis=1)
            is_alone = ((fed >= 0) & (fed * problem.span < _SMALL * largest[rows, None, None])).all(
                axis=(1, 2)
            )
            if is_alone.all():
                fading = runs[0].policy.mesh.edges[:2]
                return Logarithms(rows, np.zeros(len(rows)), _LEAST * largest[rows], fading)
            rows = rows[is_alone]

    def near(self, runs: list[Run]) -> "Logarithms":
        """With heads as high as these runs rise while the shift fades."""
        place = np.searchsorted(runs[0].policy.mesh.edges, self.fading[1])
        start, early = np.median(
            [run.states[self.rows][:, [0, place], 0] for run in runs], axis=0
        ).T
        return replace(self, heads=np.where(start < early / 10, early, 0))

    def unless_spent(self, runs: list[Run]) -> "Logarithms":
        """None at all, if in all these runs they vanish for good: a linear scale is then easier."""
        paths = np.array([run.states[self.rows][:, 1:, 0] for run in runs]).clip(
            self.floors[:, None]
        )
        has_sunk = (paths[..., -1] < _SPENT * paths.max(axis=2)).any(axis=1).all()
        returns = (paths > 100 * np.minimum.accumulate(paths, axis=2)).any()
        kept = slice(0 if has_sunk and not returns else None)
        return Logarithms(self.rows[kept], self.heads[kept], self.floors[kept], self.fading)

    def shift(self, times: Array) -> tuple[Array, Array]:
        """Its value and its slope, as (row, time)."""
        length = np.ptp(self.fading)
        left = np.maximum(self.fading[1] - times.ravel(), 0) / length
        value = np.outer(self.heads, left**4) + self.floors[:, None]
        return value, np.outer(self.heads, -4 * left**3 / length)


@dataclass(frozen=True)
class Formulation:
    """How a problem is put to the optimiser, on every mesh. Limits are measured in `sizes`."""

    is_linear: Array
    sizes: Array
    logarithms: Logarithms


class Programme:
    """States, controls and limits are all scaled to about 1.

    Spending is one more state, since its integral as a single row would spoil the sparsity.
    """

    def __init__(
        self, problem: ControlProblem, mesh: Mesh, form: Formulation, is_near: bool
    ) -> None:
        self.problem, self.mesh, self.form = problem, mesh, form
        derived, symbol, columns = problem.derived, casadi.MX.sym, mesh.weights.size
        spend = [limit.used for limit in derived.limits if limit.is_budget]
        paths = [limit.used - limit.allowed for limit in derived.limits if not limit.is_budget]
        own, size, sizes = len(problem.start), len(problem.start) + len(spend), form.sizes
        scaled, scale = symbol("x", size, columns), symbol("scale", size)
        slack, price = symbol("slack", len(sizes)), symbol("price", 1 + len(sizes))
        bases = [basis(linear) for linear in form.is_linear]
        unknown = [symbol("u", 1, matrix.shape[1] * len(mesh)) for matrix in bases]
        fractions = casadi.vertcat(*map(self._in_each_interval, unknown, bases))
        controls = casadi.diag((problem.high - problem.low).ravel()) @ fractions
        controls += casadi.repmat(problem.low.ravel(), 1, columns)

        logged, (shift, fading) = form.logarithms.rows.tolist(), form.logarithms.shift(mesh.times())
        states = casadi.diag(scale) @ scaled
        states[logged, :] = casadi.exp(scaled[logged, :]) - shift
        nodes = self._function([*derived.rhs.values(), *spend, derived.cost, *paths]).map(columns)(
            mesh.times(NODES - [0, 0, 1e-9]).reshape(1, -1),
            states[:own, :],
            controls,
            problem.parameters_at(np.repeat(mesh.edges[:-1], 3)),
        )
        rates = casadi.diag(1 / scale) @ nodes[:size, :]
        rates[logged, :] = (nodes[logged, :] + fading) * casadi.exp(-scaled[logged, :])
        start = np.pad(problem.start, (0, size - own)) / scale
        start[logged, :] = np.log(
            problem.start[logged, None] + form.logarithms.shift(mesh.edges[:1])[0]
        )
        # Each interval's cubic starts where the one before ended, and has the model's slopes.
        slopes = self._in_each_interval(scaled, DIFFERENTIATION[:, 1:])
        slopes += self._in_each_interval(
            casadi.horzcat(start, scaled[:, 2:-1:3]), DIFFERENTIATION[:, :1]
        )

        last = self._function([derived.terminal, *paths])(
            *problem.at_end(states[:own, -1], controls[:, -1])
        )
        excess = nodes[size + 1 :, :]
        excess[:, -1] = casadi.fmax(excess[:, -1], last[1:, :])  # a limit may tighten at the end
        limits = [excess[row, :] / sizes[row] - slack[row] for row in range(len(paths))]
        if spend:
            limits.append(scaled[-1, -1] - 1 - slack[-1])
        cost = nodes[size, :] @ mesh.weights.ravel() + last[0]
        programme = {
            "x": casadi.veccat(scaled, *unknown, slack),
            "p": casadi.vertcat(scale, price),
            "f": casadi.dot(price, casadi.vertcat(cost, slack)),
            "g": casadi.veccat(rates @ casadi.diag(np.repeat(mesh.widths, 3)) - slopes, *limits),
        }
        # A barrier that falls steadily is the safer far from an optimum, and the slower near one.
        ipopt = _IPOPT | {"mu_strategy": "adaptive" if is_near else "monotone"}
        self._solver = casadi.nlpsol("control", "ipopt", programme, _OPTIONS | {"ipopt": ipopt})

    def _in_each_interval(self, rows: Any, matrix: Array) -> Any:
        return rows @ casadi.kron(
            casadi.DM.eye(len(self.mesh)), casadi.sparsify(casadi.DM(matrix.T))
        )

    def _function(self, exprs: list[Expr]) -> Any:
        time, names = casadi.SX.sym("t"), self.problem.names
        groups = [casadi.SX.sym("group", len(group)) for group in names]
        values = compiled(exprs, names, _FUNCTIONS)(time, *(g.elements() for g in groups))
        return casadi.Function("f", [time, *groups], [casadi.vertcat(*values)], {"cse": True})

    def solve(self, guess: Run, cost_size: float, sought: Array | None = None) -> Candidate:
        """With `sought` limits, it comes as near to those as it can, whatever the cost."""
        problem, mesh, limits = self.problem, self.mesh, len(self.form.sizes)
        states, scale, floors = self._scaled(guess)
        fractions = (guess.policy.controls - problem.low) / (problem.high - problem.low)
        unknown = [
            between(fraction, np.array([0.0, 1.0])) if linear else fraction
            for fraction, linear in zip(fractions, self.form.is_linear, strict=True)
        ]
        ends = np.cumsum([states.size, *(u.size for u in unknown)])
        counts, rows = [*np.diff([0, ends[0], ends[-1]]), limits], self._solver.numel_in("lbg")
        price = [1 / cost_size, *np.zeros(limits)] if sought is None else [0, *sought]
        solved = partial(
            self._solver,
            x0=np.concatenate([states.ravel(), *map(np.ravel, unknown), np.zeros(limits)]),
            p=[*scale, *np.multiply(price, _OBJECTIVE)],
            ubx=np.repeat([np.inf, 1, 0 if sought is None else np.inf], counts),
            lbg=np.repeat([0, -np.inf], [states.size, rows - states.size]),
            ubg=0,
        )
        for lowest in (floors, floors - np.inf):
            found, stats = solved(lbx=np.pad(lowest, (0, sum(counts[1:])))), self._solver.stats()
            if stats["return_status"] == "NonIpopt_Exception_Thrown":  # CasADi swallows Ctrl-C
                raise KeyboardInterrupt
            path, *unknown, slack = np.split(found["x"].full().ravel(), ends)
            if (path > 0.999 * lowest).all():
                break
        for fraction, u, linear in zip(fractions, unknown, self.form.is_linear, strict=True):
            # The barrier leaves a control a hair inside its bounds.
            snapped = np.where(np.minimum(u, 1 - u) < 1e-9, u.round(), u).reshape(len(mesh), -1)
            fraction[:] = snapped @ basis(linear).T
        controls = problem.clipped(problem.low * (1 - fractions) + problem.high * fractions)
        unit = cost_size / _OBJECTIVE
        return Candidate(
            Policy(mesh, controls),
            self._multipliers(found["lam_g"].full().ravel()[states.size :] * unit),
            float(found["f"]) * unit,
            slack,
            bool(stats["success"]),
            int(stats["iter_count"]),
        )

    def _scaled(self, guess: Run) -> tuple[Array, Array, Array]:
        """The states as the optimiser's unknowns, their scales, and their lower bounds."""
        logarithms, scale = self.form.logarithms, np.abs(guess.states).max(axis=(1, 2))
        scale = np.where(scale > 0, np.maximum(scale, 1e-9 * scale.max()), scale.max() or 1.0)
        scale = np.append(scale, self.form.sizes[self.problem.is_budget])
        states = np.vstack([guess.states, guess.spent])[:, :, AT_NODES].reshape(len(scale), -1)
        scaled, shift = states / scale[:, None], logarithms.shift(self.mesh.times())[0]
        scaled[logarithms.rows] = np.log(np.maximum(states[logarithms.rows], 0) + shift)
        # A floor keeps trial steps away from negative populations, whose cost has no bottom.
        floors = np.where(states.min(axis=1) >= 0, _FLOOR, -np.inf)
        floors[logarithms.rows] = -np.inf
        return scaled.T, scale, np.tile(floors, states.shape[1])

    def _multipliers(self, duals: Array) -> Array:
        """As they stand in the Hamiltonian: a constraint's is a density over time."""
        weights, is_budget = self.mesh.weights, self.problem.is_budget
        paths, budget = np.split(duals, [(~is_budget).sum() * weights.size])
        found = [*paths.reshape(-1, *weights.shape) / weights, *(x + 0 * weights for x in budget)]
        return np.reshape(found, (-1, *weights.shape)) / self.form.sizes[:, None, None]
