"""Outputs by the levels of a stratum, over age and time, and along the lives of cohorts."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from smokedyn.analyses.strata.result import Margins
from smokedyn.expressions.code import Array
from smokedyn.report.figures import WIDTH, Sheet, legend, line, literal, notice, panels

_MOST_LINES, _MOST_OUTPUTS, _MOST_COLUMNS = 8, 9, 3


def _margins(sheet: Sheet) -> Margins:
    return sheet.results.record(Margins, "margins.json")


def _spaced(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def by_level(sheet: Sheet, axis: str) -> Figure:
    """Few levels are lines over time. Many lie along the axis, at a few times."""
    margins, stratum = _margins(sheet), sheet.model.strata[axis]
    outputs = dict(list(margins.by[axis].items())[:_MOST_OUTPUTS])
    if not outputs:
        return notice(f"No compartment is by {axis}.")
    figure, axes = sheet.over_time(list(outputs))
    for key, ax in axes.items():
        values = np.array(outputs[key], dtype=float)
        if len(stratum.levels) <= _MOST_LINES:
            for index, (level, row) in enumerate(zip(stratum.levels, values, strict=True)):
                label = f"{axis} {level}" if stratum.is_numeric else f" {level}"
                ax.plot(margins.times, row, label=literal(label), **line(index))
            continue
        places = stratum.numbers if stratum.is_numeric else range(len(values))
        for index, moment in enumerate(_spaced(len(margins.times), 4)):
            ax.plot(places, values[:, moment], label=f"at {margins.times[moment]:g}", **line(index))
        if not stratum.is_numeric:
            shown = _spaced(len(values), 4)
            ax.set_xticks(shown, [literal(stratum.levels[i], 12) for i in shown])
        ax.set_xlabel(literal(axis.capitalize()))
    legend(figure, list(axes.values()), 5)
    return figure


def _proportions(sheet: Sheet) -> tuple[list[str], dict[str, Array]]:
    """The panels' names, and the proportions (panel, age, time) of the chosen compartments."""
    margins = _margins(sheet)
    keys = [key for key in margins.shares if key in sheet.model.infected] or list(margins.shares)
    keys = keys[1:] if len(keys) == len(margins.shares) > 1 else keys  # the first is what is left
    names = sheet.model.strata[margins.panels].levels if margins.panels else ("",)
    return list(names), {k: np.array(margins.shares[k], dtype=float) for k in keys[:_MOST_COLUMNS]}


def _title(sheet: Sheet, key: str, panel: str) -> str:
    return ", ".join(filter(None, [sheet.meaning(key, 34) or sheet.symbol(key), literal(panel)]))


def heat_map(sheet: Sheet, age: str) -> Figure:
    (names, proportions), times = _proportions(sheet), _margins(sheet).times
    figure = Figure((WIDTH, 0.6 + 2.2 * len(proportions)))
    grid = figure.subplots(
        len(proportions),
        len(names) + 1,
        squeeze=False,
        width_ratios=[*[1] * len(names), 0.03 * len(names)],
    )
    for (*row, bar), (key, proportion) in zip(grid, proportions.items(), strict=True):
        top = np.nan_to_num(proportion).max() or 1.0
        for ax, name, cells in zip(row, names, proportion, strict=True):
            mesh = ax.pcolormesh(
                times, sheet.model.strata[age].numbers, cells, vmin=0, vmax=top, rasterized=True
            )
            ax.set(title=_title(sheet, key, name), xlabel=sheet.time)
            ax.locator_params(nbins=5)
        row[0].set_ylabel(literal(age.capitalize()))
        figure.colorbar(mesh, cax=bar, format=PercentFormatter(1), label="Share of the people")
    return figure


def cohorts(sheet: Sheet, age: str) -> Figure:
    (names, proportions), times = _proportions(sheet), np.array(_margins(sheet).times)
    stratum = sheet.model.strata[age]
    every, levels = float(stratum.every or 1), np.array(stratum.numbers)
    steps = np.round((times - times[0]) / every).astype(int)
    # A cohort is named by the time at which it is in the first level, and rounded for the eye.
    low, high = times[0] - every * len(levels) / 3, times[-1] - every * len(levels) / 3
    gap = max(every, float(f"{(high - low) / 6:.0e}"))
    entries = np.unique(
        np.round((np.arange(np.ceil(low / gap), high / gap) * gap - times[0]) / every)
    )
    figure, axes = panels(len(proportions) * len(names), 2.3, len(names) if names[1:] else None)
    cells = [
        (key, name, own)
        for key, proportion in proportions.items()
        for name, own in zip(names, proportion, strict=True)
    ]
    word = "born" if age.casefold() == "age" and not levels[0] else f"at {age} {levels[0]:g} in"
    for ax, (key, name, proportion) in zip(axes, cells, strict=True):
        for index, entry in enumerate(entries.astype(int)):
            lived = np.flatnonzero((steps >= entry) & (steps - entry < len(levels) - stratum.stays))
            label = literal(f"{word} {times[0] + entry * every:g}")
            ax.plot(
                levels[steps[lived] - entry],
                proportion[steps[lived] - entry, lived],
                label=label,
                **line(index),
            )
        ax.set(title=_title(sheet, key, name), xlabel=literal(age.capitalize()))
        ax.set(
            ylabel="Share of the cohort",
            ylim=(0, 1.05 * np.nan_to_num(proportions[key]).max() or 1),
        )
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.margins(x=0)
    legend(figure, axes)
    return figure
