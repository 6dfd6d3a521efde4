"""From several starts to one optimum, on finer meshes until its replay bears it out."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from smokedyn.analyses.control import refinement
from smokedyn.analyses.control.collocation import Candidate, Formulation, Logarithms, Programme
from smokedyn.analyses.control.mesh import AT_NODES
from smokedyn.analyses.control.optimality import Extremal, Hamiltonian
from smokedyn.analyses.control.problem import ControlProblem, Policy, Run
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.progress import progress
from smokedyn.solve.ode.odeint import SolverFailure

AIM, ACCEPTED = 1e-6, 1e-4
_NOTHING = 1e-6  # of the first guesses' costs: errors in a smaller cost are measured against this
_MOST_ROUNDS, _MOST_STEPS = 9, 2_000


@dataclass(frozen=True)
class Attempt:
    """`distance` is from the Hamiltonian's minimiser, or NaN if that need not be unique.

    `at_stake` is as much of the cost as the controls can move. `unmet` are limits that no control
    was found to meet together.
    """

    extremal: Extremal
    found: Candidate
    cost_size: float
    at_stake: float
    gradient: float
    distance: float
    excess: float
    cost_error: float = math.inf
    unmet: tuple[int, ...] = ()

    @property
    def is_feasible(self) -> bool:
        return not self.unmet and self.excess <= ACCEPTED

    @property
    def is_near_an_optimum(self) -> bool:
        return self.found.is_solved or self.gradient < 0.01

    @property
    def worst(self) -> float:
        return float(np.max([self.gradient, self.excess, self.cost_error]))


class Search:
    def __init__(self, problem: ControlProblem) -> None:
        self.problem, self.hamiltonian = problem, Hamiltonian(problem)
        self.iterations, self.rivals = 0, list[float]()
        self.starts = self._starts()
        self.sizes = limit_sizes(problem, self.starts)
        is_linear = self.hamiltonian.is_linear(self.starts[0])
        logarithms = Logarithms.of(problem, self.starts).unless_spent(self.starts)
        self.form = Formulation(is_linear, self.sizes, logarithms)
        self._usual_cost = min((run.gross for run in self.starts if run.gross), default=1.0)

    def _starts(self) -> list[Run]:
        """Controls that are low, high, halfway, falling and rising, on a mesh that follows them."""
        problem, mesh, cause = self.problem, self.problem.first_mesh, ""
        for remaining in reversed(range(4)):
            rising, runs = (mesh.times() - mesh.edges[0]) / problem.span, []
            for fraction in (0 * rising, 0 * rising + 1, 0 * rising + 0.5, 1 - rising, rising):
                try:
                    run = problem.run(Policy(mesh, problem.low + fraction * self.hamiltonian.width))
                    if np.isfinite(run.cost + run.excess.sum()):
                        runs.append(run)
                except SolverFailure as failure:
                    cause = f" In one, {failure}"
            if not runs:
                raise SmokedynError(
                    "the control problem is refused: the model, the costs or the constraints have "
                    f"no value under any of five first guesses between the bounds.{cause}",
                    "control-undefined",
                )
            pieces = np.max([refinement.for_states(run, 1e-3) for run in runs], axis=0)
            if not remaining or pieces.max() == 1 or pieces.sum() > _MOST_STEPS / 4:
                break
            mesh = mesh.split(pieces)
        return runs

    @np.errstate(all="ignore")
    def best(self) -> Attempt:
        attempts: list[Attempt] = []
        guesses, is_halved, settled = self.starts, True, math.inf
        for _ in progress(range(_MOST_ROUNDS), "meshes of the control problem"):
            if not (attempt := self._attempt(guesses)):
                break
            run = attempt.extremal.run
            if attempts:
                before = max(attempts[::-1], key=lambda a: a.is_near_an_optimum)
                change = abs(run.cost - before.extremal.run.cost) / attempt.cost_size
                settled = change if is_halved else settled
                replayed = abs(run.cost - attempt.found.cost) / attempt.cost_size
                attempt = replace(attempt, cost_error=max(change, settled, replayed))
            attempts.append(attempt)
            if attempt.unmet and (attempt.excess > 0.05 or any(a.unmet for a in attempts[:-1])):
                return attempt
            if attempts[1:] and not any(a.is_near_an_optimum for a in attempts[-2:]):
                break
            is_halved = not (attempt.cost_error < AIM and attempt.gradient < 10 * AIM)
            # Under a cost that is all but linear, the minimiser never settles.
            is_drifting = not is_halved and attempt.distance > max(
                ACCEPTED, attempts[-2].distance / 2
            )
            is_vague = attempt.distance > AIM and not is_drifting
            pieces = np.max(list(self._needs(attempt, is_halved, is_vague)), axis=0)
            pieces[run.policy.mesh.widths < 1e-9 * self.problem.span] = 1
            if pieces.max() == 1 and not (is_halved or is_vague):
                break
            is_halved |= pieces.max() == 1
            pieces = np.maximum(pieces, 2 if is_halved else 1)
            most = max(_MOST_STEPS, 4 * len(self.starts[0].times))
            while pieces.sum() > most and pieces.max() > 2:
                pieces = np.minimum(pieces, pieces.max() - 1)
            if pieces.sum() > 2 * most:
                break
            mesh = run.policy.mesh.split(pieces)
            carried = run.policy.mesh.carried(run.policy.controls, mesh)
            guesses = [self.problem.run(Policy(mesh, self.problem.clipped(carried)))]
        if not attempts:
            raise SmokedynError(
                "the control problem is refused: the model cannot follow any controls that the "
                "optimiser found. Narrow the bounds, or add `constraints` that keep it defined.",
                "control-undefined",
            )
        return min(attempts[::-1], key=lambda a: max(np.nan_to_num(a.worst, nan=np.inf), ACCEPTED))

    def _needs(self, attempt: Attempt, is_unsettled: bool, is_vague: bool) -> Iterator[Array]:
        run = attempt.extremal.run
        yield refinement.for_constraints(self.problem, run, self.sizes, 10 * AIM)
        yield refinement.for_switches(self.problem, run, self.places(attempt)[1], AIM)
        if is_unsettled or is_vague:
            yield refinement.for_states(run, AIM)
        if is_vague:
            yield refinement.for_controls(self.hamiltonian, attempt.extremal, AIM / 2)

    def _attempt(self, guesses: list[Run]) -> Attempt | None:
        mesh, is_first = guesses[0].policy.mesh, guesses is self.starts
        form = replace(self.form, logarithms=self.form.logarithms.near(guesses))
        tried = []
        if not is_first:
            near = replace(form, logarithms=form.logarithms.unless_spent(guesses))
            tried = [self._solved(Programme(self.problem, mesh, near, is_near=True), guesses[0])]
        if not (tried and tried[0].is_solved):
            programme = Programme(self.problem, mesh, form, is_near=False)
            if not len(self.sizes):
                tried += [self._solved(programme, guess) for guess in guesses]
        unmet: tuple[int, ...] = ()
        if len(self.sizes) and not any(found.is_solved for found in tried):
            nearest, unmet = self._nearest(programme, guesses)
            inside = [run for run, _ in self._replayed([nearest])] + guesses
            tried = [nearest] if unmet else tried + [self._solved(programme, g) for g in inside]
        solved = self._replayed([found for found in tried if found.is_solved])
        if is_first:
            self.rivals = sorted(r.cost for r, f in solved if abs(r.cost - f.cost) < 1e-3 * r.gross)
        if not (pairs := solved or self._replayed(tried)):
            return None
        attempt = self._examined(*min(pairs, key=lambda pair: pair[0].cost))
        return replace(self._polished(attempt), unmet=unmet)

    def _replayed(self, tried: list[Candidate]) -> list[tuple[Run, Candidate]]:
        pairs = []
        for found in tried:
            with suppress(SolverFailure):
                pairs.append((self.problem.run(found.policy), found))
        return [pair for pair in pairs if np.isfinite(pair[0].cost)]

    def _solved(self, programme: Programme, guess: Run, sought: Array | None = None) -> Candidate:
        size = self._usual_cost
        if guess.gross:
            unconstrained = self.hamiltonian.extremal(guess, np.zeros((len(self.sizes), 1, 1)))
            size = self._at_stake(unconstrained, self._cost_size(guess))
        found = programme.solve(guess, size, sought)
        self.iterations += found.iterations
        return found

    def _cost_size(self, run: Run) -> float:
        return max(run.gross, _NOTHING * self._usual_cost)

    def _at_stake(self, extremal: Extremal, cost_size: float) -> float:
        """A constant in the cost, as years lived by all, must not drown what the controls do."""
        stakes = float((self.hamiltonian.stakes(extremal) * extremal.mesh.weights).sum())
        return min(cost_size, stakes + _NOTHING * cost_size)

    def _nearest(
        self, programme: Programme, guesses: list[Run]
    ) -> tuple[Candidate, tuple[int, ...]]:
        """The policy nearest to the limits, and the fewest of them that cannot be met together."""
        problem = self.problem
        is_fixed = [
            not (limit.is_budget or (limit.used - limit.allowed).names & {*problem.controls})
            for limit in problem.derived.limits
        ]
        at_start = guesses[0].excess[:, 0, 0] / self.sizes * is_fixed

        def nearest(sought: Array) -> tuple[Candidate, bool]:
            tried = []
            for guess in guesses:
                tried.append(found := self._solved(programme, guess, sought + 1e-7))
                if found.is_solved and found.slack @ sought < AIM:
                    break
            found = min(tried, key=lambda found: (not found.is_solved, found.slack @ sought))
            slack = found.slack  # which says nothing if the optimiser broke off
            for run, _ in self._replayed([found]):
                slack = np.minimum(slack, run.excess.max(axis=(1, 2)) / self.sizes).clip(0)
            return found, float(np.maximum(slack, at_start) @ sought) > AIM

        sought = np.ones(len(self.sizes))
        found, is_unmet = nearest(sought)
        if not is_unmet:
            return found, ()
        for index in reversed(range(len(sought))):
            fewer = sought * (np.arange(len(sought)) != index)
            if fewer.any() and (trial := nearest(fewer))[1]:
                found, sought = trial[0], fewer
        return found, tuple(np.flatnonzero(sought).tolist())

    def _examined(self, run: Run, found: Candidate) -> Attempt:
        hamiltonian, cost_size = self.hamiltonian, self._cost_size(run)
        extremal, distance = hamiltonian.extremal(run, found.multipliers), math.nan
        at_stake = self._at_stake(extremal, cost_size)
        if hamiltonian.has_one_minimiser(extremal):
            times = self.problem.experiment.times()
            shown = self.problem.clipped(extremal.mesh.at(run.policy.controls, times))
            gaps = [
                (hamiltonian.minimiser(extremal) - run.policy.controls) / hamiltonian.width,
                (hamiltonian.minimiser(extremal, times) - shown) / hamiltonian.width[:, 0],
            ]
            distance = float(max(np.abs(gap).max() for gap in gaps))
        gradient = hamiltonian.projected_gradient(extremal, at_stake, self.form.is_linear)
        excess = float((run.excess / self.sizes[:, None, None]).max(initial=0))
        return Attempt(extremal, found, cost_size, at_stake, gradient, distance, excess)

    def _polished(self, attempt: Attempt) -> Attempt:
        """Where the cost hardly depends on a control, the optimiser leaves it vague."""
        for _ in range(12):
            if not attempt.distance > AIM / 10:
                break
            policy = Policy(attempt.extremal.mesh, self.hamiltonian.minimiser(attempt.extremal))
            try:
                trial = self._examined(self.problem.run(policy), attempt.found)
            except SolverFailure:
                break
            if not trial.distance < 0.9 * attempt.distance:
                break
            attempt = trial
        return attempt

    def places(self, attempt: Attempt) -> tuple[Array, Array]:
        """The controls as fractions of their bounds, and where each node lies."""
        fractions = (
            attempt.extremal.run.policy.controls - self.problem.low
        ) / self.hamiltonian.width
        slopes, units = self.hamiltonian.gradient(attempt.extremal, attempt.at_stake)
        found = refinement.places(fractions, slopes / units)
        return fractions, np.where(self.is_moot(attempt), refinement.UNCLEAR, found)

    def is_moot(self, attempt: Attempt) -> Array:
        """The nodes at which the cost hardly depends on any control, as late under a discount."""
        stakes = self.hamiltonian.stakes(attempt.extremal).sum(axis=0)
        # Where a target is tracked, the first-order stakes vanish, but straying still costs.
        costs = [self.problem.running(*run.point(AT_NODES)).ravel() for run in self.starts]
        times = self.starts[0].policy.mesh.times().ravel()
        stakes += np.interp(attempt.extremal.mesh.times(), times, np.ptp(costs, axis=0))
        return stakes < 1e-7 * attempt.at_stake / self.problem.span


def limit_sizes(problem: ControlProblem, runs: list[Run]) -> Array:
    """What each limit is measured in: the smaller of the two terms that would balance in it.

    A constraint that the runs miss or clear by far less than that is measured in this margin.
    """
    sizes, margins = [], np.max([np.abs(run.excess).max(axis=(1, 2)) for run in runs], axis=0)
    for limit, margin in zip(problem.derived.limits, margins, strict=True):
        terms = limit.allowed.terms
        if not limit.is_budget:
            terms = terms + limit.used.terms
        found = [np.abs(problem.function(terms)(*run.point())).max(axis=(1, 2)) for run in runs]
        size = min(filter(None, np.sort(np.max(found, axis=0))[-2:]), default=1.0)
        sizes.append(size if limit.is_budget else min(size, 10 * margin + 1e-4 * size))
    return np.array(sizes)
