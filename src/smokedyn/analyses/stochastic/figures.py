"""Random runs against the deterministic curve, and extinction against theory."""

import numpy as np
from matplotlib.figure import Figure

from smokedyn.analyses.stochastic.result import StochasticSummary
from smokedyn.report.figures import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    Sheet,
    column,
    grouped,
    legend,
    notice,
    panels,
)

_DRAWN_RUNS = 5


def random_runs(sheet: Sheet) -> Figure:
    bands = grouped(sheet.results.table("stochastic.csv"), "output")
    ode, *runs = grouped(sheet.results.table("stochastic_paths.csv"), "_run").values()
    figure, axes = sheet.over_time(list(bands))
    for key, ax in axes.items():
        times = column(bands[key], "time")
        for low, high, alpha in ((5, 95, 0.15), (25, 75, 0.3)):
            below, above = (column(bands[key], f"q{level:02d}") for level in (low, high))
            label = f"central {high - low} %"
            ax.fill_between(times, below, above, color=BLUE, alpha=alpha, linewidth=0, label=label)
        for run in runs[:_DRAWN_RUNS]:
            ax.plot(column(run, "time"), column(run, key), GREY, linewidth=0.5, label="single runs")
        ax.plot(times, column(bands[key], "mean"), BLUE, label="mean")
        ax.plot(column(ode, "time"), column(ode, key), ORANGE, ls="--", label="deterministic")
    legend(figure, list(axes.values()), 5)
    return figure


def extinction(sheet: Sheet) -> Figure:
    table = sheet.results.table("extinction.csv")
    times, extinct, low, high, theory = (column(table, key) for key in table.columns)
    if np.isnan(extinct[1:]).all():
        return notice("Too many runs stop or turn negative to tell the chance of extinction.")
    figure, (ax,) = panels(1)
    ax.fill_between(times, low, high, color=BLUE, alpha=0.25, linewidth=0, label="95 % interval")
    ax.plot(times, extinct, BLUE, label="random runs")
    ever = sheet.results.record(StochasticSummary, "stochastic.json").extinct_by_branching
    if ever is not None:
        ax.plot(times, theory, ORANGE, linestyle="--", label="branching process")
        ax.axhline(ever, color=BLACK, linestyle=":", linewidth=1, label="its limit")
    ax.set(xlabel=sheet.time, ylabel="Chance of no infected", xlim=times[[0, -1]])
    ax.set_ylim(0, min(max(1.05 * ax.get_ylim()[1], 0.01), 1.02))
    legend(figure, [ax])
    return figure
