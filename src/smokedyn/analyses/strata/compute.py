"""Every cell over time, and the margins that figures show."""

import itertools

import numpy as np

from smokedyn.analyses.strata.result import Margins
from smokedyn.analyses.strata.spec import age_of
from smokedyn.case import Case
from smokedyn.expressions.code import Array
from smokedyn.io.results import LongTable
from smokedyn.model.arrays import Evaluation
from smokedyn.model.model import Model
from smokedyn.model.strata.levels import PRIME
from smokedyn.solve.initial_value_problem import NO_DRAWS
from smokedyn.solve.trajectory import states_of

_MOST_TIMES, _MOST_PANELS = 301, 4


def stratified_outputs(model: Model) -> list[str]:
    names = (*model.roles, *model.definitions)
    return [key for key in names if key in model.by and not model.by[key][-1].endswith(PRIME)]


@np.errstate(all="ignore")
def strata_tables(case: Case) -> tuple[LongTable, Margins]:
    """The margins are those of the first start."""
    model, outputs = case.model, stratified_outputs(case.model)
    first = ["start", "time"] if case.starts else ["time"]
    table, found = LongTable([*first, *model.strata, "output", "value"], [], [], []), []
    for label, run in case.from_each_start():
        experiment = run.experiment
        asked, drawn = experiment.times(), experiment.drawn_times(_MOST_TIMES)
        times = np.union1d(asked, drawn)
        states = states_of(experiment, case.solver, times)
        value = experiment.observed(states, NO_DRAWS, times, outputs)
        arrays = {key: _whole(value, key, len(times)) for key in outputs}
        cells = (array.reshape(-1, len(times)) for array in arrays.values())
        flat = np.concatenate([np.empty((0, len(times))), *cells])
        table.outer.extend([label, time] if case.starts else [time] for time in asked.tolist())
        table.values.extend(flat[:, np.searchsorted(times, asked)].T)
        shown = {key: array[..., np.searchsorted(times, drawn)] for key, array in arrays.items()}
        found.append(_margins(value, shown, drawn))
    for key in outputs:
        levels = (s.levels if axis in model.by[key] else [None] for axis, s in model.strata.items())
        table.inner.extend([*cell, key] for cell in itertools.product(*levels))
    return table, found[0]


def _whole(value: Evaluation, key: str, times: int) -> Array:
    """With an axis for each stratum, and one for time."""
    dims = value.layout.dims_of(key)
    return np.broadcast_to(value.named(key), (*dims, times, 1))[..., 0]


def _margins(value: Evaluation, arrays: dict[str, Array], times: Array) -> Margins:
    layout, model = value.layout, value.layout.model

    def over(array: Array, *axes: str | None) -> Array:
        """As (*axes, time), summed over the rest."""
        kept = [layout.axes.index(axis) for axis in axes if axis]
        total = np.moveaxis(layout.total(array, filter(None, axes)), kept, range(len(kept)))
        return total.reshape(*total.shape[: len(kept)], len(times))

    by = {
        axis: {
            key: _short(over(array, axis))
            for key, array in arrays.items()
            if axis in model.by[key] and (key in model.roles or len(model.by[key]) == 1)
        }
        for axis in model.strata
    }
    age = age_of(model)
    people = [key for key in model.population if age in model.by.get(key, ())]
    panels = next(
        (
            axis
            for axis, stratum in model.strata.items()
            if axis != age
            and len(stratum.levels) <= _MOST_PANELS
            and all(axis in model.by[k] for k in people)
        ),
        None,
    )
    counts = {key: over(arrays[key], panels, age) for key in people}
    everybody = sum(counts.values())
    proportions = {k: _short((n / everybody).reshape(-1, *n.shape[-2:])) for k, n in counts.items()}
    return Margins(times.tolist(), by, panels, proportions)


def _short(array: Array) -> object:
    """Five digits are enough to draw."""
    unit = 10.0 ** (4 - np.floor(np.log10(np.abs(array) + 1e-290)))
    return (np.round(array * unit) / unit).tolist()
