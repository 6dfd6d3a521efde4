"""Into how many pieces each interval should be split, to bring an error down to the `aim`."""

import numpy as np

from smokedyn.analyses.control import kinks, switches
from smokedyn.analyses.control.mesh import AT_KNOTS, SAMPLES, between
from smokedyn.analyses.control.optimality import Hamiltonian, Priced
from smokedyn.analyses.control.problem import ControlProblem, Run
from smokedyn.expressions.code import Array

_MOST_PIECES = 10


def _pieces(excess: Array, order: float = 3) -> Array:
    return np.clip(np.ceil(excess ** (1 / order)), 1, _MOST_PIECES)


def for_states(run: Run, aim: float) -> Array:
    """By how far the replayed states stray from a cubic, as a share of their size."""
    gaps = np.abs(between(run.states[:, :, AT_KNOTS], SAMPLES) - run.states).max(axis=2)
    sizes = np.abs(run.states).max(axis=(1, 2))
    return _pieces((gaps / np.where(sizes > 0, sizes, 1.0)[:, None]).max(axis=0) / aim)


def for_constraints(problem: ControlProblem, run: Run, sizes: Array, aim: float) -> Array:
    """At a corner of the controls, the excess falls hardly faster than the interval."""
    excess = (run.excess / sizes[:, None, None])[~problem.is_budget]
    return _pieces(excess.max(axis=(0, 2), initial=0) / aim, 1.5)


def for_controls(hamiltonian: Hamiltonian, priced: Priced, aim: float) -> Array:
    """By how far the minimiser strays from a parabola, at the times that are reported."""
    mesh, times = priced.mesh, hamiltonian.problem.experiment.times()
    drawn = hamiltonian.problem.clipped(mesh.at(hamiltonian.minimiser(priced), times))
    gaps = np.abs(hamiltonian.minimiser(priced, times) - drawn) / hamiltonian.width[:, 0]
    worst = np.zeros(len(mesh))
    np.maximum.at(worst, mesh.interval(times), gaps.max(axis=0))
    return _pieces(worst / aim)


def for_switches(problem: ControlProblem, run: Run, places: Array, aim: float) -> Array:
    """Where a control meets a bound, or the state crosses a kink."""
    mesh, sides = run.course.mesh, problem.function(kinks.pieces(problem.kinks))(*run.point())
    crosses = np.diff(sides).any(axis=(0, 2)) & (mesh.widths > aim * problem.span)
    return np.where(crosses | switches.unresolved(mesh, places), _MOST_PIECES, 1.0)
