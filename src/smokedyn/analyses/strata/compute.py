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
from smokedyn.solve.experiment import NOBODY, Experiment
from smokedyn.solve.trajectory import states_of

_MOST_TIMES, _MOST_PANELS = 301, 4


def stratified_outputs(model: Model) -> list[str]:
    names = (*model.roles, *model.definitions)
    return [key for key in names if key in model.by and not model.by[key][-1].endswith(PRIME)]


@np.errstate(all="ignore")
def strata_tables(case: Case) -> tuple[LongTable, Margins]:
    """The margins are those of the first start."""
    model, values, schedule, solver = case.model, case.values, case.schedule, case.solver
    starts = case.starts
    table = LongTable(
        (["start"] if starts else []) + ["time", *model.strata, "output", "value"], [], [], []
    )
    found = []
    for label, state in (starts or {"": {}}).items():
        experiment = Experiment(model, values.started(state), schedule)
        model, asked = model.under(values), experiment.times()
        drawn = experiment.drawn_times(_MOST_TIMES)
        times, outputs = np.union1d(asked, drawn), stratified_outputs(model)
        value = experiment.observed(states_of(experiment, solver, times), NOBODY, times, outputs)
        arrays = {key: _whole(value, key, len(times)) for key in outputs}
        flat = np.concatenate(
            [np.empty((0, len(times))), *(a.reshape(-1, len(times)) for a in arrays.values())]
        )
        table.outer.extend(([label] if starts else []) + [time] for time in asked.tolist())
        table.values.extend(flat[:, np.searchsorted(times, asked)].T)
        found.append(
            _margins(
                value, {k: a[..., np.searchsorted(times, drawn)] for k, a in arrays.items()}, drawn
            )
        )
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
    shares = {k: _short((n / everybody).reshape(-1, *n.shape[-2:])) for k, n in counts.items()}
    return Margins(times.tolist(), by, panels, shares)


def _short(array: Array) -> object:
    """Five digits are enough to draw."""
    unit = 10.0 ** (4 - np.floor(np.log10(np.abs(array) + 1e-290)))
    return (np.round(array * unit) / unit).tolist()
