"""Whether to trust what a search found, and what else its reader should know."""

import itertools

import numpy as np

from smokedyn.analyses.control import kinks
from smokedyn.analyses.control.problem import ControlProblem, Course
from smokedyn.analyses.control.result import Held
from smokedyn.analyses.control.search import ACCEPTED, Attempt, Search, limit_sizes
from smokedyn.errors import shorten
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.model.dates import time_text


def optimum(problem: ControlProblem) -> tuple[Course, bool, str, list[str]]:
    """The best course, whether it meets the limits, why it may not be optimal, and its notes."""
    if problem.controls:
        search = Search(problem)
        best = search.best()
        reason = why_unsure(search, best)
        return (
            best.priced.run.course,
            best.is_feasible,
            reason,
            [] if reason else notes(search, best),
        )
    run = problem.run(problem.untouched)
    is_missed = run.excess.max(axis=(1, 2)) > ACCEPTED * limit_sizes(problem, [run])
    missed = " and ".join(map(str, itertools.compress(problem.derived.limits, is_missed)))
    return run.course, not missed, missed and f"it does not meet {missed}", []


def why_unsure(search: Search, best: Attempt) -> str:
    """Empty if the solve has converged."""
    problem, run = search.problem, best.priced.run
    if not best.is_feasible:
        return _why_unmet(search, best)

    def along(exprs: list[Expr]) -> Array:
        return problem.function(exprs)(*run.point()).reshape(len(exprs), -1)

    for kink in (kink for kink in problem.kinks if kinks.jumps(kink, along)):
        return (
            f"{shorten(str(kink))} jumps as the state crosses it, and no gradient sees a jump. "
            "Write it smoothly, as with tanh"
        )
    if search.hamiltonian.gain_from_a_leap(best.priced) > ACCEPTED * best.at_stake:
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


def _why_unmet(search: Search, best: Attempt) -> str:
    run, every = best.priced.run, search.problem.derived.limits
    worst = int((run.excess.max(axis=(1, 2)) / search.sizes).argmax())
    if best.unmet:
        worst = max(best.unmet, key=lambda index: run.excess[index].max() / search.sizes[index])
    limit, excess = every[worst], run.excess[worst]
    when = (
        f" at t = {time_text(run.times.flat[excess.argmax()], search.problem.span)}"
        if not limit.is_budget
        else ""
    )
    if not best.unmet:
        return f"in the replay, {limit} is missed by {excess.max():.3g}{when}"
    names = " and ".join(str(every[index]) for index in best.unmet)
    return (
        f"no controls within the bounds were found that meet {names}"
        f"{' together' * (len(best.unmet) > 1)}. The nearest miss {limit} by "
        f"{excess.max():.3g}{when}"
    )


def limits(search: Search, best: Attempt) -> list[Held]:
    """A budget's multiplier is its price; a constraint's is that price spread over time."""
    run, mesh, found = best.priced.run, best.priced.mesh, []
    for limit, excess, multiplier, size in zip(
        search.problem.derived.limits, run.excess, best.found.multipliers, search.sizes, strict=True
    ):
        price = multiplier.mean() if limit.is_budget else (multiplier * mesh.weights).sum()
        binds = bool(excess.max() > -ACCEPTED * size)
        is_known = best.is_feasible and best.worst <= ACCEPTED
        found.append(Held(str(limit), excess.max(), binds, price * binds if is_known else None))
    return found


def notes(search: Search, best: Attempt) -> list[str]:
    run, model, found = best.priced.run, search.problem.model, []
    for key, path in zip(model.compartments, run.states, strict=True):
        if key not in model.signed and path.min() < -ACCEPTED * np.abs(path).max():
            found.append(f"These controls make {key} negative. Add the constraint {key} >= 0.")
    if best.distance > ACCEPTED:
        found.append(
            "At some times the cost hardly depends on the controls. They may lie "
            f"{best.distance:.2g} of their range from the best there."
        )
    moot = best.priced.mesh.times()[search.is_moot(best)]
    if np.isnan(best.distance) and run.gross and len(moot) > run.course.controls[0].size / 100:
        first, last = (time_text(time, search.problem.span) for time in moot[[0, -1]])
        found.append(
            f"At times from {first} to {last} the cost hardly depends on the controls, so their "
            "values there mean little."
        )
    if search.rivals and np.ptp(search.rivals) > 1e-3 * best.cost_size:
        found.append(
            f"Other first guesses ended at local optima that cost up to {search.rivals[-1]:.4g}, "
            "so one that costs less may exist too."
        )
    return found
