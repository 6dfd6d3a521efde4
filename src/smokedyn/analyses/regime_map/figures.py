"""The map of outcomes."""

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from smokedyn.analyses.regime_map.result import RegimeMap
from smokedyn.report.style import AMBER, BLACK, GREEN, GREY, PINK, SKY, Sheet, panels

_REGIMES = {
    "free": SKY,
    "endemic": AMBER,
    "bistable": GREEN,
    "oscillating": PINK,
    "unbounded": GREY,
    "undecided": "#EEEEEE",
}


def regime_map(sheet: Sheet) -> Figure:
    report, table = (
        sheet.results.record(RegimeMap, "regime_map.json"),
        sheet.results.table("regime_map.csv"),
    )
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
