"""When controls reach or leave their bounds."""

import itertools

import numpy as np

from smokedyn.analyses.control.mesh import Mesh
from smokedyn.analyses.control.result import Switch
from smokedyn.expressions.code import Array

RESOLUTION = 2.5e-4  # of the time span: the longest interval in which a switch may lie
_PLACES = ("lower", "upper", "between")
_LOWER, _UPPER, _BETWEEN, UNCLEAR = range(4)


def places(shares: Array, gradient: Array) -> Array:
    """Where each node lies. At a bound that the gradient does not press it to, that is unclear."""
    distance = np.minimum(shares, 1 - shares)
    is_pressed = np.where(shares < 0.5, gradient, -gradient) > np.maximum(distance, 1e-7)
    at_bound = np.where(is_pressed, np.where(shares < 0.5, _LOWER, _UPPER), UNCLEAR)
    found = np.where(distance < 1e-5, at_bound, _BETWEEN)
    found[:, -1, -1] = UNCLEAR  # to arrive at a bound as time ends is no switch
    return found


def _arcs(mesh: Mesh, place: Array) -> list[Array]:
    """Runs of nodes in one place. A short one between the bounds is only a jump in progress."""
    times, shortest = mesh.times().ravel(), 3 * RESOLUTION * np.ptp(mesh.edges)
    clear = np.flatnonzero(place != UNCLEAR)
    runs = np.split(clear, np.flatnonzero(np.diff(place[clear])) + 1) if len(clear) else []
    return [run for run in runs if place[run[0]] != _BETWEEN or np.ptp(times[run]) > shortest]


def unresolved(mesh: Mesh, place: Array) -> Array:
    """The intervals that hold a switch, and are too long to tell its time."""
    marked = np.zeros(len(mesh), bool)
    for row in place.reshape(len(place), -1):
        clear = np.flatnonzero(row != UNCLEAR)
        for index in np.flatnonzero(np.diff(row[clear])):
            marked[clear[index : index + 2] // 3] = True
    return marked & (mesh.widths > RESOLUTION * np.ptp(mesh.edges))


def switches(mesh: Mesh, shares: Array, place: Array, breaks: Array) -> list[Switch]:
    """Of one control. `breaks` are the times at which parameters change."""
    times, place, found = mesh.times().ravel(), place.ravel(), []
    for before, after in itertools.pairwise(_arcs(mesh, place)):
        last, first = before[-1], after[0]
        if place[last] == place[first]:
            continue
        time = (times[last] + times[first]) / 2
        if _BETWEEN not in place[[last, first]]:
            # The one jump that has the same integral.
            span = slice(last // 3, first // 3 + 1)
            stay = shares[span] if place[last] == _UPPER else 1 - shares[span]
            time = mesh.edges[span.start] + (stay * mesh.weights[span]).sum()
        time = next((t for t in breaks[1:-1] if times[last] <= t <= times[first]), time)
        found.append(Switch(float(time), _PLACES[place[last]], _PLACES[place[first]]))
    return found
