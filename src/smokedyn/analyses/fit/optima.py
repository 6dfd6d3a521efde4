"""The local minima of a misfit: found from many starts, and checked before they are believed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smokedyn.analyses.fit.misfit import Minimum, Misfit
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.progress import progress

_SCREENED, _STARTS, _MOST_ROUNDS, _ENOUGH_HITS = 1_024, 16, 4, 3
_CHECKED, _MOST_RESTARTS = 12, 10
_CHECK_UNITS = (
    "An output with binomial errors must be a share, not per cent or people, and one whose "
    "increases are counted must rise. If that is so, narrow the bounds"
)
_WALK = (1e-5, 1e-4, 1e-3, 0.005, *np.arange(0.02, 1.02, 0.02))


@dataclass(frozen=True)
class MultiStart:
    """`minima` has the best first. `hits` counts the starts that led to a misfit as low."""

    minima: list[Minimum]
    hits: int


def search(misfit: Misfit, draw: np.random.Generator) -> MultiStart:
    """Starts are the best of a random screen, and some that are only well spread."""
    found: list[Minimum] = []
    thrift, is_normal = misfit.effort.thrift, misfit.likelihood.is_least_squares
    for _ in range(_MOST_ROUNDS):
        screen = misfit.scale.sample(draw, _SCREENED // thrift)
        scores = misfit.squares(screen)
        if not found and scores.min() >= misfit.penalty**2:
            counted = ", with no count below 0 and no share outside 0 to 1,"
            raise SmokedynError(
                f"the model could not be simulated{counted * (not is_normal)} anywhere within the "
                f"bounds of `free`. {'Narrow them' if is_normal else _CHECK_UNITS}."
                f"{misfit.ensemble.failure}"
            )
        best_placed = np.argsort(scores, kind="stable")[: max(_STARTS // thrift, _ENOUGH_HITS)]
        starts = [*best_placed, *range((_STARTS + 4 * misfit.size) // thrift)]
        found += [
            _snapped(misfit, misfit.minimise(screen[:, index], most_steps=80))
            for index in progress(starts, "fitting")
        ]
        waiting = [m for m in _distinct(misfit, found)[:_CHECKED] if not m.is_checked]
        checked = {id(m): checked_minimum(misfit, m) for m in waiting}
        found = [checked.get(id(m), m) for m in found]
        best = min(m.misfit for m in found)
        hits = sum(m.misfit <= best + 100 * misfit.noise(best) for m in found)
        if hits >= _ENOUGH_HITS:
            break
    return MultiStart(_distinct(misfit, found), hits)


def _distinct(misfit: Misfit, found: list[Minimum]) -> list[Minimum]:
    kept: list[Minimum] = []
    for minimum in sorted(found, key=lambda minimum: minimum.misfit):
        if all((np.abs(minimum.point - other.point) > misfit.scale.grain).any() for other in kept):
            kept.append(minimum)
    return kept


def refined(
    misfit: Misfit, minima: list[Minimum], limit: Callable[[float], float]
) -> list[Minimum]:
    """Fit the scale to the minima that matter, then polish and check those on it."""
    misfit.blur = min(misfit.blur_at(minima[0].point), limit(minima[0].misfit) * 1e-5)
    good = [m for m in minima if m.misfit <= limit(minima[0].misfit)][:_CHECKED]
    values = misfit.scale.natural(np.column_stack([m.point for m in minima]))
    sizes = np.maximum(np.abs(values[:, : len(good)]).T, _least_felt(misfit, good[0]))
    misfit.scale = misfit.scale.bent_at(sizes.min(axis=0) / 10)
    moved = [
        Minimum(point, m.misfit)
        for point, m in zip(misfit.scale.position(values).T, minima, strict=True)
    ]
    polished = [checked_minimum(misfit, misfit.minimise(m.point)) for m in moved[: len(good)]]
    return _distinct(misfit, polished + moved[len(good) :])


def _least_felt(misfit: Misfit, minimum: Minimum) -> Array:
    """For each unknown whose range reaches zero, the smallest change that the data can notice."""
    scale = misfit.scale
    values, felt = scale.natural(minimum.point[:, None]), scale.high - scale.low
    here = misfit.residuals_at(values)
    for index in np.flatnonzero(scale.reaches_zero):
        steps = felt[index] * np.logspace(-30, -1, 30)
        trials = np.tile(values, len(steps))
        trials[index] += steps * (1 if minimum.point[index] < 0.5 else -1)
        trials[index] = np.clip(trials[index], scale.low[index], scale.high[index])
        change = ((misfit.residuals_at(trials) - here) ** 2).sum(axis=0)
        felt[index] = steps[change > 1e4 * misfit.noise(minimum.misfit)].min(initial=felt[index])
    return felt


def checked_minimum(misfit: Misfit, minimum: Minimum) -> Minimum:
    """Go on until nothing lower lies near. `is_checked` is false if that does not happen."""
    for _ in range(_MOST_RESTARTS):
        lower = _lower_point(misfit, minimum)
        if lower is None and not minimum.was_cut_short:
            return replace(_snapped(misfit, minimum), is_checked=True)
        following = misfit.minimise(minimum.point if lower is None else lower.point)
        if lower is None and following.misfit > minimum.misfit - misfit.noise(minimum.misfit):
            following = replace(following, was_cut_short=False)
        minimum = min(following, lower or following, key=lambda m: m.misfit)
    return minimum


def _lower_point(misfit: Misfit, minimum: Minimum) -> Minimum | None:
    """Down the gradient with any damping; and along each axis, over plateaus but over no ridge."""
    point, noise = minimum.point[:, None], misfit.noise(minimum.misfit)
    gaps, jacobian = misfit.linearised(minimum.point)
    slope = jacobian.T @ gaps
    free = np.where(slope > 0, minimum.point > 1e-9, minimum.point < 1 - 1e-9)
    left, sizes, right = np.linalg.svd(jacobian * free, full_matrices=False)
    dampings = sizes[0] ** 2 * np.logspace(-16, 0, 9) + 1e-300
    steps = -right.T @ ((sizes * (left.T @ gaps))[:, None] / (sizes[:, None] ** 2 + dampings))
    steps /= np.maximum(1, np.abs(steps).max(axis=0) / 0.02)
    trials = [np.clip(point + np.hstack([steps, steps / 10, steps / 100]), 0, 1)]
    scores = [misfit.squares(trials[0])]
    ways = np.hstack([np.eye(misfit.size), -np.eye(misfit.size)])
    heights = np.full(2 * misfit.size, minimum.misfit)
    for length in _WALK:
        trials.append(np.clip(point + length * ways, 0, 1))
        scores.append(misfit.squares(trials[-1]))
        onward = (scores[-1] <= heights + noise) & (trials[-1] == point + length * ways).all(axis=0)
        ways, heights = ways[:, onward], np.minimum(heights, scores[-1])[onward]
        if not onward.any():
            break
    tried, found = np.hstack(trials), np.concatenate(scores)
    lowest = Minimum(tried[:, found.argmin()], float(found.min()))
    return lowest if lowest.misfit < minimum.misfit - noise else None


def _snapped(misfit: Misfit, minimum: Minimum) -> Minimum:
    """A value too small to make any difference is the bound of zero itself."""
    scale = misfit.scale
    for index in np.flatnonzero(scale.low * scale.high == 0):
        point = minimum.point.copy()
        point[index] = float(scale.high[index] == 0)
        score = float(misfit.squares(point[:, None])[0])
        if score <= minimum.misfit + misfit.noise(minimum.misfit) / 100:
            minimum = replace(minimum, point=point, misfit=score)
    return minimum
