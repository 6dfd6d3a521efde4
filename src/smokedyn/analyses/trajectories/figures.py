"""Trajectories: over time, from several starts, over a sweep, and in a phase plane."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smokedyn.expressions.latex import number_latex
from smokedyn.report.figures import (
    BLACK,
    GREY,
    MOST_PANELS,
    WIDTH,
    Sheet,
    column,
    grouped,
    legend,
    line,
    literal,
    panels,
)
from smokedyn.steady.result import Equilibria, Equilibrium, State


def _equilibria(sheet: Sheet) -> list[Equilibrium]:
    """Proportions have no place on axes of numbers."""
    found = sheet.results.record(Equilibria, "equilibria.json")
    return [] if found.in_shares else found.equilibria


def _stable_states(sheet: Sheet) -> list[State]:
    """Without the counters, which have no value at an equilibrium."""
    stable = (point.state for point in _equilibria(sheet) if point.stability == "stable")
    return [{key: value for key, value in state.items() if value is not None} for state in stable]


def trajectories(sheet: Sheet) -> Figure:
    """People share one axis; whatever is not people gets its own."""
    model, runs = sheet.model, grouped(sheet.results.table("trajectories.csv"), "start")
    start, run = next(iter(runs.items()))
    others = [key for key in model.compartments if key not in model.population]
    groups = [names for names in (model.population, others) if names]
    figure = Figure((WIDTH, 4.0))
    axes = figure.subplots(
        len(groups), squeeze=False, sharex=True, height_ratios=[3, 1][: len(groups)]
    )[:, 0]
    times = column(run, "time")
    for ax, names in zip(axes, groups, strict=True):
        for key in names:
            style = line(model.compartments.index(key))
            label = " ".join(
                [sheet.symbol(key), sheet.meaning(key, 40) if len(model.compartments) < 9 else ""]
            )
            ax.plot(times, column(run, key), label=label, **style)
        low, high = ax.get_ylim()
        for state, key in (
            (state, key) for state in _stable_states(sheet) for key in names if key in state
        ):
            if low - 0.5 * (high - low) <= state[key] <= high + 0.5 * (high - low):
                colour = line(model.compartments.index(key))["color"]
                ax.plot(times[-1], state[key], marker=8, color=colour, markersize=7, clip_on=False)
        whole = literal(sheet.labels.unit[:1].upper() + sheet.labels.unit[1:]) or "Size"
        ax.set_ylabel(
            sheet.axis(names[0])
            if len(names) == 1
            else whole
            if names is model.population
            else "Other"
        )
        ax.margins(x=0)
    axes[0].set_title(
        f"From the start {literal(start)}" if len(runs) > 1 else "", loc="left", color=GREY
    )
    axes[-1].set_xlabel(sheet.time)
    legend(figure, list(axes), 6)
    return figure


def _runs(sheet: Sheet, runs: dict[str, Any], marks: list[dict[str, Any]]) -> Figure:
    figure, axes = sheet.over_time(sheet.model.compartments)
    for key, ax in axes.items():
        for index, (label, run) in enumerate(runs.items()):
            ax.plot(column(run, "time"), column(run, key), label=label, **line(index))
        for state in (state for state in marks if key in state):
            ax.axhline(
                state[key], color=GREY, linestyle=":", linewidth=1, label="stable equilibrium"
            )
    legend(figure, list(axes.values()), 6)
    return figure


def starts(sheet: Sheet) -> Figure:
    runs = grouped(sheet.results.table("trajectories.csv"), "start")
    # Matplotlib hides a label that starts with an underscore.
    return _runs(
        sheet, {f" {literal(label)}": run for label, run in runs.items()}, _stable_states(sheet)
    )


def sweep(sheet: Sheet, parameter: str) -> Figure:
    runs, symbol = (
        grouped(sheet.results.table(f"sweeps/{parameter}.csv"), "value"),
        sheet.notation.symbol(parameter),
    )
    return _runs(
        sheet, {f"${symbol} = {number_latex(value, 9)}$": run for value, run in runs.items()}, []
    )


def phase(sheet: Sheet, x: str, y: str) -> Figure:
    figure, (ax,) = panels(1)
    runs = grouped(sheet.results.table("trajectories.csv"), "start")
    for index, (label, run) in enumerate(runs.items()):
        path = np.array([column(run, x), column(run, y)])
        ax.plot(
            *path,
            label=f" {literal(label)}" if 1 < len(runs) < MOST_PANELS else None,
            **line(index),
        )
        ax.plot(*path[:, 0], marker="s", markersize=4, color=line(index)["color"])
        _arrow(ax, path, line(index)["color"])
    for point in _equilibria(sheet):
        if None not in (position := (point.state.get(x), point.state.get(y))):
            face = {"stable": BLACK, "unstable": "white"}.get(point.stability, GREY)
            ax.plot(
                *np.array(position),
                "o",
                color=BLACK,
                markerfacecolor=face,
                markersize=7,
                zorder=5,
                label=f"{point.stability} equilibrium",
            )
    ax.set(xlabel=sheet.described(x), ylabel=sheet.described(y))
    legend(figure, [ax])
    return figure


def _arrow(ax: Axes, path: np.ndarray, colour: str) -> None:
    """One arrowhead, a third of the way along the path."""
    path = path[:, np.isfinite(path).all(axis=0)]
    if path.size and np.ptp(path, axis=1).all():
        travelled = np.hypot(*(np.diff(path) / np.ptp(path, axis=1)[:, None])).cumsum()
        i = int(np.searchsorted(travelled, travelled[-1] / 3))
        head = {
            "arrowstyle": "-|>",
            "color": colour,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 12,
        }
        ax.annotate("", tuple(path[:, i : i + 2].mean(axis=1)), tuple(path[:, i]), arrowprops=head)
