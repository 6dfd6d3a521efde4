"""Where a mesh is too coarse, and when controls reach or leave their bounds.

Each `for_` function tells into how many pieces to split each interval, for an error of `aim`.
"""

import itertools

import numpy as np

from smokedyn.analyses.control.mesh import AT_KNOTS, SAMPLES, Mesh, between
from smokedyn.analyses.control.optimality import Extremal, Hamiltonian
from smokedyn.analyses.control.problem import ControlProblem, Run
from smokedyn.analyses.control.result import Switch
from smokedyn.expressions.code import Array
from smokedyn.expressions.kinks import pieces

_MOST_PIECES = 10
RESOLUTION = 2.5e-4  # of the time span: the longest interval in which a switch may lie
_PLACES = ("lower", "upper", "between")
_LOWER, _UPPER, _BETWEEN, UNCLEAR = range(4)


def _pieces(excess: Array, order: float = 3) -> Array:
    return np.clip(np.ceil(excess ** (1 / order)), 1, _MOST_PIECES)


def for_states(run: Run, aim: float) -> Array:
    """By how far the replayed states stray from a cubic, as a fraction of their size."""
    gaps = np.abs(between(run.states[:, :, AT_KNOTS], SAMPLES) - run.states).max(axis=2)
    sizes = np.abs(run.states).max(axis=(1, 2))
    return _pieces((gaps / np.where(sizes > 0, sizes, 1.0)[:, None]).max(axis=0) / aim)


def for_constraints(problem: ControlProblem, run: Run, sizes: Array, aim: float) -> Array:
    """At a corner of the controls, the excess falls hardly faster than the interval."""
    excess = (run.excess / sizes[:, None, None])[~problem.is_budget]
    return _pieces(excess.max(axis=(0, 2), initial=0) / aim, 1.5)


def for_controls(hamiltonian: Hamiltonian, extremal: Extremal, aim: float) -> Array:
    """By how far the minimiser strays from a parabola, at the times that are reported."""
    mesh, times = extremal.mesh, hamiltonian.problem.experiment.times()
    drawn = hamiltonian.problem.clipped(mesh.at(hamiltonian.minimiser(extremal), times))
    gaps = np.abs(hamiltonian.minimiser(extremal, times) - drawn) / hamiltonian.width[:, 0]
    worst = np.zeros(len(mesh))
    np.maximum.at(worst, mesh.interval(times), gaps.max(axis=0))
    return _pieces(worst / aim)


def for_switches(problem: ControlProblem, run: Run, place: Array, aim: float) -> Array:
    """Where a control meets a bound, or the state crosses a kink."""
    mesh, sides = run.policy.mesh, problem.function(pieces(problem.kinks))(*run.point())
    crosses = np.diff(sides).any(axis=(0, 2)) & (mesh.widths > aim * problem.span)
    return np.where(crosses | _unresolved(mesh, place), _MOST_PIECES, 1.0)


def places(fractions: Array, gradient: Array) -> Array:
    """Where each node lies. At a bound that the gradient does not press it to, that is unclear."""
    distance = np.minimum(fractions, 1 - fractions)
    is_pressed = np.where(fractions < 0.5, gradient, -gradient) > np.maximum(distance, 1e-7)
    at_bound = np.where(is_pressed, np.where(fractions < 0.5, _LOWER, _UPPER), UNCLEAR)
    found = np.where(distance < 1e-5, at_bound, _BETWEEN)
    found[:, -1, -1] = UNCLEAR  # to arrive at a bound as time ends is no switch
    return found


def _arcs(mesh: Mesh, place: Array) -> list[Array]:
    """Runs of nodes in one place. A short one between the bounds is only a jump in progress."""
    times, shortest = mesh.times().ravel(), 3 * RESOLUTION * np.ptp(mesh.edges)
    clear = np.flatnonzero(place != UNCLEAR)
    runs = np.split(clear, np.flatnonzero(np.diff(place[clear])) + 1) if len(clear) else []
    return [run for run in runs if place[run[0]] != _BETWEEN or np.ptp(times[run]) > shortest]


def _unresolved(mesh: Mesh, place: Array) -> Array:
    """The intervals that hold a switch, and are too long to tell its time."""
    marked = np.zeros(len(mesh), bool)
    for row in place.reshape(len(place), -1):
        clear = np.flatnonzero(row != UNCLEAR)
        for index in np.flatnonzero(np.diff(row[clear])):
            marked[clear[index : index + 2] // 3] = True
    return marked & (mesh.widths > RESOLUTION * np.ptp(mesh.edges))


def switches(mesh: Mesh, fractions: Array, place: Array, breaks: Array) -> list[Switch]:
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
            stay = fractions[span] if place[last] == _UPPER else 1 - fractions[span]
            time = mesh.edges[span.start] + (stay * mesh.weights[span]).sum()
        time = next((t for t in breaks[1:-1] if times[last] <= t <= times[first]), time)
        found.append(Switch(float(time), _PLACES[place[last]], _PLACES[place[first]]))
    return found
