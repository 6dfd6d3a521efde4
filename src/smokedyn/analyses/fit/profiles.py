"""Profile likelihoods: how far one parameter can move while the others make up for it."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from smokedyn.analyses.fit.misfit import Minimum, Misfit
from smokedyn.progress import progress

_TOLERANCE = 1e-9
_MOST_TIMES = 120


@dataclass(frozen=True)
class Profile:
    """`stretches` are the cube's intervals that fit.

    `doubt` is empty if they are one tidy interval.
    """

    points: list[Minimum]
    stretches: list[tuple[float, float]]
    doubt: str


def profile(
    misfit: Misfit, index: int, minima: list[Minimum], limit: float, draw: np.random.Generator
) -> Profile:
    best = minima[0]
    _, jacobian = misfit.linearised(best.point)
    variance = np.linalg.pinv(jacobian.T @ jacobian)[index, index]
    reach = (
        min(np.sqrt(max(variance, 0.0) * (limit - best.misfit)), 0.1) if np.isfinite(limit) else 0.1
    )
    effort = misfit.effort
    near = best.point[index] + reach * np.outer([-1, 1], effort.near_points).ravel()
    even = np.linspace(0, 1, effort.even_points)
    rivals = [m.point[index] for m in minima[1:8]]
    grid = np.unique(np.clip([*even, *near, *rivals, *_between_rows(misfit, index)], 0, 1))

    def held_at(position: float, *guesses: np.ndarray) -> Minimum:
        starts = np.column_stack(
            [
                *guesses,
                *(m.point for m in minima[:8]),
                draw.random((misfit.size, 16 // effort.thrift)),
            ]
        ).clip(0, 1)
        starts[index] = position
        # The first guess continues the valley; the best of the rest may lie in another.
        chosen = dict.fromkeys([0, int(misfit.squares(starts).argmin())])
        # Far above the limit, a rough minimum serves as well.
        is_far = effort.thrift > 1 and position not in near
        found = [
            misfit.minimise(starts[:, i], index, 1e-3 if is_far else _TOLERANCE) for i in chosen
        ]
        lowest = min(found, key=lambda m: m.misfit)
        is_close = is_far and lowest.misfit < 2 * limit
        return misfit.minimise(lowest.point, index, _TOLERANCE) if is_close else lowest

    points = [best]
    for side in (grid[grid < best.point[index]][::-1], grid[grid > best.point[index]]):
        chain = [best]
        for position in progress(side.tolist(), f"profile {index + 1} of {misfit.size}"):
            chain.append(held_at(position, chain[-1].point))
        # A valley that is met further out may reach back, and close a gap.
        for i in range(len(chain) - 2, 0, -1):
            if chain[i].misfit > limit >= chain[i + 1].misfit:
                again = _moved(misfit, index, chain[i + 1], chain[i].point[index])
                chain[i] = min(chain[i], again, key=lambda m: m.misfit)
        points += chain[1:]
    points.sort(key=lambda m: m.point[index])
    edges = []
    for a, b in itertools.pairwise(points):
        if (a.misfit <= limit) != (b.misfit <= limit):
            edges.append(_edge(misfit, index, limit, *sorted((a, b), key=lambda m: m.misfit)))
    ends = (
        ([0.0] if points[0].misfit <= limit else [])
        + [float(m.point[index]) for m in edges]
        + ([1.0] if points[-1].misfit <= limit else [])
    )
    stretches = list(zip(ends[::2], ends[1::2], strict=True))
    wall = "a negative population" + (
        ", a share above 1" if misfit.likelihood.is_share.any() else ""
    )
    doubts = {
        "separate ranges of it fit about equally well": len(stretches) > 1,
        "its profile reaches a bound before the fit gets clearly worse": min(
            points[0].misfit, points[-1].misfit
        )
        <= limit,
        f"its profile is stopped by {wall} or a failed simulation": any(
            misfit.touches_wall(m.point) for m in (best, *edges)
        ),
        "its profile rises only because another parameter meets its bound": any(
            _held_back(misfit, index, edge) > 0.1 * (limit - best.misfit) for edge in edges
        ),
    }
    doubt = next((text for text, holds in doubts.items() if holds), "")
    return Profile(sorted(points + edges, key=lambda m: m.point[index]), stretches, doubt)


def _between_rows(misfit: Misfit, index: int) -> list[float]:
    """A time of change can have an optimum in each gap between observations."""
    scale, times = misfit.scale, np.unique(misfit.likelihood.data.times)
    inner = np.interp(np.arange(-0.75, len(times) - 1, 0.5), range(len(times)), times)
    inner = inner[(inner > scale.low[index]) & (inner < scale.high[index]) & scale.is_time[index]]
    inner = inner[:: 1 + len(inner) * misfit.effort.thrift // _MOST_TIMES]
    return scale.position(np.tile(inner, (misfit.size, 1)))[index].tolist()


def _moved(misfit: Misfit, index: int, origin: Minimum, position: float) -> Minimum:
    """The minimum in the valley of `origin`, with the parameter held at another position."""
    start = origin.point.copy()
    start[index] = position
    return misfit.minimise(start, index, _TOLERANCE)


def _edge(misfit: Misfit, index: int, limit: float, inside: Minimum, outside: Minimum) -> Minimum:
    known = {float(m.point[index]): m for m in (inside, outside)}

    def excess(position: float) -> float:
        if position not in known:
            fitting = [m for m in known.values() if m.misfit <= limit]
            nearest = min(fitting, key=lambda m: abs(m.point[index] - position))
            known[position] = _moved(misfit, index, nearest, position)
        return float(np.sqrt(known[position].misfit) - np.sqrt(limit))

    position = brentq(
        excess, *known, xtol=1e-7 * abs(inside.point[index] - outside.point[index]) + 1e-15
    )
    excess(position)
    return known[position]


def _held_back(misfit: Misfit, index: int, minimum: Minimum) -> float:
    """How much the misfit would fall if the other parameters could pass their bounds."""
    others = np.arange(misfit.size) != index
    if not (np.minimum(minimum.point, 1 - minimum.point)[others] < 1e-4).any():
        return 0.0
    gaps, jacobian = misfit.linearised(minimum.point)
    felt = others & (np.abs(jacobian).max(axis=0) > 1e-6 * np.abs(jacobian).max())
    step = np.linalg.lstsq(jacobian[:, felt], gaps, rcond=1e-6)[0]
    return float(((jacobian[:, felt] @ step) ** 2).sum())
