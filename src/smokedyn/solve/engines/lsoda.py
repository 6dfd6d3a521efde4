"""One member at a time, stiff or not, restarted at every switch in time."""

import numpy as np

from smokedyn.config.records import Model
from smokedyn.config.settings import Solver
from smokedyn.expressions.code import Array, array_function, scalar_function
from smokedyn.expressions.tree import COMPARISONS, Expr
from smokedyn.solve.bisection import first_changed
from smokedyn.solve.driver import Stage
from smokedyn.solve.engines.integrator import SolverFailure, integrate

FORCED_STEPS = 2_000  # the fewest steps over a span in which rates depend on time
_SWITCH_SCAN = 20_001


class LsodaEngine:
    def __init__(self, model: Model, solver: Solver) -> None:
        self.solver = solver
        self.forced = model.forced
        self.rates = scalar_function(model.rhs.values(), model.compartments, model.parameters)
        self.switches = _time_switches(model)
        self._switch_values = array_function(self.switches, model.parameters)

    def advance(self, state: Array, stage: Stage) -> Array:
        """For one member. Raises SolverFailure, which tells why, in place of giving NaN."""
        if not np.isfinite(state).all():
            raise SolverFailure(float(stage.grid[0]), "undefined")
        return self._path(state[:, 0], stage.parameters[:, 0], stage.grid)[:, :, None]

    def _path(self, state: Array, parameters: Array, grid: Array) -> Array:
        values, rates = parameters.tolist(), self.rates
        max_step = (grid[-1] - grid[0]) / FORCED_STEPS if self.forced else 0.0
        edges = [grid[0], *self._switch_times(parameters, grid[0], grid[-1]), grid[-1]]
        states = np.empty((len(grid), len(state)))
        for begin, end in zip(edges, edges[1:], strict=False):
            inside = (grid >= begin) & (grid <= end)
            times = np.unique([begin, *grid[inside], end])
            # Rates are read just inside the span, on its own side of each switch.
            margin = 4 * np.spacing(max(abs(begin), abs(end))) * bool(self.switches)
            low, high = float(begin + margin), float(end - margin)
            piece = integrate(
                (lambda t, x, low=low, high=high: rates(min(max(t, low), high), x, values))  # type: ignore[misc]
                if margin
                else lambda t, x: rates(t, x, values),
                state,
                times,
                self.solver,
                max_step,
            )
            states[inside], state = piece[np.searchsorted(times, grid[inside])], piece[-1]
        return states

    def _switch_times(self, parameters: Array, begin: float, end: float) -> list[float]:
        if not self.switches:
            return []
        scan = np.linspace(begin, end, _SWITCH_SCAN)
        side = self._switch_values(scan, parameters) > 0
        which, cell = np.nonzero(side[:, :-1] != side[:, 1:])

        def unchanged(times: Array) -> Array:
            sides = self._switch_values(times, parameters) > 0
            return sides[which, np.arange(len(cell))] == side[which, cell]

        high = first_changed(unchanged, scan[cell], scan[cell + 1])
        gap = 1e-12 * (end - begin)
        moments = np.unique(high[(high > begin + gap) & (high < end - gap)])
        return list(moments[np.diff(moments, prepend=-np.inf) > gap])


def _time_switches(model: Model) -> list[Expr]:
    """Expressions in time and parameters whose change of sign is a kink or a jump of a rate."""
    found: list[Expr] = []
    for node in (node for rate in model.rhs.values() for node in rate.walk()):
        if node.op == "abs":
            found.append(node.args[0])
        elif node.op in ("min", "max", *COMPARISONS):
            found += [a - b for i, a in enumerate(node.args) for b in node.args[:i]]
    return [e for e in dict.fromkeys(found) if "t" in e.names and not e.names & model.roles.keys()]
