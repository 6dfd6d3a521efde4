"""Profile likelihoods: how far one parameter can move while the others make up for it."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from smokedyn.expressions.code import Array
from smokedyn.inference.objective import Minimum, Objective
from smokedyn.inference.search import multistart, refined
from smokedyn.progress import progress

_TOLERANCE = 1e-9
_MOST_TIMES = 120
_MOST_RESTARTS = 4


@dataclass(frozen=True)
class Profile:
    """The `intervals` that fit are the cube's. `doubt` is empty if the unknown is identifiable."""

    points: list[Minimum]
    intervals: list[tuple[float, float]]
    doubt: str


@dataclass(frozen=True)
class Profiled:
    """`minima` has the best first, and `hits` starts led there. Deviances up to `limit` fit."""

    minima: list[Minimum]
    hits: int
    limit: float
    profiles: list[Profile]
    has_converged: bool


def maximise_likelihood(objective: Objective, rng: np.random.Generator) -> Profiled:
    """The search and then all profiles, which start again if one comes upon a better optimum."""
    found = multistart(objective, rng)
    minima = found.minima
    for restarts_left in range(_MOST_RESTARTS, -1, -1):
        minima = refined(objective, minima)
        least = minima[0].deviance
        limit = objective.limit(least)
        profiles = [_profile(objective, i, minima, limit, rng) for i in range(objective.size)]
        lowest = min((m for p in profiles for m in p.points), key=lambda m: m.deviance)
        if lowest.deviance >= least - 100 * objective.noise(least):
            return Profiled(minima, found.hits, limit, profiles, minima[0].is_checked)
        if restarts_left:
            minima.insert(0, lowest)
    return Profiled(minima, found.hits, limit, profiles, has_converged=False)


def _profile(
    objective: Objective, index: int, minima: list[Minimum], limit: float, rng: np.random.Generator
) -> Profile:
    best = minima[0]
    _, jacobian = objective.linearised(best.point)
    variance = np.linalg.pinv(jacobian.T @ jacobian)[index, index]
    reach = 0.1
    if np.isfinite(limit):
        reach = min(np.sqrt(max(variance, 0.0) * (limit - best.deviance)), reach)
    settings = objective.settings
    near = best.point[index] + reach * np.outer([-1, 1], settings.near_points).ravel()
    even = np.linspace(0, 1, settings.even_points)
    rivals = [m.point[index] for m in minima[1:8]]
    grid = np.unique(np.clip([*even, *near, *rivals, *_between_rows(objective, index)], 0, 1))

    def held_at(position: float, guess: Array) -> Minimum:
        random = rng.random((objective.size, 16 // settings.divisor))
        starts = np.column_stack([guess, *(m.point for m in minima[:8]), random]).clip(0, 1)
        starts[index] = position
        # The first guess continues the valley; the best of the rest may lie in another.
        chosen = dict.fromkeys([0, int(objective.squares(starts).argmin())])
        # Far above the limit, a rough minimum serves as well.
        is_far = settings.is_coarse and position not in near
        found = [
            objective.minimise(starts[:, i], index, 1e-3 if is_far else _TOLERANCE) for i in chosen
        ]
        lowest = min(found, key=lambda m: m.deviance)
        is_close = is_far and lowest.deviance < 2 * limit
        return objective.minimise(lowest.point, index, _TOLERANCE) if is_close else lowest

    points = [best]
    for side in (grid[grid < best.point[index]][::-1], grid[grid > best.point[index]]):
        chain = [best]
        for position in progress(side.tolist(), f"profile {index + 1} of {objective.size}"):
            chain.append(held_at(position, chain[-1].point))
        # A valley that is met further out may reach back, and close a gap.
        for i in range(len(chain) - 2, 0, -1):
            if chain[i].deviance > limit >= chain[i + 1].deviance:
                again = _moved(objective, index, chain[i + 1], chain[i].point[index])
                chain[i] = min(chain[i], again, key=lambda m: m.deviance)
        points += chain[1:]
    points.sort(key=lambda m: m.point[index])
    crossings = []
    for a, b in itertools.pairwise(points):
        if (a.deviance <= limit) != (b.deviance <= limit):
            crossings.append(
                _interval_end(objective, index, limit, *sorted((a, b), key=lambda m: m.deviance))
            )
    ends = [float(m.point[index]) for m in crossings]
    fits_low, fits_high = points[0].deviance <= limit, points[-1].deviance <= limit
    if fits_low:
        ends.insert(0, 0.0)
    if fits_high:
        ends.append(1.0)
    intervals = list(zip(ends[::2], ends[1::2], strict=True))
    doubt, margin = "", limit - best.deviance
    if len(intervals) > 1:
        doubt = "separate ranges of it fit about equally well"
    elif fits_low or fits_high:
        doubt = "its profile reaches a bound before the fit gets clearly worse"
    elif any(objective.is_near_failure(m.point) for m in (best, *crossings)):
        proportion = ", a share above 1" if objective.likelihood.is_binomial.any() else ""
        doubt = (
            f"its profile is stopped by a negative population{proportion} or a failed simulation"
        )
    elif any(_gain_beyond_bounds(objective, index, m) > 0.1 * margin for m in crossings):
        doubt = "its profile rises only because another parameter meets its bound"
    return Profile(sorted(points + crossings, key=lambda m: m.point[index]), intervals, doubt)


def _between_rows(objective: Objective, index: int) -> list[float]:
    """A time of change can have an optimum in each gap between observations."""
    cube, times = objective.cube, np.unique(objective.likelihood.data.times)
    inner = np.interp(np.arange(-0.75, len(times) - 1, 0.5), range(len(times)), times)
    inner = inner[(inner > cube.low[index]) & (inner < cube.high[index]) & cube.is_time[index]]
    inner = inner[:: 1 + len(inner) * objective.settings.divisor // _MOST_TIMES]
    return cube.position(np.tile(inner, (objective.size, 1)))[index].tolist()


def _moved(objective: Objective, index: int, origin: Minimum, position: float) -> Minimum:
    """The minimum in the valley of `origin`, with the parameter held at another position."""
    start = origin.point.copy()
    start[index] = position
    return objective.minimise(start, index, _TOLERANCE)


def _interval_end(
    objective: Objective, index: int, limit: float, inside: Minimum, outside: Minimum
) -> Minimum:
    known = {float(m.point[index]): m for m in (inside, outside)}

    def excess(position: float) -> float:
        if position not in known:
            fitting = [m for m in known.values() if m.deviance <= limit]
            nearest = min(fitting, key=lambda m: abs(m.point[index] - position))
            known[position] = _moved(objective, index, nearest, position)
        return float(np.sqrt(known[position].deviance) - np.sqrt(limit))

    position = brentq(
        excess, *known, xtol=1e-7 * abs(inside.point[index] - outside.point[index]) + 1e-15
    )
    excess(position)
    return known[position]


def _gain_beyond_bounds(objective: Objective, index: int, minimum: Minimum) -> float:
    """How much the deviance would fall if the other parameters could pass their bounds."""
    others = np.arange(objective.size) != index
    if not (np.minimum(minimum.point, 1 - minimum.point)[others] < 1e-4).any():
        return 0.0
    residuals, jacobian = objective.linearised(minimum.point)
    identified = others & (np.abs(jacobian).max(axis=0) > 1e-6 * np.abs(jacobian).max())
    step = np.linalg.lstsq(jacobian[:, identified], residuals, rcond=1e-6)[0]
    return float(((jacobian[:, identified] @ step) ** 2).sum())


def confidence_set(objective: Objective, found: Profiled, rng: np.random.Generator) -> Array:
    """The best draw, then the profiles' own that fit, then random ones between and around them."""
    best, limit, divisor = found.minima[0], found.limit, objective.settings.divisor
    known = [m for profile in found.profiles for m in profile.points] + found.minima
    highest = best.deviance + 1.001 * (limit - best.deviance)
    points = np.array([best.point, *(m.point for m in known if m.deviance <= highest)]).T
    pool, count = points, 512 // divisor
    for _ in range(4):
        base, a, b = (pool[:, rng.integers(pool.shape[1], size=count)] for _ in range(3))
        step = (a - b) * rng.uniform(0, 1, count) ** 2
        jitter = 0.02 * pool.std(axis=1, keepdims=True) * rng.normal(size=base.shape)
        trial = np.clip(base + step + jitter, 0, 1)
        fits = objective.squares(trial) <= min(limit, objective.penalty**2 / 2)
        pool = np.hstack([pool, trial[:, fits]])
    extra = pool[:, points.shape[1] :][:, ::-1][:, : 400 // divisor]
    return objective.cube.to_values(np.hstack([points, extra]))
