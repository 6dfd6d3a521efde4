"""What it means to leave a control unused."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from smokedyn.analyses.control.spec import Control
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.tree import ONE, ZERO, Expr, name, number
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.experiment import NOBODY, Experiment

_POINTS, _MOST_TRIALS = 20_001, 10_000
_NONE_IS_IDLE = (
    "No values of the controls leave the parameters as they are. Without control the parameters "
    "keep their own values, and the cost takes the controls to be 0."
)


def idle_controls(
    model: Model, values: Values, schedule: Schedule, control: Control
) -> tuple[dict[str, Expr], str]:
    """The controls that leave the parameters as they are at all times; or else zeros, and a note.

    A control that takes the place of a parameter is idle while it follows that parameter.
    """
    changed = {key: new.substitute(model.derived) for key, new in control.changed.items()}
    new_values = array_function(
        changed.values(), model.compartments, model.parameters, [*control.controls]
    )
    times, states, parameters = _samples(model, values, schedule)
    own = dict(zip(model.parameters, parameters, strict=True))
    usual = np.array([own[key] for key in changed])
    # A random state may lie outside a formula's domain, whatever the controls are.
    halfway = np.array([*control.controls.values()], float).mean(axis=1, keepdims=True)
    is_known = np.isfinite(new_values(times, states, parameters, halfway))

    def is_idle(trial: tuple[Expr, ...], at: slice) -> bool:
        rows = [own[x.name][at] if x.name else [float(x.evaluate({}))] for x in trial]
        controls = np.array(np.broadcast_arrays(*rows))
        found = new_values(times[at], states[:, at], parameters[:, at], controls)
        is_same = np.isclose(found, usual[:, at], rtol=1e-12, atol=0)
        return bool(is_same.any(axis=1).all() and is_same[is_known[:, at]].all())

    def strangeness(trial: tuple[Expr, ...]) -> tuple[int, int]:
        """Of several that are idle, take numbers within the bounds."""
        pairs = zip(trial, control.controls.values(), strict=True)
        outside = sum(not low <= x.evaluate(values.parameters) <= high for x, (low, high) in pairs)
        return outside, sum(bool(x.name) for x in trial)

    options = []
    for word, ends in control.controls.items():
        replaced = [name(key) for key, new in changed.items() if word in new.names]
        options.append(dict.fromkeys((ZERO, ONE, *map(number, ends), *replaced)))
    trials = itertools.islice(itertools.product(*options), _MOST_TRIALS)
    for trial in sorted(trials, key=strangeness):
        if is_idle(trial, slice(None, None, 200)) and is_idle(trial, slice(None)):
            return dict(zip(control.controls, trial, strict=True)), ""
    return dict.fromkeys(control.controls, ZERO), _NONE_IS_IDLE


def _samples(model: Model, values: Values, schedule: Schedule) -> tuple[Array, Array, Array]:
    """Times all through the run, with states of many sizes and the parameters of those times."""
    start, end = float(schedule.start), float(schedule.end)
    stages = list(Experiment(model, values, schedule).stages(NOBODY, np.array([end])))
    begins = np.array([stage.grid[0] for stage in stages])
    times = np.union1d(np.linspace(start, end, _POINTS), begins)
    parameters = np.hstack([stage.parameters for stage in stages])
    draw = np.random.default_rng(0)
    sizes = 10 ** draw.uniform(-4, 10, len(times))
    states = sizes * 10 ** draw.uniform(-3, 0, (len(model.roles), len(times)))
    return times, states, parameters[:, np.searchsorted(begins, times, "right") - 1]


def without_idle_effects(control: Control, held: Mapping[str, Expr]) -> Control:
    """A parameter keeps its own value if all the controls that act on it are `held`."""
    every = control.controls.keys()
    kept = {
        key: control.parameters[key]
        for key, new in control.changed.items()
        if (new.names & every or every) - held.keys()
    }
    return replace(control, parameters=kept)
