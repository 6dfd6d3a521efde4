"""The local minima of a deviance: found from many starts, and checked before they are believed."""

from dataclasses import dataclass, replace

import numpy as np

from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.inference.objective import Minimum, Objective
from smokedyn.progress import progress

_SCREENED, _STARTS, _MOST_ROUNDS, _ENOUGH_HITS = 1_024, 16, 4, 3
_CHECKED, _MOST_RESTARTS = 12, 10
_WALK = (1e-5, 1e-4, 1e-3, 0.005, *np.arange(0.02, 1.02, 0.02))


@dataclass(frozen=True)
class MultiStart:
    """`minima` has the best first. `hits` counts the starts that led to a deviance as low."""

    minima: list[Minimum]
    hits: int


def multistart(objective: Objective, rng: np.random.Generator) -> MultiStart:
    """Starts are the best of a random screen, and some that are only well spread."""
    found: list[Minimum] = []
    divisor = objective.settings.divisor
    for _ in range(_MOST_ROUNDS):
        screen = objective.cube.sample(rng, _SCREENED // divisor)
        scores = objective.squares(screen)
        if not found and scores.min() >= objective.penalty**2:
            raise _nothing_runs(objective)
        best_placed = np.argsort(scores, kind="stable")[: max(_STARTS // divisor, _ENOUGH_HITS)]
        starts = [*best_placed, *range((_STARTS + 4 * objective.size) // divisor)]
        found += [
            _snapped(objective, objective.minimise(screen[:, index], most_steps=80))
            for index in progress(starts, "fitting")
        ]
        waiting = [m for m in _distinct(objective, found)[:_CHECKED] if not m.is_checked]
        checked = {id(m): _checked_minimum(objective, m) for m in waiting}
        found = [checked.get(id(m), m) for m in found]
        best = min(m.deviance for m in found)
        hits = sum(m.deviance <= best + 100 * objective.noise(best) for m in found)
        if hits >= _ENOUGH_HITS:
            break
    return MultiStart(_distinct(objective, found), hits)


def _nothing_runs(objective: Objective) -> SmokedynError:
    message = "the model could not be simulated anywhere within the bounds of `free`. Narrow them."
    if not objective.likelihood.is_least_squares:
        message = (
            "the model could not be simulated, with no count below 0 and no share outside 0 to 1, "
            "anywhere within the bounds of `free`. An output with binomial errors must be a share, "
            "not per cent or people, and one whose increases are counted must rise. If that is so, "
            "narrow the bounds."
        )
    return SmokedynError(message + objective.ensemble.failure, "fit-nothing-runs")


def _distinct(objective: Objective, found: list[Minimum]) -> list[Minimum]:
    kept: list[Minimum] = []
    grain = objective.cube.grain
    for minimum in sorted(found, key=lambda minimum: minimum.deviance):
        if all((np.abs(minimum.point - other.point) > grain).any() for other in kept):
            kept.append(minimum)
    return kept


def refined(objective: Objective, minima: list[Minimum]) -> list[Minimum]:
    """Fit the cube's scale to the minima that matter, then polish and check those on it."""
    limit = objective.limit(minima[0].deviance)
    objective.rounding_error = min(objective.rounding_error_at(minima[0].point), limit * 1e-5)
    good = [m for m in minima if m.deviance <= limit][:_CHECKED]
    values = objective.cube.to_values(np.column_stack([m.point for m in minima]))
    sizes = np.maximum(np.abs(values[:, : len(good)]).T, _resolution(objective, good[0]))
    objective.cube = objective.cube.with_knee(sizes.min(axis=0) / 10)
    moved = [
        Minimum(point, m.deviance)
        for point, m in zip(objective.cube.position(values).T, minima, strict=True)
    ]
    polished = [
        _checked_minimum(objective, objective.minimise(m.point)) for m in moved[: len(good)]
    ]
    return _distinct(objective, polished + moved[len(good) :])


def _resolution(objective: Objective, minimum: Minimum) -> Array:
    """For each unknown whose range reaches zero, the smallest change that the data can notice."""
    cube = objective.cube
    values = objective.values_of(minimum)
    resolution = cube.high - cube.low
    here = objective.residuals_at(values)
    for index in np.flatnonzero(cube.reaches_zero):
        steps = resolution[index] * np.logspace(-30, -1, 30)
        trials = np.tile(values, len(steps))
        trials[index] += steps * (1 if minimum.point[index] < 0.5 else -1)
        trials[index] = np.clip(trials[index], cube.low[index], cube.high[index])
        change = ((objective.residuals_at(trials) - here) ** 2).sum(axis=0)
        noticed = steps[change > 1e4 * objective.noise(minimum.deviance)]
        resolution[index] = noticed.min(initial=resolution[index])
    return resolution


def _checked_minimum(objective: Objective, minimum: Minimum) -> Minimum:
    """Go on until nothing lower lies near. `is_checked` is false if that does not happen."""
    for _ in range(_MOST_RESTARTS):
        lower = _lower_point(objective, minimum)
        if lower is None and not minimum.was_cut_short:
            return replace(_snapped(objective, minimum), is_checked=True)
        following = objective.minimise(minimum.point if lower is None else lower.point)
        noise = objective.noise(minimum.deviance)
        if lower is None and following.deviance > minimum.deviance - noise:
            following = replace(following, was_cut_short=False)
        minimum = min(following, lower or following, key=lambda m: m.deviance)
    return minimum


def _lower_point(objective: Objective, minimum: Minimum) -> Minimum | None:
    """Down the gradient with any damping; and along each axis, over plateaus but over no ridge."""
    point, noise = minimum.point[:, None], objective.noise(minimum.deviance)
    residuals, jacobian = objective.linearised(minimum.point)
    gradient = jacobian.T @ residuals
    free = np.where(gradient > 0, minimum.point > 1e-9, minimum.point < 1 - 1e-9)
    left, sizes, right = np.linalg.svd(jacobian * free, full_matrices=False)
    dampings = sizes[0] ** 2 * np.logspace(-16, 0, 9) + 1e-300
    steps = -right.T @ ((sizes * (left.T @ residuals))[:, None] / (sizes[:, None] ** 2 + dampings))
    steps /= np.maximum(1, np.abs(steps).max(axis=0) / 0.02)
    trials = [np.clip(point + np.hstack([steps, steps / 10, steps / 100]), 0, 1)]
    scores = [objective.squares(trials[0])]
    ways = np.hstack([np.eye(objective.size), -np.eye(objective.size)])
    heights = np.full(2 * objective.size, minimum.deviance)
    for length in _WALK:
        trials.append(np.clip(point + length * ways, 0, 1))
        scores.append(objective.squares(trials[-1]))
        onward = (scores[-1] <= heights + noise) & (trials[-1] == point + length * ways).all(axis=0)
        ways, heights = ways[:, onward], np.minimum(heights, scores[-1])[onward]
        if not onward.any():
            break
    tried, found = np.hstack(trials), np.concatenate(scores)
    lowest = Minimum(tried[:, found.argmin()], float(found.min()))
    return lowest if lowest.deviance < minimum.deviance - noise else None


def _snapped(objective: Objective, minimum: Minimum) -> Minimum:
    """A value too small to make any difference is the bound of zero itself."""
    cube = objective.cube
    for index in np.flatnonzero(cube.low * cube.high == 0):
        point = minimum.point.copy()
        point[index] = float(cube.high[index] == 0)
        score = float(objective.squares(point[:, None])[0])
        if score <= minimum.deviance + objective.noise(minimum.deviance) / 100:
            minimum = replace(minimum, point=point, deviance=score)
    return minimum
