"""Whether to trust what a search found, and what else its reader should know."""

import itertools
from collections.abc import Callable

import numpy as np

from smokedyn.analyses.control.problem import ControlProblem, Policy
from smokedyn.analyses.control.result import LimitReport
from smokedyn.analyses.control.search import ACCEPTED, Attempt, Search, limit_sizes
from smokedyn.errors import Note, shorten
from smokedyn.expressions.code import Array
from smokedyn.expressions.kinks import pieces
from smokedyn.expressions.tree import Expr
from smokedyn.model.dates import time_text


def optimum(problem: ControlProblem) -> tuple[Policy, bool, str, list[Note]]:
    """The best policy, whether it meets the limits, why it may not be optimal, and its notes."""
    if problem.controls:
        search = Search(problem)
        best = search.best()
        reason = why_unsure(search, best)
        found = [] if reason else notes(search, best)
        return best.extremal.run.policy, best.is_feasible, reason, found
    run = problem.run(problem.untouched)
    is_missed = run.excess.max(axis=(1, 2)) > ACCEPTED * limit_sizes(problem, [run])
    missed = " and ".join(map(str, itertools.compress(problem.derived.limits, is_missed)))
    return run.policy, not missed, missed and f"it does not meet {missed}", []


def why_unsure(search: Search, best: Attempt) -> str:
    """Empty if the solve has converged."""
    problem, run = search.problem, best.extremal.run
    if not best.is_feasible:
        return _why_unmet(search, best)

    def along(exprs: list[Expr]) -> Array:
        return problem.function(exprs)(*run.point()).reshape(len(exprs), -1)

    if kink := next((kink for kink in problem.kinks if _jumps(kink, along)), None):
        return (
            f"{shorten(str(kink))} jumps as the state crosses it, and no gradient sees a jump. "
            "Write it smoothly, as with tanh"
        )
    if search.hamiltonian.gain_from_a_jump(best.extremal) > ACCEPTED * best.at_stake:
        return (
            "the Hamiltonian is not convex in the controls, and other values of them make it "
            "lower. There may be no optimum, only ever faster switching"
        )
    hint = (
        ". It may rest on a kink of min, max, abs or ifelse; smooth that" if problem.kinks else ""
    )
    if not best.gradient <= ACCEPTED:
        return f"the optimality residual is {best.gradient:.2g} on {len(run.times)} steps{hint}"
    if np.isinf(best.cost_error):
        return "the solution could not be confirmed on a finer mesh"
    if not best.cost_error <= ACCEPTED:
        return (
            f"refining and replaying still change the cost by {best.cost_error:.2g} of itself{hint}"
        )
    return ""


def _jumps(kink: Expr, along: Callable[[list[Expr]], Array]) -> bool:
    """Whether its value leaps where a path crosses it. `along` evaluates formulas on the path."""
    (piece,) = along(pieces([kink]))
    crossings = np.flatnonzero(np.diff(piece))
    if kink.op == "floor" or not len(crossings):
        return bool(len(crossings))
    gap = np.abs(along([kink.args[1] - kink.args[2]])[0])
    return bool(np.fmin(gap[crossings], gap[crossings + 1]).max() > 1e-3 * np.nanmax(gap))


def _why_unmet(search: Search, best: Attempt) -> str:
    run, every = best.extremal.run, search.problem.derived.limits
    worst = int((run.excess.max(axis=(1, 2)) / search.sizes).argmax())
    if best.unmet:
        worst = max(best.unmet, key=lambda index: run.excess[index].max() / search.sizes[index])
    limit, excess = every[worst], run.excess[worst]
    when = ""
    if not limit.is_budget:
        when = f" at t = {time_text(run.times.flat[excess.argmax()], search.problem.span)}"
    if not best.unmet:
        return f"in the replay, {limit} is missed by {excess.max():.3g}{when}"
    names = " and ".join(str(every[index]) for index in best.unmet)
    together = " together" if len(best.unmet) > 1 else ""
    return (
        f"no controls within the bounds were found that meet {names}"
        f"{together}. The nearest miss {limit} by "
        f"{excess.max():.3g}{when}"
    )


def limits(search: Search, best: Attempt) -> list[LimitReport]:
    """A budget's multiplier is its price; a constraint's is that price spread over time."""
    run, mesh, found = best.extremal.run, best.extremal.mesh, []
    for limit, excess, multiplier, size in zip(
        search.problem.derived.limits, run.excess, best.found.multipliers, search.sizes, strict=True
    ):
        price = multiplier.mean() if limit.is_budget else (multiplier * mesh.weights).sum()
        binds = bool(excess.max() > -ACCEPTED * size)
        is_known = best.is_feasible and best.worst <= ACCEPTED
        found.append(
            LimitReport(str(limit), excess.max(), binds, price * binds if is_known else None)
        )
    return found


def notes(search: Search, best: Attempt) -> list[Note]:
    run, model, found = best.extremal.run, search.problem.model, []
    for key, path in zip(model.compartments, run.states, strict=True):
        if key not in model.signed and path.min() < -ACCEPTED * np.abs(path).max():
            text = f"These controls make {key} negative. Add the constraint {key} >= 0."
            found.append(Note("negative-state", text))
    if best.distance > ACCEPTED:
        text = (
            "At some times the cost hardly depends on the controls. They may lie "
            f"{best.distance:.2g} of their range from the best there."
        )
        found.append(Note("controls-imprecise", text))
    moot = best.extremal.mesh.times()[search.is_moot(best)]
    if np.isnan(best.distance) and run.gross and len(moot) > run.policy.controls[0].size / 100:
        first, last = (time_text(time, search.problem.span) for time in moot[[0, -1]])
        text = (
            f"At times from {first} to {last} the cost hardly depends on the controls, so their "
            "values there mean little."
        )
        found.append(Note("controls-moot", text))
    if search.rivals and np.ptp(search.rivals) > 1e-3 * best.cost_size:
        text = (
            f"Other first guesses ended at local optima that cost up to {search.rivals[-1]:.4g}, "
            "so one that costs less may exist too."
        )
        found.append(Note("local-optima", text))
    return found
