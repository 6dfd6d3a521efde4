"""What happens to the state in no time: a tick of the clocks, and a `set`."""

from collections.abc import Mapping

import numpy as np

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.model.arrays import Evaluation, Layout


def tick(layout: Layout, state: Array, known: Mapping[str, Array]) -> None:
    """Everybody moves up a level of each clock. The newborn are then read from that state.

    A counter holds what has happened at each level, so it stays as it is.
    """
    model, views = layout.model, layout.split(state, layout.states)
    clocks = {axis: stratum for axis, stratum in model.strata.items() if stratum.every}
    for axis, stratum in clocks.items():
        for key in (key for key in model.dynamic if axis in model.by.get(key, ())):
            levels = views[key].swapaxes(0, layout.axes.index(axis))
            last = levels[-1].copy() if stratum.stays else 0.0
            levels[1:], levels[0] = levels[:-1], 0.0
            if stratum.stays:
                levels[-1] += last
    value = Evaluation(layout, {**known, **views})
    born = []
    for key, expr in (pair for stratum in clocks.values() for pair in stratum.newborn.items()):
        first = {axis: 0 for axis in clocks if axis in model.by[key]}
        born.append((views[key][layout.index(first)], np.array(layout.take(value(expr), first))))
    for cells, people in born:
        cells += people


def set_state(
    layout: Layout, state: Array, known: Mapping[str, Array], entries: Mapping[str, Expr]
) -> None:
    value = Evaluation(layout, {**known, **layout.split(state.copy(), layout.states)})
    views = layout.split(state, layout.states)
    for word, expr in entries.items():
        owner, cell = layout.cell(word)
        views[owner][layout.index(cell)] = layout.take(value(expr), cell)
