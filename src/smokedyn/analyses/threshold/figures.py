"""R0 against each parameter."""

import numpy as np
from matplotlib.figure import Figure

from smokedyn.analyses.threshold.result import Threshold
from smokedyn.report.figures import (
    BLUE,
    GREY,
    MOST_PANELS,
    ORANGE,
    Sheet,
    column,
    grouped,
    legend,
    notice,
    panels,
)


def r0(sheet: Sheet) -> Figure:
    threshold = sheet.results.record(Threshold, "threshold.json")
    curves = grouped(sheet.results.table("r0_curves.csv"), "parameter")
    if threshold.r0 is None:
        return notice(f"R0 is undecided, because {threshold.reason}.")
    if not curves:
        return notice("No parameter moves R0, or the model is too large to follow it.")
    across = 4 if len(curves) > 9 else 2 if len(curves) == 4 else min(len(curves), 3)
    figure, axes = panels(min(len(curves), MOST_PANELS), 1.6, across)
    for index, (ax, (key, curve)) in enumerate(zip(axes, curves.items(), strict=False)):
        values, heights = column(curve, "value"), column(curve, "r0")
        ax.plot(values, heights, color=BLUE)
        ax.axhline(1, color=GREY, linestyle="--", linewidth=0.9, label=f"{sheet.symbol('r0')} = 1")
        ax.plot(
            threshold.parameters[key],
            threshold.r0,
            "o",
            color=ORANGE,
            markersize=4.5,
            label="this scenario",
        )
        top = 1.08 * max(min(np.nanmax(heights), 3 * threshold.r0), 1.05)
        ax.set(
            xlabel=sheet.axis(key),
            ylim=(0, top),
            ylabel=sheet.symbol("r0") if index % across == 0 else "",
        )
        ax.locator_params(axis="x", nbins=2)
        ax.locator_params(axis="y", nbins=4)
    legend(figure, axes)
    return figure
