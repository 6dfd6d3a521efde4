"""The map of outcomes."""

import math

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from smokedyn.analyses.regime_map.result import RegimeMap
from smokedyn.report.figures import (
    AMBER,
    BLACK,
    GREEN,
    GREY,
    PINK,
    SKY,
    Sheet,
    legend,
    notice,
    panels,
)

_REGIMES = {
    "free": SKY,
    "endemic": AMBER,
    "bistable": GREEN,
    "oscillating": PINK,
    "unbounded": GREY,
    "undecided": "#EEEEEE",
}


def regime_map(sheet: Sheet) -> Figure:
    report = sheet.results.record(RegimeMap, "regime_map.json")
    table = sheet.results.table("regime_map.csv")
    (x, across), (y, up) = report.ranges.items()
    figure, (ax,) = panels(1)
    figure.set_figheight(4.6)
    colours = {regime: to_rgb(colour) for regime, colour in _REGIMES.items()}
    side = round(len(table.rows) ** 0.5)
    cells = np.array([colours[row[2]] for row in table.rows]).reshape(side, side, 3)
    ax.imshow(
        cells.transpose(1, 0, 2),
        origin="lower",
        extent=(across[0], across[1], up[0], up[1]),
        aspect="auto",
        interpolation="nearest",
    )
    for boundary in report.boundaries:
        ax.plot(*np.transpose(boundary.points), color=BLACK, linewidth=0.8)
    ax.set(xlabel=sheet.described(x), ylabel=sheet.described(y), xlim=across, ylim=up)
    patches = [
        Patch(facecolor=colour, edgecolor=BLACK, linewidth=0.5, label=regime)
        for regime, colour in _REGIMES.items()
        if regime in report.shares
    ]
    figure.legend(handles=patches, loc="lower center", ncols=6)
    return figure


def r0_contours(sheet: Sheet) -> Figure:
    report = sheet.results.record(RegimeMap, "regime_map.json")
    table = sheet.results.table("r0_map.csv")
    (x, across), (y, up) = report.ranges.items()
    side = math.isqrt(len(table.rows))
    *places, r0 = np.array(table.rows, float).reshape(side, side, 3).transpose(2, 0, 1)
    if not len(known := r0[np.isfinite(r0)]):
        return notice(report.r0_note)
    if np.ptp(known) <= 1e-9 * known.max():
        return notice(f"R0 is {known[0]:.4g} at all these values of {x} and {y} that have one.")
    # Near a pole, even levels would crowd into one corner.
    ends = np.quantile(known, [0.02, 0.98])
    if ends[0] > 0 and ends[1] > 20 * ends[0]:
        levels = np.asarray(LogLocator(subs=(1, 2, 5), numticks=99).tick_values(*ends))
        levels = levels[(levels >= ends[0]) & (levels <= ends[1])]
        levels = levels[:: 1 + len(levels) // 14]
    else:
        levels = np.asarray(MaxNLocator(10).tick_values(known.min(), max(ends[1], known.mean())))
    crosses_one = known.min() < 1 < known.max()
    levels = np.union1d(levels.round(12), [1.0] if crosses_one else [])
    figure, (ax,) = panels(1)
    figure.set_figheight(4.6)
    # Blue below 1 and orange above, as in the map of outcomes.
    edges = [min(known.min(), levels[0]) - 1, *levels, max(known.max(), levels[-1]) + 1]
    below = sum(edge <= 1 for edge in edges[1:]) if known.max() > 1 else len(levels) + 1
    colours = [(SKY, depth) for depth in np.linspace(0.85, 0.25, below)]
    colours += [(AMBER, depth) for depth in np.linspace(0.2, 0.85, len(levels) + 1 - below)]
    ax.contourf(*places, r0, edges, colors=colours)
    lines = ax.contour(*places, r0, levels[levels != 1], colors=BLACK, linewidths=0.5)
    ax.clabel(lines, fmt="%g", fontsize=9)
    if crosses_one:
        ax.contour(*places, r0, [1], colors=BLACK, linewidths=2.2)
        ax.plot([], [], BLACK, linewidth=2.2, label=f"{sheet.symbol('r0')} = 1")
    else:
        ax.set_title(
            f"{sheet.symbol('r0')} is {'below' if known.min() < 1 else 'above'} 1 throughout"
        )
    ax.set(xlabel=sheet.described(x), ylabel=sheet.described(y), xlim=across, ylim=up)
    legend(figure, [ax])
    return figure
